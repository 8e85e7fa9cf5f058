/*
 * The one rule for waiting: pfmt gives up on a server, or on a program, that makes no progress for
 * PFMT_RETRY_SECONDS. Progress is a finished request, or 1,000 new bytes for each of those seconds.
 * All connections count together, since they share one link.
 */
#ifndef PFMT_REMOTE_BASE_PATIENCE_H
#define PFMT_REMOTE_BASE_PATIENCE_H

#include "core/base/job.h"

/* What all waits for one server have in common. Threads share it. */
typedef struct {
    double limit; /* in seconds */
    bool allows_retries;
    bool recovers; /* for a reader that lives on: a second after giving up, it tries again */

    atomic_uint_fast64_t round; /* grows with each progress */
    atomic_uint_fast64_t moved; /* the new bytes of this round */
    _Atomic double told_at;     /* by pfmt_clock_now; 0 for never */
    _Atomic double gave_up_at;
} pfmt_patience;

/* One thread's wait. */
typedef struct {
    pfmt_patience *patience;
    uint64_t round;
    double waited; /* in this round */
    double grace;  /* the seconds that it may wait beyond the limit, in this round */
    double looked_at;
    uint64_t repeated_size; /* moved a second time since the last look, which stops the clock */
} pfmt_wait;

PFMT_MUST_CHECK pfmt_status pfmt_patience_init(pfmt_patience *patience, pfmt_error *error);

void pfmt_patience_count(pfmt_patience *patience, uint64_t new_size);
void pfmt_patience_renew(pfmt_patience *patience);

/* After this, later requests fail at once, or else each of them would wait as long again. */
void pfmt_patience_give_up(pfmt_patience *patience);
bool pfmt_patience_has_given_up(const pfmt_patience *patience);

/* Makes an error of having given up. */
PFMT_MUST_CHECK pfmt_status pfmt_patience_fail(const pfmt_patience *patience, pfmt_error *error);

pfmt_wait pfmt_wait_start(pfmt_patience *patience);

/*
 * Call this ten times a second. It tells the user of a long wait for `name`, and fails if the job
 * is cancelled or the time is up.
 */
PFMT_MUST_CHECK pfmt_status pfmt_wait_look(pfmt_wait *wait, pfmt_job *job, const char *name,
                                           pfmt_error *error);
double pfmt_wait_seconds_left(const pfmt_wait *wait);

#endif
