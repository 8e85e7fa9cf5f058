#include "core/guard/guard.h"

#include "core/base/clock.h"
#include "core/base/memory.h"

#include <stdatomic.h>
#include <unistd.h>

/* A thread scans this many rows at a time. For fewer, starting one does not pay. */
#define TASK_ROWS 2048

const char *pfmt_guard_outcome_name(pfmt_guard_outcome outcome)
{
    static const char *const names[] = {"repaired", "restored", "lost"};
    return (size_t)outcome < PFMT_COUNT_OF(names) ? names[outcome] : NULL;
}

void pfmt_guard_adopt(pfmt_guard *guard)
{
    if (guard->owner == getpid())
        return;
    guard->owner = getpid();
    guard->has_thread = false;
    guard->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    pfmt_clock_init_condition(&guard->woken);
}

pfmt_status pfmt_guard_new(pfmt_guard **out, const pfmt_guard_options *options,
                           const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_guard *guard = *out = calloc(1, sizeof *guard);
    if (!guard)
        return pfmt_fail_memory(error);
    pfmt_guard_adopt(guard);
    pfmt_status status = pfmt_options_copy(&guard->options, sizeof guard->options, options, error);
    if (status == PFMT_OK)
        status = pfmt_job_init(&guard->job, runtime, error);
    if (status != PFMT_OK) {
        pfmt_guard_free(guard);
        *out = NULL;
    }
    return status;
}

void pfmt_guard_free(pfmt_guard *guard)
{
    if (!guard)
        return;
    pfmt_guard_stop(guard);
    pthread_cond_destroy(&guard->woken);
    pfmt_rows_release(&guard->rows);
    free(guard);
}

static pfmt_status disarm(pfmt_guard *guard, pfmt_error *error)
{
    pfmt_guard_adopt(guard);
    if (guard->has_thread)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "call pfmt_guard_stop before a change",
                              "the guard is scanning in the background");
    guard->is_armed = false;
    return PFMT_OK;
}

pfmt_status pfmt_guard_add(pfmt_guard *guard, void *bytes, size_t size, pfmt_error *error)
{
    PFMT_TRY(disarm(guard, error));
    return pfmt_rows_add(&guard->rows, bytes, size, error);
}

pfmt_status pfmt_guard_update(pfmt_guard *guard, pfmt_error *error)
{
    PFMT_TRY(disarm(guard, error));
    if (guard->rows.size == 0)
        return pfmt_fail(error, PFMT_ERR_USAGE, "there is no memory to guard");
    PFMT_TRY(pfmt_rows_lay_out(&guard->rows, guard->job.cpu, error));
    PFMT_TRY(pfmt_stripes_encode(&guard->rows, &guard->job, error));
    guard->is_armed = true;
    guard->info.size = guard->rows.size;
    guard->info.overhead = sizeof *guard + pfmt_rows_overhead(&guard->rows);
    guard->info.row_count = guard->rows.interleaver.data_rows;
    guard->info.lost_rows = 0;
    return PFMT_OK;
}

pfmt_status pfmt_guard_expect_armed(const pfmt_guard *guard, pfmt_error *error)
{
    return guard->is_armed ? PFMT_OK
                           : pfmt_fail_hint(error, PFMT_ERR_USAGE, "call pfmt_guard_update first",
                                            "the guard has no checks of its regions yet");
}

pfmt_status pfmt_guard_repair(size_t *repaired, pfmt_guard *guard, pfmt_error *error)
{
    pfmt_repair_count count;
    PFMT_TRY(pfmt_stripes_repair(&count, &guard->rows, &guard->options, guard->job.cpu, error));
    *repaired = count.repaired;
    guard->info.repaired_rows += count.repaired;
    guard->info.lost_rows = count.lost;
    if (count.lost > 0)
        return pfmt_fail_hint(error, PFMT_ERR_UNREPAIRABLE, "load the weights again",
                              "%zu of %zu rows in memory have changed beyond repair", count.lost,
                              (size_t)guard->info.row_count);
    return PFMT_OK;
}

typedef struct {
    const pfmt_rows *rows;
    atomic_bool is_whole;
} scan;

static pfmt_status scan_part(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)scratch, (void)error;
    scan *self = context;
    const pfmt_extent all = {0, self->rows->interleaver.data_rows};
    if (!pfmt_rows_are_whole(self->rows, pfmt_extent_piece(all, TASK_ROWS, index)))
        self->is_whole = false;
    return PFMT_OK;
}

static pfmt_status check(size_t *repaired, pfmt_guard *guard, pfmt_error *error)
{
    scan self = {&guard->rows, true};
    PFMT_TRY(pfmt_job_run(&guard->job, scan_part, &self,
                          pfmt_divide_up(guard->info.row_count, TASK_ROWS), 0, error));
    if (!self.is_whole)
        PFMT_TRY(pfmt_guard_repair(repaired, guard, error));
    guard->info.lost_rows = 0;
    return PFMT_OK;
}

pfmt_status pfmt_guard_check(size_t *repaired, pfmt_guard *guard, pfmt_error *error)
{
    size_t unwanted;
    repaired = repaired ? repaired : &unwanted;
    *repaired = 0;
    PFMT_TRY(pfmt_guard_expect_armed(guard, error));
    pfmt_guard_adopt(guard);
    pthread_mutex_lock(&guard->lock);
    const pfmt_status status = check(repaired, guard, error);
    pthread_mutex_unlock(&guard->lock);
    return status;
}

const pfmt_guard_info *pfmt_guard_describe(pfmt_guard *guard)
{
    pfmt_guard_adopt(guard);
    pthread_mutex_lock(&guard->lock);
    guard->snapshot = guard->info;
    pthread_mutex_unlock(&guard->lock);
    return &guard->snapshot;
}
