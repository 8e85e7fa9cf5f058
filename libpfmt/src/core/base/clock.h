/* Clocks that only move forward, in seconds, and waiting by them. */
#ifndef PFMT_CORE_BASE_CLOCK_H
#define PFMT_CORE_BASE_CLOCK_H

#include <pthread.h>

double pfmt_clock_now(void);

/* The CPU time that the calling thread has used. */
double pfmt_clock_thread_time(void);

/* Sets up a condition variable for pfmt_clock_wait_until. */
void pfmt_clock_init_condition(pthread_cond_t *condition);

/* Like pthread_cond_wait, but also returns when pfmt_clock_now reaches `deadline`. */
void pfmt_clock_wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, double deadline);

#endif
