#include "core/container/patch.h"

#include "core/base/memory.h"

#include <stdatomic.h>

typedef struct {
    pfmt_patch *patch;
    const pfmt_block *block;
    pfmt_cpu_level cpu;
    uint64_t *checks[PFMT_CHECKSUM_COPIES]; /* indexed by slot * stripe_count + stripe */
    atomic_bool consistent;
} group_decoder;

static pfmt_status read_checks(uint64_t *checks, const pfmt_block *block, const pfmt_group *group,
                               uint64_t offset, pfmt_error *error)
{
    const pfmt_code *code = &block->interleaver->code;
    pfmt_extent run = {offset + group->first_row * PFMT_ROW_CHECKSUM_SIZE,
                       group->data_rows * PFMT_ROW_CHECKSUM_SIZE};
    PFMT_TRY(pfmt_input_read_padded(block->input, run, checks, error));
    for (unsigned slot = code->data_count; slot < code->length; slot++) {
        run.offset = offset + pfmt_interleaver_row(block->interleaver, group, 0, slot) *
                                  PFMT_ROW_CHECKSUM_SIZE;
        run.size = group->stripe_count * PFMT_ROW_CHECKSUM_SIZE;
        PFMT_TRY(
            pfmt_input_read_padded(block->input, run, checks + slot * group->stripe_count, error));
    }
    return PFMT_OK;
}

static pfmt_status read_stripe(const group_decoder *self, size_t stripe, pfmt_slot *slots,
                               pfmt_error *error)
{
    const pfmt_block *block = self->block;
    const pfmt_group *group = &self->patch->group;
    const size_t row_size = block->interleaver->row_size;
    for (unsigned index = 0; index < block->interleaver->code.length; index++) {
        pfmt_slot *slot = &slots[index];
        slot->row = pfmt_interleaver_row(block->interleaver, group, stripe, index);
        if (slot->row == PFMT_NO_ROW)
            continue;
        for (unsigned copy = 0; copy < PFMT_CHECKSUM_COPIES; copy++)
            slot->checks[copy] = self->checks[copy][index * group->stripe_count + stripe];
        const pfmt_extent row = {block->rows_offset + slot->row * row_size, row_size};
        PFMT_TRY(pfmt_input_read_padded(block->input, row, slot->bytes, error));
    }
    return PFMT_OK;
}

static pfmt_status decode_stripe(void *context, size_t stripe, void *scratch, pfmt_error *error)
{
    group_decoder *self = context;
    pfmt_patch *patch = self->patch;
    pfmt_decoder *decoder = pfmt_decoder_init(scratch, self->block->interleaver, self->cpu);
    pfmt_slot *slots = pfmt_decoder_slots(decoder);
    PFMT_TRY(read_stripe(self, stripe, slots, error));
    if (!pfmt_decoder_run(decoder, patch->group.first_stripe + stripe))
        self->consistent = false;

    for (unsigned index = 0; index < self->block->interleaver->code.data_count; index++) {
        const pfmt_slot *slot = &slots[index];
        if (!slot->touched)
            continue;
        const size_t cell = slot->row - patch->group.first_row;
        patch->states[cell] = slot->suspect ? PFMT_ROW_SUSPECT : PFMT_ROW_CORRECTED;
        memcpy(patch->rows + cell * patch->row_size, slot->bytes, patch->row_size);
    }
    return PFMT_OK;
}

pfmt_status pfmt_patch_make(pfmt_patch *patch, const pfmt_block *block, uint64_t group,
                            const pfmt_job *job, pfmt_error *error)
{
    pfmt_patch_release(patch);
    const pfmt_interleaver *interleaver = block->interleaver;
    patch->group = pfmt_interleaver_group(interleaver, group);
    patch->row_size = interleaver->row_size;
    patch->states = pfmt_allocate(patch->group.data_rows, 1);
    patch->rows = pfmt_allocate_aligned(patch->group.data_rows * interleaver->row_size);

    const size_t cell_count = patch->group.stripe_count * interleaver->code.length;
    uint64_t *checks = pfmt_allocate(PFMT_CHECKSUM_COPIES * cell_count, sizeof *checks);
    group_decoder self = {patch, block, job->cpu, .consistent = true};
    pfmt_status status = patch->states && patch->rows && checks ? PFMT_OK : pfmt_fail_memory(error);
    for (unsigned copy = 0; status == PFMT_OK && copy < PFMT_CHECKSUM_COPIES; copy++) {
        self.checks[copy] = checks + copy * cell_count;
        status = read_checks(self.checks[copy], block, &patch->group, block->checks_offsets[copy],
                             error);
    }
    if (status == PFMT_OK)
        status = pfmt_job_run(job, decode_stripe, &self, patch->group.stripe_count,
                              pfmt_decoder_size(interleaver), error);
    patch->consistent = self.consistent;
    free(checks);
    if (status != PFMT_OK)
        pfmt_patch_release(patch);
    return status;
}

void pfmt_patch_apply(const pfmt_patch *patch, uint64_t first_row, size_t count, uint8_t *rows)
{
    for (size_t index = 0; index < count; index++) {
        const size_t cell = first_row - patch->group.first_row + index;
        if (patch->states[cell] != PFMT_ROW_AS_STORED)
            memcpy(rows + index * patch->row_size, patch->rows + cell * patch->row_size,
                   patch->row_size);
    }
}

void pfmt_patch_release(pfmt_patch *patch)
{
    free(patch->rows);
    free(patch->states);
    *patch = (pfmt_patch){0};
}
