/*
 * A pool of threads that stay ready between short bursts of work. A network layer runs in
 * microseconds, which is less than the time needed to start or even wake a thread.
 */
#ifndef PFMT_CORE_BASE_THREAD_POOL_H
#define PFMT_CORE_BASE_THREAD_POOL_H

#include "core/base/error.h"

typedef struct pfmt_thread_pool pfmt_thread_pool;

/* The calling thread is worker 0. If a thread fails to start, the pool just has fewer workers. */
PFMT_MUST_CHECK pfmt_status pfmt_thread_pool_start(pfmt_thread_pool **out, size_t size,
                                                   pfmt_error *error);
void pfmt_thread_pool_stop(pfmt_thread_pool *thread_pool);

size_t pfmt_thread_pool_size(const pfmt_thread_pool *thread_pool);

typedef void pfmt_thread_pool_task(void *context, size_t index, size_t worker);

/*
 * Runs `task` for each index below `count`. A worker starts on the same range of indices in every
 * call with that count, so its data stays in its cache. Subnormal floats are slow, so on
 * x86-64 they are flushed to zero while the task runs.
 */
void pfmt_thread_pool_run(pfmt_thread_pool *thread_pool, pfmt_thread_pool_task *task, void *context,
                          size_t count);

#endif
