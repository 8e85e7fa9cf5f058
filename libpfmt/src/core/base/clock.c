#include "core/base/clock.h"

#include <time.h>

static double read_clock(clockid_t clock)
{
    struct timespec now = {0};
    clock_gettime(clock, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

double pfmt_clock_now(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

double pfmt_clock_thread_time(void)
{
    return read_clock(CLOCK_THREAD_CPUTIME_ID);
}

void pfmt_clock_init_condition(pthread_cond_t *condition)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
}

void pfmt_clock_wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, double deadline)
{
    const time_t seconds = (time_t)deadline;
    const struct timespec end = {seconds, (long)((deadline - (double)seconds) * 999999999)};
    pthread_cond_timedwait(condition, lock, &end);
}
