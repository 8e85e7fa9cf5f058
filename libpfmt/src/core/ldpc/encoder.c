#include "core/ldpc/encoder.h"

#include "core/base/memory.h"
#include "core/ldpc/parity_solver.h"

/*
 * A task encodes a few neighbouring stripes, whose rows are neighbours in each slot. More stripes
 * would make longer reads, but their syndromes would no longer stay in the cache.
 */
#define TASK_STRIPES 2

/* The stripes of a band are fetched from the disk together, and their checksums leave together. */
#define BAND_STRIPES 256

typedef struct {
    const pfmt_encoding *block;
    pfmt_ldpc_kernels kernels;
    pfmt_group group;
    pfmt_extent band; /* stripes of the group */
    size_t task_stripes;
    uint64_t *checks; /* those of a slot start at slot * band.size, in the order of their rows */
} encoder;

/* The scratch memory of a task. The syndromes and the rows follow it. */
typedef struct {
    _Alignas(PFMT_CACHE_LINE) pfmt_extent stripes;
    pfmt_syndrome syndromes[TASK_STRIPES];
    uint16_t positions[TASK_STRIPES][PFMT_CODE_MAX_LENGTH];
    uint8_t *rows; /* one run's data rows at a time, and then all parity rows */
} task_state;

static size_t task_size(const pfmt_interleaver *interleaver)
{
    const pfmt_code *code = &interleaver->code;
    return sizeof(task_state) +
           TASK_STRIPES * (pfmt_syndrome_size(code, interleaver->row_size) +
                           pfmt_max(code->parity_count, interleaver->run) * interleaver->row_size);
}

/* The slots from this one on whose rows are neighbours. */
static unsigned run_at(const encoder *self, unsigned slot)
{
    const pfmt_interleaver *interleaver = self->block->interleaver;
    return slot < interleaver->code.data_count ? interleaver->run : 1;
}

/* Returns the consecutive rows that these stripes have in the run of slots that starts at `slot`.
 */
static pfmt_extent rows_in_slot(const encoder *self, pfmt_extent stripes, unsigned slot)
{
    const pfmt_interleaver *interleaver = self->block->interleaver;
    const pfmt_group *group = &self->group;
    const uint64_t first = pfmt_interleaver_row(interleaver, group, stripes.offset, slot);
    if (first == PFMT_NO_ROW)
        return (pfmt_extent){0, 0};
    const uint64_t end = slot < interleaver->code.data_count ? group->first_row + group->data_rows
                                                             : first + stripes.size;
    return (pfmt_extent){first, pfmt_min(stripes.size * run_at(self, slot), end - first)};
}

static pfmt_extent bytes_of_rows(const encoder *self, pfmt_extent rows)
{
    const size_t row_size = self->block->interleaver->row_size;
    return (pfmt_extent){self->block->data_offset + rows.offset * row_size, rows.size * row_size};
}

static void compute_checks(const encoder *self, const task_state *task, unsigned slot,
                           pfmt_extent rows, const uint8_t *bytes)
{
    const pfmt_interleaver *interleaver = self->block->interleaver;
    uint64_t *checks = self->checks + slot * self->band.size +
                       (task->stripes.offset - self->band.offset) * run_at(self, slot);
    for (size_t index = 0; index < rows.size; index++)
        checks[index] = pfmt_interleaver_checksum(interleaver, rows.offset + index,
                                                  bytes + index * interleaver->row_size);
}

static void start_task(const encoder *self, task_state *task, size_t index)
{
    const pfmt_interleaver *interleaver = self->block->interleaver;
    task->stripes = pfmt_extent_piece(self->band, self->task_stripes, index);
    task->rows = (uint8_t *)(task + 1);
    for (size_t stripe = 0; stripe < task->stripes.size; stripe++) {
        task->syndromes[stripe] =
            pfmt_syndrome_in(task->rows, &interleaver->code, &self->kernels, interleaver->row_size);
        task->rows += pfmt_syndrome_size(&interleaver->code, interleaver->row_size);
        pfmt_syndrome_clear(&task->syndromes[stripe]);
        pfmt_interleaver_shuffle(interleaver,
                                 self->group.first_stripe + task->stripes.offset + stripe,
                                 task->positions[stripe]);
    }
}

static pfmt_status add_data(const encoder *self, task_state *task, pfmt_error *error)
{
    const pfmt_interleaver *interleaver = self->block->interleaver;
    const unsigned run = interleaver->run;
    for (unsigned slot = 0; slot < interleaver->code.data_count; slot += run) {
        const pfmt_extent rows = rows_in_slot(self, task->stripes, slot);
        PFMT_TRY(pfmt_input_read(self->block->data, bytes_of_rows(self, rows), task->rows, error));
        compute_checks(self, task, slot, rows, task->rows);
        for (size_t index = 0; index < rows.size; index++)
            pfmt_syndrome_add(&task->syndromes[index / run],
                              task->positions[index / run][slot + index % run],
                              task->rows + index * interleaver->row_size);
    }
    return PFMT_OK;
}

static uint8_t *parity_row(const encoder *self, const task_state *task, size_t stripe,
                           unsigned slot)
{
    const pfmt_interleaver *interleaver = self->block->interleaver;
    const size_t parity = slot - interleaver->code.data_count;
    return task->rows + (parity * task->stripes.size + stripe) * interleaver->row_size;
}

static pfmt_status encode_stripes(void *context, size_t index, void *scratch, pfmt_error *error)
{
    const encoder *self = context;
    const pfmt_code *code = &self->block->interleaver->code;
    task_state *task = scratch;
    start_task(self, task, index);
    PFMT_TRY(add_data(self, task, error));

    for (size_t stripe = 0; stripe < task->stripes.size; stripe++) {
        const uint8_t *parity[PFMT_CODE_MAX_CHECKS];
        pfmt_solve_parity(parity, &task->syndromes[stripe]);
        for (unsigned slot = code->data_count; slot < code->length; slot++)
            memcpy(parity_row(self, task, stripe, slot),
                   parity[task->positions[stripe][slot] - code->data_count],
                   self->block->interleaver->row_size);
    }
    for (unsigned slot = code->data_count; slot < code->length; slot++) {
        const pfmt_extent rows = rows_in_slot(self, task->stripes, slot);
        const uint8_t *bytes = parity_row(self, task, 0, slot);
        compute_checks(self, task, slot, rows, bytes);
        PFMT_TRY(self->block->take_parity(self->block->context, rows, bytes, error));
    }
    return PFMT_OK;
}

/* Passes on the band's checksums, in as few runs as the rows allow. */
static pfmt_status pass_checks(const encoder *self, pfmt_error *error)
{
    const pfmt_encoding *block = self->block;
    const unsigned length = block->interleaver->code.length;
    for (unsigned slot = 0, next; slot < length; slot = next) {
        pfmt_extent run = rows_in_slot(self, self->band, slot);
        for (next = slot + run_at(self, slot);
             next < length && run.size == (next - slot) * self->band.size;
             next += run_at(self, next)) {
            const pfmt_extent rows = rows_in_slot(self, self->band, next);
            if (rows.offset != pfmt_extent_end(run))
                break;
            run.size += rows.size;
        }
        if (run.size > 0)
            PFMT_TRY(block->take_checks(block->context, run, self->checks + slot * self->band.size,
                                        error));
    }
    return PFMT_OK;
}

static pfmt_status encode_group(encoder *self, const pfmt_job *job, pfmt_error *error)
{
    const pfmt_interleaver *interleaver = self->block->interleaver;
    const pfmt_extent stripes = {0, self->group.stripe_count};
    for (uint64_t index = 0; index * BAND_STRIPES < stripes.size; index++) {
        self->band = pfmt_extent_piece(stripes, BAND_STRIPES, index);
        for (unsigned slot = 0; stripes.size > 1 && slot < interleaver->code.data_count;
             slot += interleaver->run)
            pfmt_input_prefetch(self->block->data,
                                bytes_of_rows(self, rows_in_slot(self, self->band, slot)));
        PFMT_TRY(pfmt_job_run(job, encode_stripes, self,
                              pfmt_divide_up(self->band.size, self->task_stripes),
                              task_size(interleaver), error));
        PFMT_TRY(pass_checks(self, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_encode(const pfmt_encoding *block, const pfmt_job *job, pfmt_error *error)
{
    const pfmt_interleaver *interleaver = block->interleaver;
    const size_t widest_band = pfmt_min(interleaver->stripe_count, BAND_STRIPES);
    encoder self = {
        block, pfmt_ldpc_kernels_for(job->cpu),
        .task_stripes =
            interleaver->stripe_count >= 2 * TASK_STRIPES * job->runtime.threads ? TASK_STRIPES : 1,
        pfmt_allocate(widest_band * interleaver->code.length, sizeof(uint64_t))};
    pfmt_status status = self.checks ? PFMT_OK : pfmt_fail_memory(error);
    for (uint64_t group = 0; status == PFMT_OK && group < interleaver->group_count; group++) {
        self.group = pfmt_interleaver_group(interleaver, group);
        status = encode_group(&self, job, error);
    }
    free(self.checks);
    return status;
}
