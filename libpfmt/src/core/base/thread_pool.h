/*
 * Threads that stay ready between short bursts of work. A layer of a network takes microseconds,
 * which is less than starting or even waking a thread does.
 */
#ifndef PFMT_CORE_BASE_THREAD_POOL_H
#define PFMT_CORE_BASE_THREAD_POOL_H

#include "core/base/error.h"

typedef struct pfmt_thread_pool pfmt_thread_pool;

/* The calling thread is member 0. Threads that cannot start only make the crew smaller. */
PFMT_MUST_CHECK pfmt_status pfmt_thread_pool_start(pfmt_thread_pool **out, size_t size,
                                                   pfmt_error *error);
void pfmt_thread_pool_stop(pfmt_thread_pool *thread_pool);

size_t pfmt_thread_pool_size(const pfmt_thread_pool *thread_pool);

typedef void pfmt_thread_pool_task(void *context, size_t index, size_t member);

/*
 * Runs `task` for each index below `count`. Each member takes one run of indices, the same one each
 * time, so that its data stays in its cache. Subnormal floats, which are slow, count as zero.
 */
void pfmt_thread_pool_run(pfmt_thread_pool *thread_pool, pfmt_thread_pool_task *task, void *context,
                          size_t count);

#endif
