#include "remote/base/patience.h"

#include "core/base/clock.h"
#include "core/base/environment.h"

#include <math.h>

#define DEFAULT_SECONDS 60
#define MAX_SECONDS 1e9
#define LEAST_BYTES_PER_SECOND 1000
#define QUIET_SECONDS 5
#define RECOVERY_SECONDS 1

/* A longer gap between two looks is not the server's doing: the process was stopped, or busy. */
#define LONGEST_STEP_SECONDS 0.5

pfmt_status pfmt_patience_init(pfmt_patience *patience, pfmt_error *error)
{
    const char *given = pfmt_environment("PFMT_RETRY_SECONDS");
    if (given && given[strspn(given, "0123456789")])
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "set it to a number such as 300, or unset it",
                              "PFMT_RETRY_SECONDS is \"%.40s\", and not a whole number of seconds",
                              given);
    const double seconds = given ? fmin(strtod(given, NULL), MAX_SECONDS) : DEFAULT_SECONDS;
    *patience = (pfmt_patience){seconds > 0 ? seconds : DEFAULT_SECONDS, seconds > 0};
    return PFMT_OK;
}

void pfmt_patience_renew(pfmt_patience *patience)
{
    patience->moved = 0;
    patience->round++;
}

void pfmt_patience_count(pfmt_patience *patience, uint64_t new_size)
{
    const uint64_t moved = atomic_fetch_add(&patience->moved, new_size) + new_size;
    if ((double)moved >= patience->limit * LEAST_BYTES_PER_SECOND)
        pfmt_patience_renew(patience);
}

void pfmt_patience_give_up(pfmt_patience *patience)
{
    patience->gave_up_at = pfmt_clock_now();
}

bool pfmt_patience_has_given_up(const pfmt_patience *patience)
{
    const double time = patience->gave_up_at;
    return time > 0 && (!patience->recovers || pfmt_clock_now() < time + RECOVERY_SECONDS);
}

pfmt_status pfmt_patience_fail(const pfmt_patience *patience, pfmt_error *error)
{
    return pfmt_fail_hint(error, PFMT_ERR_IO,
                          "check the network and try again; PFMT_RETRY_SECONDS sets a longer wait",
                          "gave up waiting, after too little progress in %.0f second%s",
                          patience->limit, patience->limit > 1 ? "s" : "");
}

pfmt_wait pfmt_wait_start(pfmt_patience *patience)
{
    return (pfmt_wait){patience, patience->round, .looked_at = pfmt_clock_now()};
}

double pfmt_wait_seconds_left(const pfmt_wait *wait)
{
    const pfmt_patience *patience = wait->patience;
    return patience->limit + (wait->round == patience->round ? wait->grace - wait->waited : 0);
}

/* One thread speaks for all. */
static bool is_time_to_tell(const pfmt_wait *wait)
{
    pfmt_patience *patience = wait->patience;
    double told_at = patience->told_at;
    return wait->waited >= fmin(QUIET_SECONDS, patience->limit / 4) &&
           (told_at <= 0 || wait->looked_at - told_at >= fmin(patience->limit, DEFAULT_SECONDS)) &&
           atomic_compare_exchange_strong(&patience->told_at, &told_at, wait->looked_at);
}

pfmt_status pfmt_wait_look(pfmt_wait *wait, pfmt_job *job, const char *name, pfmt_error *error)
{
    PFMT_TRY(pfmt_job_advance(job, 0, error));
    if (wait->round != wait->patience->round)
        *wait = pfmt_wait_start(wait->patience);
    const double now = pfmt_clock_now(), step = fmin(now - wait->looked_at, LONGEST_STEP_SECONDS);
    wait->waited += fmax(0, step - (double)wait->repeated_size / LEAST_BYTES_PER_SECOND);
    wait->looked_at = now;
    wait->repeated_size = 0;

    const double left = pfmt_wait_seconds_left(wait);
    /* The Python package knows this notice by its first two words, and logs it at once. */
    if (is_time_to_tell(wait))
        pfmt_job_notice(job, "waiting for %.800s; without progress, this gives up in %.0f s", name,
                        ceil(fmax(left, 0)));
    if (left > 0)
        return PFMT_OK;
    pfmt_patience_give_up(wait->patience);
    return pfmt_patience_fail(wait->patience, error);
}
