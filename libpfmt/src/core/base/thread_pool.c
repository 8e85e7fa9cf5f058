/*
 * Each worker starts on its own share of a round's tasks, and then takes what is left of the other
 * shares. So a round never waits for a worker that comes late. It does wait for one that loses its
 * CPU within a task. A worker that finds its CPU contested therefore rests for a while.
 */
#include "core/base/thread_pool.h"

#include "core/base/clock.h"
#include "core/base/memory.h"
#include "core/base/os.h"

#include <pfmt/runtime.h>

#include <math.h>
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

/* A CPU is contested if its thread was kept from it for this share of a period, in seconds. */
#define WATCH_PERIOD 0.008
#define CONTESTED_SHARE 0.3

/* A rest grows fourfold if the CPU is contested again within MIN_CALM seconds. */
#define MIN_REST 0.01
#define MAX_REST 1.0
#define MIN_CALM 0.1

/* A thread's clocks at the start of a period. */
typedef struct {
    double start, thread_time;
    long sleeps;
} cpu_watch;

typedef struct {
    _Alignas(PFMT_CACHE_LINE)
        atomic_size_t next; /* The tasks of this share that nobody has taken. */
    size_t end;
    _Alignas(PFMT_CACHE_LINE) pfmt_thread_pool *thread_pool;
    pthread_t thread;
    cpu_watch watch;
    double rest, rested_until;
} worker;

struct pfmt_thread_pool {
    _Alignas(PFMT_CACHE_LINE) atomic_size_t round; /* Odd while workers may join a round. */
    pfmt_thread_pool_task *task;
    void *context;
    size_t size;
    atomic_bool is_stopping;
    atomic_bool needs_cpu; /* The calling thread's CPU is contested, so a worker should free one. */
    _Alignas(PFMT_CACHE_LINE) atomic_size_t joined;
    _Alignas(PFMT_CACHE_LINE) atomic_size_t sleepers;
    pthread_mutex_t lock;
    pthread_cond_t round_started, stopping;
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

/* A period in which the thread slept says nothing. */
static bool is_cpu_contested(cpu_watch *watch)
{
    const cpu_watch before = *watch;
    const double now = pfmt_clock_now(), period = now - before.start;
    if (period < WATCH_PERIOD)
        return false;
    *watch = (cpu_watch){now, pfmt_clock_thread_time(), pfmt_os_count_sleeps()};
    return before.start > 0 && watch->sleeps == before.sleeps &&
           watch->thread_time - before.thread_time < (1 - CONTESTED_SHARE) * period;
}

static void run_tasks(pfmt_thread_pool *thread_pool, size_t worker_index)
{
#ifdef __x86_64__
    const unsigned control = _mm_getcsr();
    _mm_setcsr(control | FLUSH_SUBNORMALS);
#endif
    for (size_t step = 0; step < thread_pool->size; step++) {
        worker *owner = &thread_pool->workers[(worker_index + step) % thread_pool->size];
        while (owner->next < owner->end) {
            const size_t index = owner->next++;
            if (index < owner->end)
                thread_pool->task(thread_pool->context, index, worker_index);
        }
    }
#ifdef __x86_64__
    _mm_setcsr(control);
#endif
}

/* Returns the number of an open round after `last`, or 0 if the pool is stopping. */
static size_t await_round(pfmt_thread_pool *thread_pool, size_t last)
{
    for (unsigned waited = 0; !thread_pool->is_stopping; pause_briefly(waited++)) {
        const size_t round = thread_pool->round;
        if (round != last && round % 2)
            return round;
        if (waited < WAITS_BEFORE_SLEEP)
            continue;
        pthread_mutex_lock(&thread_pool->lock);
        thread_pool->sleepers++;
        while (thread_pool->round == round && !thread_pool->is_stopping)
            pthread_cond_wait(&thread_pool->round_started, &thread_pool->lock);
        thread_pool->sleepers--;
        pthread_mutex_unlock(&thread_pool->lock);
        waited = 0;
    }
    return 0;
}

static void rest(worker *self)
{
    pfmt_thread_pool *thread_pool = self->thread_pool;
    const double now = pfmt_clock_now();
    self->rest = now > self->rested_until + MIN_CALM ? MIN_REST : fmin(4 * self->rest, MAX_REST);
    self->rested_until = now + self->rest;
    pthread_mutex_lock(&thread_pool->lock);
    while (!thread_pool->is_stopping && pfmt_clock_now() < self->rested_until)
        pfmt_clock_wait_until(&thread_pool->stopping, &thread_pool->lock, self->rested_until);
    pthread_mutex_unlock(&thread_pool->lock);
    self->watch.start = 0;
    thread_pool->needs_cpu = false;
}

static void *worker_main(void *argument)
{
    worker *self = argument;
    pfmt_thread_pool *thread_pool = self->thread_pool;
    for (size_t round = 0; (round = await_round(thread_pool, round)) != 0;) {
        thread_pool->joined++;
        if (thread_pool->round == round)
            run_tasks(thread_pool, (size_t)(self - thread_pool->workers));
        thread_pool->joined--;
        if (is_cpu_contested(&self->watch) ||
            (thread_pool->needs_cpu && atomic_exchange(&thread_pool->needs_cpu, false)))
            rest(self);
    }
    return NULL;
}

pfmt_status pfmt_thread_pool_start(pfmt_thread_pool **out, size_t size, pfmt_error *error)
{
    pfmt_thread_pool *thread_pool = *out = pfmt_allocate_aligned(sizeof *thread_pool);
    if (!thread_pool)
        return pfmt_fail_memory(error);
    *thread_pool = (pfmt_thread_pool){
        .size = 1, .lock = PTHREAD_MUTEX_INITIALIZER, .round_started = PTHREAD_COND_INITIALIZER};
    pfmt_clock_init_condition(&thread_pool->stopping);
    for (; thread_pool->size < size; thread_pool->size++) {
        worker *added = &thread_pool->workers[thread_pool->size];
        added->thread_pool = thread_pool;
        if (pthread_create(&added->thread, NULL, worker_main, added) != 0)
            break;
    }
    return PFMT_OK;
}

static void wake(pfmt_thread_pool *thread_pool, pthread_cond_t *condition)
{
    pthread_mutex_lock(&thread_pool->lock);
    pthread_cond_broadcast(condition);
    pthread_mutex_unlock(&thread_pool->lock);
}

void pfmt_thread_pool_stop(pfmt_thread_pool *thread_pool)
{
    if (!thread_pool)
        return;
    thread_pool->is_stopping = true;
    wake(thread_pool, &thread_pool->round_started);
    wake(thread_pool, &thread_pool->stopping);
    for (size_t worker_index = 1; worker_index < thread_pool->size; worker_index++)
        pthread_join(thread_pool->workers[worker_index].thread, NULL);
    pthread_cond_destroy(&thread_pool->stopping);
    free(thread_pool);
}

size_t pfmt_thread_pool_size(const pfmt_thread_pool *thread_pool)
{
    return thread_pool->size;
}

void pfmt_thread_pool_run(pfmt_thread_pool *thread_pool, pfmt_thread_pool_task *task, void *context,
                          size_t count)
{
    const size_t size = thread_pool->size;
    thread_pool->task = task;
    thread_pool->context = context;
    for (size_t index = 0; index < size; index++) {
        atomic_store_explicit(&thread_pool->workers[index].next, count * index / size,
                              memory_order_relaxed);
        thread_pool->workers[index].end = count * (index + 1) / size;
    }
    if (count <= 1 || size == 1) {
        run_tasks(thread_pool, 0);
        return;
    }
    thread_pool->round++;
    if (thread_pool->sleepers > 0)
        wake(thread_pool, &thread_pool->round_started);
    run_tasks(thread_pool, 0);
    thread_pool->round++;
    for (unsigned waited = 0; thread_pool->joined > 0; waited += waited < SPIN_COUNT)
        pause_briefly(waited);
    if (is_cpu_contested(&thread_pool->workers[0].watch))
        thread_pool->needs_cpu = true;
}
