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

/* A waiting thread spins, then offers its CPU to others, and after about a millisecond sleeps. */
#define SPIN_COUNT 500
#define PATIENCE 2500

typedef struct {
    pfmt_crew *crew;
    pthread_t thread;
} member;

struct pfmt_crew {
    _Alignas(PFMT_CACHE_LINE) atomic_size_t round;
    pfmt_crew_task *task; /* NULL tells the members to leave */
    void *context;
    size_t count;
    size_t size;
    _Alignas(PFMT_CACHE_LINE) atomic_size_t busy;
    _Alignas(PFMT_CACHE_LINE) atomic_size_t sleepers;
    pthread_mutex_t lock;
    pthread_cond_t called;
    member members[PFMT_MAX_THREADS];
};

static void pause_briefly(unsigned waited)
{
    if (waited >= SPIN_COUNT)
        sched_yield();
#ifdef __x86_64__
    _mm_pause();
#endif
}

static void run_range(pfmt_crew_task *task, void *context, size_t begin, size_t end, size_t number)
{
#ifdef __x86_64__
    const unsigned control = _mm_getcsr();
    _mm_setcsr(control | FLUSH_SUBNORMALS);
#endif
    for (size_t index = begin; index < end; index++)
        task(context, index, number);
#ifdef __x86_64__
    _mm_setcsr(control);
#endif
}

static void do_share(const pfmt_crew *crew, size_t number)
{
    run_range(crew->task, crew->context, crew->count * number / crew->size,
              crew->count * (number + 1) / crew->size, number);
}

static void await_round(pfmt_crew *crew, size_t round)
{
    for (unsigned waited = 0; waited < PATIENCE; pause_briefly(waited++))
        if (crew->round == round)
            return;
    pthread_mutex_lock(&crew->lock);
    crew->sleepers++;
    while (crew->round != round)
        pthread_cond_wait(&crew->called, &crew->lock);
    crew->sleepers--;
    pthread_mutex_unlock(&crew->lock);
}

static void *serve(void *argument)
{
    const member *self = argument;
    pfmt_crew *crew = self->crew;
    for (size_t round = 1;; round++) {
        await_round(crew, round);
        if (!crew->task)
            return NULL;
        do_share(crew, (size_t)(self - crew->members));
        crew->busy--;
    }
}

static void call(pfmt_crew *crew, pfmt_crew_task *task)
{
    crew->task = task;
    crew->busy = crew->size - 1;
    crew->round++;
    if (crew->sleepers > 0) {
        pthread_mutex_lock(&crew->lock);
        pthread_cond_broadcast(&crew->called);
        pthread_mutex_unlock(&crew->lock);
    }
}

pfmt_status pfmt_crew_start(pfmt_crew **out, size_t size, pfmt_error *error)
{
    pfmt_crew *crew = *out = pfmt_allocate_aligned(sizeof *crew);
    if (!crew)
        return pfmt_fail_memory(error);
    *crew = (pfmt_crew){
        .size = 1, .lock = PTHREAD_MUTEX_INITIALIZER, .called = PTHREAD_COND_INITIALIZER};
    for (; crew->size < size; crew->size++) {
        member *added = &crew->members[crew->size];
        added->crew = crew;
        if (pthread_create(&added->thread, NULL, serve, added) != 0)
            break;
    }
    return PFMT_OK;
}

void pfmt_crew_stop(pfmt_crew *crew)
{
    if (!crew)
        return;
    call(crew, NULL);
    for (size_t number = 1; number < crew->size; number++)
        pthread_join(crew->members[number].thread, NULL);
    free(crew);
}

size_t pfmt_crew_size(const pfmt_crew *crew)
{
    return crew->size;
}

void pfmt_crew_run(pfmt_crew *crew, pfmt_crew_task *task, void *context, size_t count)
{
    if (count <= 1) {
        run_range(task, context, 0, count, 0);
        return;
    }
    crew->context = context;
    crew->count = count;
    call(crew, task);
    do_share(crew, 0);
    for (unsigned waited = 0; crew->busy > 0; waited += waited < SPIN_COUNT)
        pause_briefly(waited);
}
