/* One running operation: its threads, its CPU level, and its progress and notice callbacks. */
#ifndef PFMT_CORE_BASE_JOB_H
#define PFMT_CORE_BASE_JOB_H

#include "core/base/cpu.h"
#include "core/base/lock.h"

#include <pfmt/runtime.h>

#include <pthread.h>

typedef struct pfmt_job {
    pfmt_runtime runtime; /* a `threads` of 0 is replaced by the default */
    pfmt_cpu_level cpu;
    bool has_sha;
    struct pfmt_job *parent; /* set in a branch */
    pfmt_lock lock;          /* guards the callbacks and the fields below */
    const char *stage;
    uint64_t done;
    uint64_t total;
} pfmt_job;

/* A job holds nothing that needs releasing. */
PFMT_MUST_CHECK pfmt_status pfmt_job_init(pfmt_job *job, const pfmt_runtime *runtime,
                                          pfmt_error *error);

/* A job for a step within one of `parent`'s tasks. It counts no progress, but is cancelled too. */
pfmt_job pfmt_job_branch(pfmt_job *parent, size_t threads);

void pfmt_job_begin_stage(pfmt_job *job, const char *stage, uint64_t total);

/* Reports progress from any thread. Fails if the caller cancels. */
PFMT_MUST_CHECK pfmt_status pfmt_job_advance(pfmt_job *job, uint64_t amount, pfmt_error *error);

/* Takes a lock that may be held for long, unless the job is cancelled first. `result` may be NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_job_wait_for(pfmt_lock_result *result, pfmt_job *job,
                                              pfmt_lock *lock, pfmt_error *error);

PFMT_PRINTF(2, 3) void pfmt_job_notice(pfmt_job *job, const char *format, ...);

/* `scratch` is aligned to a cache line, and belongs to the calling thread. */
typedef pfmt_status pfmt_task(void *context, size_t index, void *scratch, pfmt_error *error);

/*
 * Runs `task` for each index below `count`. Tasks start in order, so a task may wait for an earlier
 * task. After a failure no more tasks start, and the failure with the lowest index is returned.
 */
PFMT_MUST_CHECK pfmt_status pfmt_job_run(const pfmt_job *job, pfmt_task *task, void *context,
                                         size_t count, size_t scratch_size, pfmt_error *error);

#endif
