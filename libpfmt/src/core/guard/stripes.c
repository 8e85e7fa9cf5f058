#include "core/guard/stripes.h"

#include "core/base/memory.h"
#include "core/ldpc/erasure.h"

/* Solves for the unknown rows of one stripe. It lies at the start of solver_size bytes. */
typedef struct {
    _Alignas(PFMT_CACHE_LINE) uint8_t spare[PFMT_MAX_ROW_SIZE];
    const pfmt_rows *rows;
    pfmt_ldpc_kernels kernels;
    pfmt_syndrome syndrome;
    pfmt_erasure *erasure;
    uint16_t positions[PFMT_CODE_MAX_LENGTH]; /* of each slot */
    size_t unknown_count;
    uint64_t unknown_rows[PFMT_CODE_MAX_CHECKS];
    uint16_t unknown_positions[PFMT_CODE_MAX_CHECKS];
    uint8_t *solutions[PFMT_CODE_MAX_CHECKS];
} solver;

static size_t solver_size(const pfmt_interleaver *layout)
{
    return sizeof(solver) + pfmt_syndrome_size(&layout->code, layout->row_size) +
           layout->code.parity_count * layout->row_size + pfmt_erasure_size(&layout->code);
}

static solver *begin_stripe(void *memory, const pfmt_rows *rows, pfmt_cpu_level cpu,
                            uint64_t stripe)
{
    const pfmt_interleaver *layout = &rows->interleaver;
    solver *self = memory;
    uint8_t *next = (uint8_t *)(self + 1);
    self->rows = rows;
    self->kernels = pfmt_ldpc_kernels_for(cpu);
    self->syndrome = pfmt_syndrome_in(next, &layout->code, &self->kernels, layout->row_size);
    next += pfmt_syndrome_size(&layout->code, layout->row_size);
    for (size_t index = 0; index < layout->code.parity_count; index++, next += layout->row_size)
        self->solutions[index] = next;
    self->erasure = (void *)next;
    self->unknown_count = 0;
    pfmt_interleaver_shuffle(layout, stripe, self->positions);
    pfmt_syndrome_clear(&self->syndrome);
    return self;
}

static uint64_t row_in(const pfmt_rows *rows, uint64_t stripe, unsigned slot)
{
    const pfmt_group all = pfmt_interleaver_group(&rows->interleaver, 0);
    return pfmt_interleaver_row(&rows->interleaver, &all, stripe, slot);
}

/* Returns false if there are more unknowns than the code has equations. */
static bool add_unknown(solver *self, uint64_t row, unsigned slot)
{
    if (self->unknown_count == self->rows->interleaver.code.parity_count)
        return false;
    self->unknown_rows[self->unknown_count] = row;
    self->unknown_positions[self->unknown_count++] = self->positions[slot];
    return true;
}

/* The syndrome lacks the unknown rows, so their corrections are the rows themselves. */
static void solve(solver *self)
{
    const pfmt_interleaver *layout = &self->rows->interleaver;
    pfmt_erasure_solve(self->erasure, &layout->code, self->syndrome.stride, self->unknown_positions,
                       self->unknown_count);
    pfmt_erasure_apply(self->erasure, &self->syndrome, self->solutions);
}

typedef struct {
    const pfmt_rows *rows;
    pfmt_cpu_level cpu;
} encoding;

static pfmt_status encode_stripe(void *context, size_t stripe, void *scratch, pfmt_error *error)
{
    (void)error;
    const encoding *work = context;
    const pfmt_rows *rows = work->rows;
    solver *self = begin_stripe(scratch, rows, work->cpu, stripe);
    for (unsigned slot = 0; slot < rows->interleaver.code.length; slot++) {
        const uint64_t row = row_in(rows, stripe, slot);
        if (slot >= rows->interleaver.code.data_count) {
            self->solutions[self->unknown_count] = pfmt_rows_parity(rows, row);
            add_unknown(self, row, slot);
        } else if (row != PFMT_NO_ROW) {
            const uint8_t *bytes = pfmt_rows_read(rows, row, self->spare);
            pfmt_rows_accept(rows, row, bytes);
            pfmt_syndrome_add(&self->syndrome, self->positions[slot], bytes);
        }
    }
    solve(self);
    for (size_t index = 0; index < self->unknown_count; index++)
        pfmt_rows_accept(rows, self->unknown_rows[index], self->solutions[index]);
    return PFMT_OK;
}

pfmt_status pfmt_stripes_encode(const pfmt_rows *rows, const pfmt_job *job, pfmt_error *error)
{
    return pfmt_job_run(job, encode_stripe, &(encoding){rows, job->cpu},
                        rows->interleaver.stripe_count, solver_size(&rows->interleaver), error);
}

typedef struct {
    const pfmt_rows *rows;
    const pfmt_guard_options *options;
    pfmt_cpu_level cpu;
    void *solver_memory;
    bool *is_damaged; /* for each data row */
    size_t repaired;
} repair;

static void report(const repair *self, pfmt_guard_hit hit)
{
    if (self->options->report)
        self->options->report(self->options->user, &hit);
}

/* Writes only the bytes that differ, so a page that is shared with a file stays shared. */
static void rewrite_piece(const repair *self, const pfmt_row_piece *piece, const uint8_t *right,
                          pfmt_guard_outcome outcome)
{
    pfmt_guard_hit hit = {piece->region, .outcome = outcome};
    for (size_t at = 0; at < piece->size; at++) {
        const unsigned flips = piece->bytes[at] ^ right[at];
        if (!flips)
            continue;
        hit.offset = hit.size ? hit.offset : piece->offset + at;
        hit.size = piece->offset + at + 1 - hit.offset;
        hit.flipped_bits += (size_t)__builtin_popcount(flips);
        piece->bytes[at] = right[at];
    }
    if (hit.size)
        report(self, hit);
}

/*
 * Takes a candidate that matches the row's check. If the parity gives the very bytes that the row
 * has, then the row is right, and both copies of its check were damaged.
 */
static void try_candidate(repair *self, uint64_t row, const uint8_t *candidate,
                          pfmt_guard_outcome outcome)
{
    const pfmt_rows *rows = self->rows;
    const size_t size = rows->interleaver.row_size;
    uint8_t spare[PFMT_MAX_ROW_SIZE];
    const bool differs = memcmp(candidate, pfmt_rows_read(rows, row, spare), size) != 0;
    if ((differs || outcome != PFMT_GUARD_REPAIRED) && !pfmt_rows_confirm(rows, row, candidate))
        return;
    pfmt_rows_accept(rows, row, candidate);
    if (row >= rows->interleaver.data_rows) {
        memcpy(pfmt_rows_parity(rows, row), candidate, size);
        return;
    }
    for (pfmt_row_piece piece = {0}; pfmt_rows_next_piece(&piece, rows, row);)
        rewrite_piece(self, &piece, candidate + piece.start, outcome);
    self->is_damaged[row] = false;
    self->repaired += differs;
}

/* Lists the stripe's failing rows, and renews a damaged copy of a check from the other copy. */
static bool find_damage(bool is_failing[PFMT_CODE_MAX_LENGTH], const repair *self, uint64_t stripe)
{
    const pfmt_rows *rows = self->rows;
    uint8_t spare[PFMT_MAX_ROW_SIZE];
    bool is_found = false;
    for (unsigned slot = 0; slot < rows->interleaver.code.length; slot++) {
        const uint64_t row = row_in(rows, stripe, slot);
        is_failing[slot] =
            row != PFMT_NO_ROW && !pfmt_rows_confirm(rows, row, pfmt_rows_read(rows, row, spare));
        is_found |= is_failing[slot];
        if (row < rows->interleaver.data_rows)
            self->is_damaged[row] = is_failing[slot];
    }
    return is_found;
}

static void repair_stripe(repair *self, uint64_t stripe)
{
    const pfmt_rows *rows = self->rows;
    bool is_failing[PFMT_CODE_MAX_LENGTH] = {0};
    if (!find_damage(is_failing, self, stripe))
        return;
    solver *work = begin_stripe(self->solver_memory, rows, self->cpu, stripe);
    for (unsigned slot = 0; slot < rows->interleaver.code.length; slot++) {
        const uint64_t row = row_in(rows, stripe, slot);
        if (is_failing[slot] && !add_unknown(work, row, slot))
            return;
        if (!is_failing[slot] && row != PFMT_NO_ROW)
            pfmt_syndrome_add(&work->syndrome, work->positions[slot],
                              pfmt_rows_read(rows, row, work->spare));
    }
    solve(work);
    for (size_t index = 0; index < work->unknown_count; index++)
        if (work->erasure->solved[index])
            try_candidate(self, work->unknown_rows[index], work->solutions[index],
                          PFMT_GUARD_REPAIRED);
}

static void restore_row(repair *self, uint64_t row)
{
    const pfmt_guard_options *options = self->options;
    uint8_t candidate[PFMT_MAX_ROW_SIZE] = {0};
    for (pfmt_row_piece piece = {0}; pfmt_rows_next_piece(&piece, self->rows, row);)
        if (!options->restore(options->user, piece.region, piece.offset, candidate + piece.start,
                              piece.size))
            return;
    try_candidate(self, row, candidate, PFMT_GUARD_RESTORED);
}

static pfmt_repair_count repair_all(repair *self)
{
    const pfmt_interleaver *layout = &self->rows->interleaver;
    size_t lost = 0;
    for (uint64_t stripe = 0; stripe < layout->stripe_count; stripe++)
        repair_stripe(self, stripe);
    for (uint64_t row = 0; row < layout->data_rows; row++) {
        if (self->is_damaged[row] && self->options->restore)
            restore_row(self, row);
        lost += self->is_damaged[row];
        for (pfmt_row_piece piece = {0};
             self->is_damaged[row] && pfmt_rows_next_piece(&piece, self->rows, row);)
            report(self,
                   (pfmt_guard_hit){piece.region, piece.offset, piece.size, 0, PFMT_GUARD_LOST});
    }
    return (pfmt_repair_count){self->repaired, lost};
}

pfmt_status pfmt_stripes_repair(pfmt_repair_count *count, const pfmt_rows *rows,
                                const pfmt_guard_options *options, pfmt_cpu_level cpu,
                                pfmt_error *error)
{
    repair self = {rows, options, cpu, pfmt_allocate_aligned(solver_size(&rows->interleaver)),
                   pfmt_allocate(rows->interleaver.data_rows, sizeof(bool))};
    const bool has_memory = self.solver_memory && self.is_damaged;
    *count = has_memory ? repair_all(&self) : (pfmt_repair_count){0};
    free(self.is_damaged);
    free(self.solver_memory);
    return has_memory ? PFMT_OK : pfmt_fail_memory(error);
}
