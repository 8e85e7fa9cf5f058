#include "core/base/thread_pool.h"

#include "core/base/memory.h"

#include <pfmt/runtime.h>

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#ifdef __x86_64__
#include <xmmintrin.h>
#define FLUSH_SUBNORMALS 0x8040U
#endif

/* A waiting thread first spins, then yields its CPU, and sleeps after about a millisecond. */
#define SPIN_COUNT 500
#define WAITS_BEFORE_SLEEP 2500

typedef struct {
    pfmt_thread_pool *thread_pool;
    pthread_t thread;
} worker;

struct pfmt_thread_pool {
    _Alignas(PFMT_CACHE_LINE) atomic_size_t round;
    pfmt_thread_pool_task *task; /* NULL tells the workers to exit */
    void *context;
    size_t count;
    size_t size;
    _Alignas(PFMT_CACHE_LINE) atomic_size_t busy;
    _Alignas(PFMT_CACHE_LINE) atomic_size_t sleepers;
    pthread_mutex_t lock;
    pthread_cond_t round_started;
    worker workers[PFMT_MAX_THREADS];
};

static void pause_briefly(unsigned waited)
{
    if (waited >= SPIN_COUNT)
        sched_yield();
#ifdef __x86_64__
    _mm_pause();
#endif
}

static void run_range(pfmt_thread_pool_task *task, void *context, size_t begin, size_t end,
                      size_t worker_index)
{
#ifdef __x86_64__
    const unsigned control = _mm_getcsr();
    _mm_setcsr(control | FLUSH_SUBNORMALS);
#endif
    for (size_t index = begin; index < end; index++)
        task(context, index, worker_index);
#ifdef __x86_64__
    _mm_setcsr(control);
#endif
}

static void run_share(const pfmt_thread_pool *thread_pool, size_t worker_index)
{
    run_range(thread_pool->task, thread_pool->context,
              thread_pool->count * worker_index / thread_pool->size,
              thread_pool->count * (worker_index + 1) / thread_pool->size, worker_index);
}

static void await_round(pfmt_thread_pool *thread_pool, size_t round)
{
    for (unsigned waited = 0; waited < WAITS_BEFORE_SLEEP; pause_briefly(waited++))
        if (thread_pool->round == round)
            return;
    pthread_mutex_lock(&thread_pool->lock);
    thread_pool->sleepers++;
    while (thread_pool->round != round)
        pthread_cond_wait(&thread_pool->round_started, &thread_pool->lock);
    thread_pool->sleepers--;
    pthread_mutex_unlock(&thread_pool->lock);
}

static void *worker_main(void *argument)
{
    const worker *self = argument;
    pfmt_thread_pool *thread_pool = self->thread_pool;
    for (size_t round = 1;; round++) {
        await_round(thread_pool, round);
        if (!thread_pool->task)
            return NULL;
        run_share(thread_pool, (size_t)(self - thread_pool->workers));
        thread_pool->busy--;
    }
}

static void start_round(pfmt_thread_pool *thread_pool, pfmt_thread_pool_task *task)
{
    thread_pool->task = task;
    thread_pool->busy = thread_pool->size - 1;
    thread_pool->round++;
    if (thread_pool->sleepers > 0) {
        pthread_mutex_lock(&thread_pool->lock);
        pthread_cond_broadcast(&thread_pool->round_started);
        pthread_mutex_unlock(&thread_pool->lock);
    }
}

pfmt_status pfmt_thread_pool_start(pfmt_thread_pool **out, size_t size, pfmt_error *error)
{
    pfmt_thread_pool *thread_pool = *out = pfmt_allocate_aligned(sizeof *thread_pool);
    if (!thread_pool)
        return pfmt_fail_memory(error);
    *thread_pool = (pfmt_thread_pool){
        .size = 1, .lock = PTHREAD_MUTEX_INITIALIZER, .round_started = PTHREAD_COND_INITIALIZER};
    for (; thread_pool->size < size; thread_pool->size++) {
        worker *added = &thread_pool->workers[thread_pool->size];
        added->thread_pool = thread_pool;
        if (pthread_create(&added->thread, NULL, worker_main, added) != 0)
            break;
    }
    return PFMT_OK;
}

void pfmt_thread_pool_stop(pfmt_thread_pool *thread_pool)
{
    if (!thread_pool)
        return;
    start_round(thread_pool, NULL);
    for (size_t worker_index = 1; worker_index < thread_pool->size; worker_index++)
        pthread_join(thread_pool->workers[worker_index].thread, NULL);
    free(thread_pool);
}

size_t pfmt_thread_pool_size(const pfmt_thread_pool *thread_pool)
{
    return thread_pool->size;
}

void pfmt_thread_pool_run(pfmt_thread_pool *thread_pool, pfmt_thread_pool_task *task, void *context,
                          size_t count)
{
    if (count <= 1) {
        run_range(task, context, 0, count, 0);
        return;
    }
    thread_pool->context = context;
    thread_pool->count = count;
    start_round(thread_pool, task);
    run_share(thread_pool, 0);
    for (unsigned waited = 0; thread_pool->busy > 0; waited += waited < SPIN_COUNT)
        pause_briefly(waited);
}
