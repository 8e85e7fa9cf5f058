/* The inside of a guard. */
#ifndef PFMT_CORE_GUARD_GUARD_H
#define PFMT_CORE_GUARD_GUARD_H

#include "core/guard/stripes.h"

#include <sys/types.h>

struct pfmt_guard {
    pfmt_guard_options options;
    pfmt_job job;
    pfmt_rows rows;
    bool is_armed; /* The checks and the parity cover the present regions. */
    pfmt_guard_info snapshot;

    pid_t owner; /* The process that the lock and the thread belong to. */
    pthread_t thread;
    bool has_thread;
    double interval, budget;

    pthread_mutex_t lock; /* Guards the rows and the fields below while the thread runs. */
    pthread_cond_t woken;
    bool is_stopping;
    pfmt_guard_info info;
};

/* The child of a fork() has no thread, and maybe a locked lock. This gives it a fresh start. */
void pfmt_guard_adopt(pfmt_guard *guard);

PFMT_MUST_CHECK pfmt_status pfmt_guard_expect_armed(const pfmt_guard *guard, pfmt_error *error);

/* Repairs whatever is damaged. The caller holds the lock. */
PFMT_MUST_CHECK pfmt_status pfmt_guard_repair(size_t *repaired, pfmt_guard *guard,
                                              pfmt_error *error);

#endif
