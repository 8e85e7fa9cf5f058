/* Scans a guard's rows on a thread of its own, in short bursts with pauses between them. */
#include "core/guard/guard.h"

#include "core/base/clock.h"

#include <math.h>
#include <signal.h>

#define DEFAULT_BUDGET 0.01
#define MAX_INTERVAL 1e6

/* A burst reads up to 8 MiB, in well under a millisecond. */
#define BURST_ROWS 2048

/* Even a whole CPU as the budget leaves this pause, so that other calls get the lock. */
#define MIN_PAUSE 1e-5

static void pause_until(pfmt_guard *guard, double deadline)
{
    while (!guard->is_stopping && pfmt_clock_now() < deadline)
        pfmt_clock_wait_until(&guard->woken, &guard->lock, deadline);
}

/* The budget counts all of the thread's CPU time, that of waking up too, but not that of a repair.
 */
static void scan_once(pfmt_guard *guard, double *thread_time)
{
    const pfmt_extent all = {0, guard->info.row_count};
    const double start = pfmt_clock_now();
    double paid_until = start;
    for (uint64_t burst = 0; burst * BURST_ROWS < all.size && !guard->is_stopping; burst++) {
        const pfmt_extent rows = pfmt_extent_piece(all, BURST_ROWS, burst);
        const bool is_whole = guard->info.lost_rows > 0 || pfmt_rows_are_whole(&guard->rows, rows);
        paid_until += (pfmt_clock_thread_time() - *thread_time) / guard->budget;
        size_t repaired;
        /* The report and `lost_rows` tell of a loss. Without memory, the next scan tries again. */
        if (!is_whole)
            (void)!pfmt_guard_repair(&repaired, guard, NULL);
        *thread_time = pfmt_clock_thread_time();
        const double due =
            start + guard->interval * (double)pfmt_extent_end(rows) / (double)all.size;
        pause_until(guard, fmax(fmax(due, paid_until), pfmt_clock_now() + MIN_PAUSE));
    }
    if (guard->is_stopping || guard->info.lost_rows > 0)
        return;
    guard->info.background_scans++;
    guard->info.scan_seconds = pfmt_clock_now() - start;
}

static void *scan_forever(void *argument)
{
    pfmt_guard *guard = argument;
    double thread_time = pfmt_clock_thread_time();
    pthread_mutex_lock(&guard->lock);
    while (!guard->is_stopping)
        scan_once(guard, &thread_time);
    pthread_mutex_unlock(&guard->lock);
    return NULL;
}

pfmt_status pfmt_guard_start(pfmt_guard *guard, double interval, double budget, pfmt_error *error)
{
    if (!(interval >= 0 && interval <= MAX_INTERVAL &&
          (budget == 0 || (budget >= 1e-6 && budget <= 1))))
        return pfmt_fail(
            error, PFMT_ERR_USAGE,
            "the interval must be from 0 to 1,000,000 seconds, and the budget from 0.000001 to 1");
    PFMT_TRY(pfmt_guard_expect_armed(guard, error));
    pfmt_guard_stop(guard);
    guard->interval = interval;
    guard->budget = budget > 0 ? budget : DEFAULT_BUDGET;
    guard->is_stopping = false;

    /* The program's signals should reach its own threads. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    guard->has_thread = pthread_create(&guard->thread, NULL, scan_forever, guard) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return guard->has_thread ? PFMT_OK : pfmt_fail(error, PFMT_ERR_MEMORY, "cannot start a thread");
}

void pfmt_guard_stop(pfmt_guard *guard)
{
    pfmt_guard_adopt(guard);
    if (!guard->has_thread)
        return;
    pthread_mutex_lock(&guard->lock);
    guard->is_stopping = true;
    pthread_cond_signal(&guard->woken);
    pthread_mutex_unlock(&guard->lock);
    pthread_join(guard->thread, NULL);
    guard->has_thread = false;
}
