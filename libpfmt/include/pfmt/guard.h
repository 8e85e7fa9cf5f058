/*
 * Guards memory that should not change, such as loaded weights, against flipped bits and stray
 * writes. A guard cuts the memory into rows of up to 4 KiB, and keeps a keyed check of each row and
 * parity over all rows, which together take about 15% more memory. It writes to a row only what
 * matches that row's check. It is no defence against code that runs in the process.
 */
#ifndef PFMT_GUARD_H
#define PFMT_GUARD_H

#include <pfmt/runtime.h>

PFMT_BEGIN_DECLS

typedef struct pfmt_guard pfmt_guard;

typedef enum pfmt_guard_outcome {
    PFMT_GUARD_REPAIRED, /* from the parity */
    PFMT_GUARD_RESTORED, /* from the `restore` callback */
    PFMT_GUARD_LOST,     /* the bytes were left as they are */
} pfmt_guard_outcome;

/* Returns "repaired", "restored" or "lost". */
const char *pfmt_guard_outcome_name(pfmt_guard_outcome outcome);

/* The part of one row that changed in one region. For a lost row, it is all that may have. */
typedef struct pfmt_guard_hit {
    size_t region; /* counted in the order of pfmt_guard_add */
    size_t offset;
    size_t size;
    size_t flipped_bits; /* 0 for a lost row */
    pfmt_guard_outcome outcome;
} pfmt_guard_hit;

/*
 * The callbacks are optional. They run on the thread that scans, one at a time, and must not call
 * the guard.
 */
typedef struct pfmt_guard_options {
    size_t struct_size;
    void (*report)(void *user, const pfmt_guard_hit *hit);
    /*
     * Is asked for what the parity cannot repair. Fills `bytes` with the original of that part of
     * a region, or returns false. The guard checks the bytes before it uses them.
     */
    bool (*restore)(void *user, size_t region, size_t offset, void *bytes, size_t size);
    void *user;
} pfmt_guard_options;

/* The runtime's threads do pfmt_guard_update and pfmt_guard_check. */
PFMT_MUST_CHECK pfmt_status pfmt_guard_new(pfmt_guard **out, const pfmt_guard_options *options,
                                           const pfmt_runtime *runtime, pfmt_error *error);
void pfmt_guard_free(pfmt_guard *guard);

/*
 * Adds writable memory, which must outlive the guard. Call pfmt_guard_update after the last
 * region.
 */
PFMT_MUST_CHECK pfmt_status pfmt_guard_add(pfmt_guard *guard, void *bytes, size_t size,
                                           pfmt_error *error);

/*
 * Takes what the regions hold now to be right. To change them on purpose, call pfmt_guard_stop,
 * make the change, and call this. Otherwise the guard undoes the change.
 */
PFMT_MUST_CHECK pfmt_status pfmt_guard_update(pfmt_guard *guard, pfmt_error *error);

/*
 * Scans every row, repairs in place, and counts the rows that it rewrote. If a row is lost, it
 * repairs what it can and fails with PFMT_ERR_UNREPAIRABLE. The parity covers about an eighth of
 * the rows. `repaired` may be NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_guard_check(size_t *repaired, pfmt_guard *guard,
                                             pfmt_error *error);

/*
 * Scans and repairs on a background thread, once every `interval` seconds, or more slowly if that
 * would take more than `budget` of one CPU. A budget of 0 means 0.01. After a loss the thread
 * waits until pfmt_guard_check succeeds. A child of fork() must call this again.
 */
PFMT_MUST_CHECK pfmt_status pfmt_guard_start(pfmt_guard *guard, double interval, double budget,
                                             pfmt_error *error);

/* Waits for the background thread to end, if there is one. */
void pfmt_guard_stop(pfmt_guard *guard);

typedef struct pfmt_guard_info {
    uint64_t size;     /* the bytes that are guarded */
    uint64_t overhead; /* the bytes that the guard holds */
    uint64_t row_count;
    uint64_t repaired_rows; /* since the guard was made, including restored ones */
    uint64_t lost_rows;     /* at the latest repair */
    uint64_t background_scans;
    double scan_seconds; /* how long the latest background scan took, pauses included */
} pfmt_guard_info;

/* Returns a snapshot, which is valid until the next call on the guard. */
const pfmt_guard_info *pfmt_guard_describe(pfmt_guard *guard);

PFMT_END_DECLS

#endif
