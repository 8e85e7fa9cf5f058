#include "core/base/job.h"

#include "core/base/memory.h"
#include "core/base/os.h"

#include <stdarg.h>
#include <stdio.h>

/* With more threads than this, memory bandwidth and the disk are the bottleneck. */
#define DEFAULT_THREAD_LIMIT 16

typedef struct {
    pfmt_task *task;
    void *context;
    size_t count;
    pthread_mutex_t lock; /* guards the fields below */
    size_t next;
    size_t failed_index;
    pfmt_status status;
    pfmt_error *error;
} task_queue;

typedef struct {
    task_queue *queue;
    void *scratch;
    pthread_t thread;
} worker;

static size_t default_threads(void)
{
    const size_t count = pfmt_os_cpu_count();
    return count ? pfmt_min(count, DEFAULT_THREAD_LIMIT) : DEFAULT_THREAD_LIMIT;
}

pfmt_status pfmt_job_init(pfmt_job *job, const pfmt_runtime *runtime, pfmt_error *error)
{
    *job = (pfmt_job){.stage = "reading"};
    PFMT_TRY(pfmt_options_copy(&job->runtime, sizeof job->runtime, runtime, error));
    if (job->runtime.threads > PFMT_MAX_THREADS)
        return pfmt_fail(error, PFMT_ERR_USAGE, "at most %d threads can run", PFMT_MAX_THREADS);
    if (job->runtime.threads == 0)
        job->runtime.threads = default_threads();
    return pfmt_cpu_choose(&job->cpu, &job->has_sha, error);
}

pfmt_job pfmt_job_branch(pfmt_job *parent, size_t threads)
{
    return (pfmt_job){.runtime.threads = threads, .cpu = parent->cpu, parent->has_sha, parent};
}

void pfmt_job_begin_stage(pfmt_job *job, const char *stage, uint64_t total)
{
    if (!job->runtime.progress)
        return;
    pfmt_lock_take(&job->lock);
    job->stage = stage;
    job->done = 0;
    job->total = total;
    pfmt_lock_give(&job->lock);
}

pfmt_status pfmt_job_advance(pfmt_job *job, uint64_t amount, pfmt_error *error)
{
    for (; job->parent; amount = 0)
        job = job->parent;
    bool goes_on = !job->runtime.stop || !__atomic_load_n(job->runtime.stop, __ATOMIC_RELAXED);
    if (goes_on && job->runtime.progress) {
        pfmt_lock_take(&job->lock);
        job->done = pfmt_min(job->done + amount, job->total);
        goes_on = job->runtime.progress(job->runtime.user, job->stage, job->done, job->total);
        pfmt_lock_give(&job->lock);
    }
    return goes_on ? PFMT_OK : pfmt_fail(error, PFMT_ERR_CANCELLED, "cancelled");
}

pfmt_status pfmt_job_wait_for(pfmt_lock_result *result, pfmt_job *job, pfmt_lock *lock,
                              pfmt_error *error)
{
    pfmt_lock_result taken;
    while ((taken = pfmt_lock_try(lock)) == PFMT_LOCK_BUSY)
        PFMT_TRY(pfmt_job_advance(job, 0, error));
    if (result)
        *result = taken;
    return PFMT_OK;
}

void pfmt_job_notice(pfmt_job *job, const char *format, ...)
{
    while (job->parent)
        job = job->parent;
    if (!job->runtime.notice)
        return;
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    pfmt_lock_take(&job->lock);
    job->runtime.notice(job->runtime.user, message);
    pfmt_lock_give(&job->lock);
}

static void *worker_main(void *argument)
{
    const worker *self = argument;
    task_queue *queue = self->queue;
    pfmt_error error;

    pthread_mutex_lock(&queue->lock);
    while (queue->status == PFMT_OK && queue->next < queue->count) {
        const size_t index = queue->next++;
        pthread_mutex_unlock(&queue->lock);
        const pfmt_status status = queue->task(queue->context, index, self->scratch, &error);
        pthread_mutex_lock(&queue->lock);
        if (status != PFMT_OK && index < queue->failed_index) {
            queue->failed_index = index;
            queue->status = status;
            if (queue->error)
                *queue->error = error;
        }
    }
    pthread_mutex_unlock(&queue->lock);
    return NULL;
}

pfmt_status pfmt_job_run(const pfmt_job *job, pfmt_task *task, void *context, size_t count,
                         size_t scratch_size, pfmt_error *error)
{
    if (count == 0)
        return PFMT_OK;
    const size_t worker_count = pfmt_min(job->runtime.threads, count);
    const size_t stride = pfmt_round_up(scratch_size, PFMT_CACHE_LINE);
    uint8_t *scratch = pfmt_allocate_aligned(worker_count * stride);
    if (!scratch)
        return pfmt_fail_memory(error);

    task_queue queue = {task, context, count, PTHREAD_MUTEX_INITIALIZER, 0, count, PFMT_OK, error};
    worker workers[PFMT_MAX_THREADS];
    workers[0] = (worker){.queue = &queue, .scratch = scratch};

    /* A thread that cannot start only leaves more work for the others. */
    size_t started = 1;
    for (; started < worker_count; started++) {
        workers[started] = (worker){.queue = &queue, .scratch = scratch + started * stride};
        if (pthread_create(&workers[started].thread, NULL, worker_main, &workers[started]) != 0)
            break;
    }
    worker_main(&workers[0]);
    while (--started > 0)
        pthread_join(workers[started].thread, NULL);

    free(scratch);
    return queue.status;
}
