#include "core/container/realign.h"

#include "core/base/memory.h"
#include "core/container/frame_search.h"
#include "core/container/row_search.h"

/*
 * The file is probed at up to this many places. A piece between two edits can be missed if it is
 * shorter than the distance between probes, and is then left to the parity.
 */
#define MAX_PROBES 4096
#define PROBE_ROWS 4

/*
 * In a long stretch of garbage, ever more probes go without a search, up to this many in a row.
 * That limit ends once there is more garbage than the file can have and still be repaired.
 */
#define MAX_SKIPPED_SEARCHES 32

/* After this many searches where nothing had moved, it is flips that make the probes fail. */
#define MAX_FALSE_ALARMS 48

/* These bound the time that a ruined file can take. See row_search.h for what a search costs. */
#define MAX_LOOKUPS 512
#define MAX_FAILED_SLIDES 24
#define MAX_FAILED_SLIDES_AT_SAME_SIZE 8

typedef struct {
    pfmt_row_finder finder;
    pfmt_copy *copy;
    int64_t size_change;
    int64_t distance; /* that of the row that was found last */
    size_t searches_left;
    size_t skipped, to_skip;
    size_t failures, false_alarms; /* searches since the last anchor, and needless ones before it */
    int64_t garbage_left;          /* in bytes */
    pfmt_found_row *anchors; /* rows that were found, at least one for each probe that found any */
    size_t anchor_count;
    pfmt_shift *shifts;
    size_t shift_count;
    bool is_out_of_order; /* some rows lie before rows that were published before them */
} realigner;

/*
 * Each copy of the row checksums has usually moved with the metadata beside it, or else with that
 * end of the file. Their digests tell if it is the other way, as in a cut file.
 */
static pfmt_status locate_checks(realigner *self, bool *is_end_known, const pfmt_envelope *envelope,
                                 pfmt_error *error)
{
    const pfmt_layout *layout = self->finder.layout;
    const pfmt_digest *digests = envelope->digests;
    const uint64_t first = layout->data_chunks + layout->parity_chunks;
    int64_t front = 0, back = self->size_change;
    bool has_front, has_back, first_moved, second_stayed, second_moved;
    PFMT_TRY(
        pfmt_frame_locate(&has_front, &front, self->copy, layout, envelope, PFMT_FRONT, error));
    PFMT_TRY(pfmt_frame_locate(&has_back, &back, self->copy, layout, envelope, PFMT_BACK, error));
    PFMT_TRY(pfmt_chunk_test(&first_moved, &self->finder, digests, first, back, error));
    PFMT_TRY(pfmt_chunk_test(&second_stayed, &self->finder, digests, layout->digest_count, front,
                             error));
    PFMT_TRY(pfmt_chunk_test(&second_moved, &self->finder, digests, layout->chunk_count - 1, back,
                             error));
    self->finder.check_distances[0] = self->distance = first_moved ? back : front;
    self->finder.check_distances[1] = second_stayed ? front : back;
    *is_end_known = has_back || second_stayed || second_moved;
    return PFMT_OK;
}

static pfmt_status add_anchor(realigner *self, pfmt_found_row found, pfmt_error *error)
{
    PFMT_TRY(PFMT_PUSH(self->anchors, self->anchor_count, error, found));
    self->false_alarms += found.distance == self->distance ? self->failures : 0;
    if (found.distance != self->distance || self->false_alarms < MAX_FALSE_ALARMS)
        self->skipped = self->to_skip = 0;
    self->distance = found.distance;
    self->failures = 0;
    return PFMT_OK;
}

/* Tests whether the rows that follow `offset` in the file have moved by `distance`. */
static pfmt_status try_distance(bool *is_found, realigner *self, uint64_t offset, int64_t distance,
                                pfmt_error *error)
{
    const int64_t first = pfmt_row_near(&self->finder, offset, distance);
    for (int64_t row = first; !*is_found && row < first + PROBE_ROWS; row++) {
        const pfmt_found_row guess = {(uint64_t)row, distance};
        if (!pfmt_row_exists(&self->finder, row))
            continue;
        PFMT_TRY(pfmt_row_test(is_found, &self->finder, guess, error));
        if (*is_found)
            PFMT_TRY(add_anchor(self, guess, error));
    }
    return PFMT_OK;
}

static pfmt_status search(realigner *self, uint64_t offset, pfmt_error *error)
{
    /* If the first three slides find no row at all, flips have hit every row. */
    const bool is_in_vain = !self->finder.layout->interleaver.is_spread &&
                            self->anchor_count == 0 && self->to_skip >= 7;
    if (self->searches_left == 0 || is_in_vain || self->skipped++ < self->to_skip)
        return PFMT_OK;
    pfmt_row_matches matches;
    const int64_t guesses[2] = {self->distance, self->finder.check_distances[1]};
    PFMT_TRY(pfmt_row_search(&matches, &self->finder, offset, guesses, error));
    self->searches_left -= matches.count == 0 || self->finder.layout->interleaver.is_spread;
    self->failures += self->to_skip < 2; /* a long hole counts no more than a short one */
    self->skipped = 0;
    self->to_skip =
        pfmt_min(2 * self->to_skip + 1, self->garbage_left > 0 ? MAX_SKIPPED_SEARCHES : MAX_PROBES);
    for (size_t index = 0; index < matches.count; index++)
        PFMT_TRY(add_anchor(self, matches.rows[index], error));
    return PFMT_OK;
}

static pfmt_status probe(realigner *self, uint64_t offset, pfmt_error *error)
{
    /* Blank bytes are a hole, or could be any blank row. */
    uint8_t start[PFMT_ROW_UNIT];
    PFMT_TRY(pfmt_input_read_padded(&self->copy->stored, (pfmt_extent){offset, sizeof start}, start,
                                    error));
    if (pfmt_is_uniform(start, sizeof start))
        return PFMT_OK;

    const int64_t *ends = self->finder.check_distances;
    const int64_t guesses[] = {self->distance, ends[1], ends[0]};
    bool is_found = false, may_be_a_row = false;
    for (size_t index = 0; index < PFMT_COUNT_OF(guesses); index++) {
        if (index > 0 && (guesses[index] == guesses[0] || guesses[index] == guesses[index - 1]))
            continue;
        may_be_a_row |=
            pfmt_row_exists(&self->finder, pfmt_row_near(&self->finder, offset, guesses[index]));
        PFMT_TRY(try_distance(&is_found, self, offset, guesses[index], error));
    }
    return is_found || !may_be_a_row ? PFMT_OK : search(self, offset, error);
}

static int compare_anchors(const void *left_pointer, const void *right_pointer)
{
    const pfmt_found_row *left = left_pointer, *right = right_pointer;
    if (left->row != right->row)
        return left->row < right->row ? -1 : 1;
    return (left->distance > right->distance) - (left->distance < right->distance);
}

static pfmt_status add_shift(realigner *self, pfmt_shift shift, pfmt_error *error)
{
    if (self->shift_count > 0 && self->shifts[self->shift_count - 1].distance == shift.distance)
        return PFMT_OK;
    return PFMT_PUSH(self->shifts, self->shift_count, error, shift);
}

/* Bisects [*row, end] for the first row that is not at `distance`. The row `end` is not. */
static pfmt_status find_edit(uint64_t *row, const realigner *self, uint64_t end, int64_t distance,
                             pfmt_error *error)
{
    while (*row < end) {
        const uint64_t middle = *row + (end - *row) / 2;
        bool is_there;
        PFMT_TRY(
            pfmt_row_test(&is_there, &self->finder, (pfmt_found_row){middle, distance}, error));
        if (is_there)
            *row = middle + 1;
        else
            end = middle;
    }
    return PFMT_OK;
}

/* A row can be in the file twice. The distance changes only where the old one stops working. */
static pfmt_status connect_anchors(realigner *self, bool is_end_known, pfmt_error *error)
{
    const pfmt_layout *layout = self->finder.layout;
    if (self->anchor_count > 0)
        qsort(self->anchors, self->anchor_count, sizeof *self->anchors, compare_anchors);
    int64_t distance = self->finder.check_distances[0];
    PFMT_TRY(add_shift(self, (pfmt_shift){0, distance}, error));
    uint64_t row = 0;
    for (size_t index = 0; index < self->anchor_count; index++) {
        const pfmt_found_row anchor = self->anchors[index];
        bool still_fits = anchor.row < row || anchor.distance == distance;
        if (!still_fits)
            PFMT_TRY(pfmt_row_test(&still_fits, &self->finder,
                                   (pfmt_found_row){anchor.row, distance}, error));
        if (!still_fits) {
            const uint64_t gap = (anchor.row + 1 - row) * layout->interleaver.row_size;
            self->is_out_of_order |= row > 0 && (int64_t)gap < distance - anchor.distance;
            PFMT_TRY(find_edit(&row, self, anchor.row, distance, error));
            distance = anchor.distance;
            const uint64_t start = layout->data.offset + row * layout->interleaver.row_size;
            PFMT_TRY(add_shift(self, (pfmt_shift){start, distance}, error));
        }
        row = anchor.row + 1;
    }
    const pfmt_shift end = {layout->checks[1].offset, self->finder.check_distances[1]};
    return is_end_known ? add_shift(self, end, error) : PFMT_OK;
}

static pfmt_status find_shifts(realigner *self, const pfmt_envelope *envelope, pfmt_job *job,
                               pfmt_error *error)
{
    const uint64_t size = self->copy->file.size;
    const uint64_t step = pfmt_max(PROBE_ROWS * self->finder.layout->interleaver.row_size,
                                   pfmt_divide_up(size, MAX_PROBES));
    bool is_end_known;
    PFMT_TRY(locate_checks(self, &is_end_known, envelope, error));
    self->garbage_left = self->size_change + (int64_t)self->finder.layout->parity.size;
    for (uint64_t offset = 0; offset < size; offset += step) {
        const size_t known = self->anchor_count;
        PFMT_TRY(probe(self, offset, error));
        self->garbage_left -= self->anchor_count == known ? (int64_t)step : 0;
        PFMT_TRY(pfmt_job_advance(job, 0, error));
    }
    return connect_anchors(self, is_end_known, error);
}

/* Without compression, the conformance vectors say that chunks which changed places are refused. */
static bool is_forbidden_exchange(const realigner *self)
{
    return self->is_out_of_order && self->size_change == 0 &&
           !self->finder.layout->interleaver.is_spread;
}

static size_t count_searches(const realigner *self)
{
    const pfmt_interleaver *interleaver = &self->finder.layout->interleaver;
    if (interleaver->is_spread)
        return MAX_LOOKUPS;
    /* A file of the right size mostly has a hole, and no shift. Narrow rows are quick to slide. */
    const size_t slides = self->size_change ? MAX_FAILED_SLIDES : MAX_FAILED_SLIDES_AT_SAME_SIZE;
    return slides * PFMT_MAX_ROW_SIZE / interleaver->row_size;
}

pfmt_status pfmt_copy_realign(bool *has_changed, pfmt_copy *copy, const pfmt_layout *layout,
                              const pfmt_envelope *envelope, pfmt_effort effort, pfmt_job *job,
                              pfmt_error *error)
{
    const bool has_lookup = layout->interleaver.is_spread;
    *has_changed = false;
    /* Probing a remote copy would download much of it, so one of the right size is tried as it is.
     */
    const bool is_put_off =
        effort == PFMT_EFFORT_QUICK && copy->file.kind->is_slow && copy->file.size == layout->size;
    if (copy->effort >= effort || is_put_off)
        return PFMT_OK;
    copy->effort = has_lookup ? PFMT_EFFORT_FULL : effort;

    realigner self = {{copy, layout, job}, copy, (int64_t)copy->file.size - (int64_t)layout->size};
    if (copy->effort == PFMT_EFFORT_FULL)
        self.searches_left = count_searches(&self);
    const pfmt_status status = find_shifts(&self, envelope, job, error);
    /* If no row of a file of the right size is in its place, it has too many flips for a slide. */
    if (self.anchor_count == 0 && self.size_change == 0)
        copy->effort = PFMT_EFFORT_FULL;
    *has_changed = status == PFMT_OK && (self.shift_count > 1 || self.shifts[0].distance != 0) &&
                   !is_forbidden_exchange(&self);
    if (*has_changed) {
        free(copy->shifts);
        copy->shifts = self.shifts;
        copy->shift_count = self.shift_count;
    } else {
        free(self.shifts);
    }
    if (status != PFMT_OK)
        copy->effort = PFMT_EFFORT_NONE;
    free(self.anchors);
    return status;
}
