#include "core/container/patch.h"

#include "core/base/memory.h"

/* The decoders of all threads together take at most this much, if one fits. */
#define DECODER_BUDGET (160 * PFMT_MIB)

/* Corrected rows beyond this many bytes go to a file, if the patch may spill. */
#define MEMORY_BUDGET (64 * PFMT_MIB)

struct pfmt_stripe_patch {
    bool consistent; /* every row is in valid codewords, and no row is suspect */
    bool is_broken;  /* some codewords are not valid */
    bool is_spilled;
    uint8_t *rows; /* the rows that changed, in the order of their slots */
    struct {
        uint16_t rank; /* among the rows that changed */
        uint8_t state; /* a pfmt_row_state */
        bool is_kept;
    } slots[];
};

typedef struct {
    pfmt_patch *patch;
    const size_t *stripes;
    pfmt_job *job;
} stripe_list;

static pfmt_status read_row(uint8_t *bytes, const pfmt_block *block, const pfmt_copy *copy,
                            uint64_t row, pfmt_error *error)
{
    const size_t row_size = block->interleaver->row_size;
    return pfmt_copy_read(copy, (pfmt_extent){block->rows_offset + row * row_size, row_size}, bytes,
                          error);
}

/* Each file holds two checksums of a row. `index` counts through those of all files. */
static pfmt_status read_check(uint64_t *check, const pfmt_block *block, size_t index, uint64_t row,
                              pfmt_error *error)
{
    const uint64_t offset =
        block->checks_offsets[index % PFMT_CHECKSUM_COPIES] + row * PFMT_ROW_CHECKSUM_SIZE;
    return pfmt_copy_read(&block->copies[index / PFMT_CHECKSUM_COPIES],
                          (pfmt_extent){offset, PFMT_ROW_CHECKSUM_SIZE}, check, error);
}

/*
 * Tests a row against the stored checksums. `checks` receives the one that it passes, or else the
 * first ones that do not lie in a hole.
 */
static pfmt_status test_row(bool *passes, uint64_t checks[PFMT_CHECKSUM_COPIES],
                            const pfmt_block *block, uint64_t row, const uint8_t *bytes,
                            pfmt_error *error)
{
    const uint64_t sum = pfmt_interleaver_checksum(block->interleaver, row, bytes);
    *passes = false;
    checks[0] = checks[1] = 0;
    for (size_t index = 0; !*passes && index < block->copy_count * PFMT_CHECKSUM_COPIES; index++) {
        uint64_t stored;
        PFMT_TRY(read_check(&stored, block, index, row, error));
        *passes = pfmt_checksums_agree(sum, stored);
        if (*passes || checks[0] == 0)
            checks[0] = stored;
        else if (checks[1] == 0 && stored != checks[0])
            checks[1] = stored;
    }
    return PFMT_OK;
}

/* Fills a slot from the first copy in which the row passes, or else in which it is not blank. */
static pfmt_status read_slot(pfmt_slot *slot, bool *is_foreign, const pfmt_block *block,
                             pfmt_error *error)
{
    const size_t row_size = block->interleaver->row_size;
    bool passes;
    *is_foreign = false;
    PFMT_TRY(read_row(slot->bytes, block, block->copies, slot->row, error));
    PFMT_TRY(test_row(&passes, slot->checks, block, slot->row, slot->bytes, error));
    for (size_t index = 1; !passes && index < block->copy_count; index++) {
        uint8_t bytes[PFMT_MAX_ROW_SIZE];
        PFMT_TRY(read_row(bytes, block, &block->copies[index], slot->row, error));
        PFMT_TRY(test_row(&passes, slot->checks, block, slot->row, bytes, error));
        if (passes || pfmt_is_uniform(slot->bytes, row_size)) {
            memcpy(slot->bytes, bytes, row_size);
            *is_foreign = true;
        }
    }
    return PFMT_OK;
}

/* Decides where `size` bytes of rows go. Without a scratch file, they stay in memory. */
static bool must_spill(pfmt_patch *patch, size_t size)
{
    pthread_mutex_lock(&patch->lock);
    const bool is_over = patch->may_spill && patch->memory_size + size > MEMORY_BUDGET;
    if (is_over && !patch->spill && pfmt_output_create_scratch(&patch->scratch, NULL) == PFMT_OK)
        patch->spill = &patch->scratch;
    if (is_over && !patch->spill) {
        pfmt_output_close(&patch->scratch);
        patch->may_spill = false;
    }
    const bool spills = is_over && patch->spill;
    patch->memory_size += spills ? 0 : size;
    pthread_mutex_unlock(&patch->lock);
    return spills;
}

/* The spill file is sparse, and has each row at the offset that it has in the published file. */
static pfmt_extent spill_place(const pfmt_patch *patch, uint64_t row)
{
    const size_t row_size = patch->block.interleaver->row_size;
    return (pfmt_extent){patch->block.rows_offset + row * row_size, row_size};
}

static pfmt_status keep_rows(pfmt_stripe_patch *kept, pfmt_patch *patch, const pfmt_slot *slots,
                             pfmt_error *error)
{
    const pfmt_interleaver *interleaver = patch->block.interleaver;
    uint16_t count = 0;
    for (unsigned index = 0; index < interleaver->code.data_count; index++) {
        const pfmt_slot *slot = &slots[index];
        kept->slots[index].is_kept = slot->touched;
        kept->slots[index].rank = count;
        kept->slots[index].state = slot->suspect   ? PFMT_ROW_SUSPECT
                                   : slot->touched ? PFMT_ROW_CORRECTED
                                                   : PFMT_ROW_AS_STORED;
        count += slot->touched;
    }
    kept->is_spilled = must_spill(patch, count * interleaver->row_size);
    kept->rows = malloc(kept->is_spilled ? 1 : count * interleaver->row_size + 1);
    if (!kept->rows)
        return pfmt_fail_memory(error);
    for (const pfmt_slot *slot = slots; slot < slots + interleaver->code.data_count; slot++) {
        if (slot->touched && kept->is_spilled)
            PFMT_TRY(
                pfmt_output_write(patch->spill, spill_place(patch, slot->row), slot->bytes, error));
        else if (slot->touched)
            memcpy(kept->rows + kept->slots[slot - slots].rank * interleaver->row_size, slot->bytes,
                   interleaver->row_size);
    }
    return PFMT_OK;
}

static void free_stripe(pfmt_stripe_patch *stripe)
{
    if (stripe)
        free(stripe->rows);
    free(stripe);
}

static pfmt_status decode_stripe(void *context, size_t task, void *scratch, pfmt_error *error)
{
    const stripe_list *list = context;
    pfmt_patch *patch = list->patch;
    const pfmt_interleaver *interleaver = patch->block.interleaver;
    const size_t stripe = list->stripes[task];
    pfmt_decoder *decoder = pfmt_decoder_init(scratch, interleaver, list->job->cpu);
    pfmt_slot *slots = pfmt_decoder_slots(decoder);
    bool is_foreign[PFMT_CODE_MAX_LENGTH] = {0};
    for (unsigned index = 0; index < interleaver->code.length; index++) {
        slots[index].row = pfmt_interleaver_row(interleaver, &patch->group, stripe, index);
        if (slots[index].row != PFMT_NO_ROW)
            PFMT_TRY(read_slot(&slots[index], &is_foreign[index], &patch->block, error));
    }

    pfmt_stripe_patch *kept =
        calloc(1, sizeof *kept + interleaver->code.data_count * sizeof *kept->slots);
    if (!kept)
        return pfmt_fail_memory(error);
    kept->consistent = pfmt_decoder_run(decoder, patch->group.first_stripe + stripe);
    kept->is_broken = !kept->consistent && pfmt_decoder_is_broken(decoder);
    for (unsigned index = 0; index < interleaver->code.data_count; index++)
        slots[index].touched |= is_foreign[index] && !slots[index].suspect;
    const pfmt_status status = keep_rows(kept, patch, slots, error);
    if (status == PFMT_OK)
        patch->stripes[stripe] = kept;
    else
        free_stripe(kept);
    return status == PFMT_OK ? pfmt_job_advance(list->job, 0, error) : status;
}

pfmt_status pfmt_patch_start(pfmt_patch *patch, const pfmt_block *block, uint64_t group,
                             pfmt_error *error)
{
    pfmt_patch_release(patch);
    *patch = (pfmt_patch){*block, pfmt_interleaver_group(block->interleaver, group),
                          .lock = PTHREAD_MUTEX_INITIALIZER};
    patch->stripes = pfmt_allocate(patch->group.stripe_count, sizeof(pfmt_stripe_patch *));
    return patch->stripes ? PFMT_OK : pfmt_fail_memory(error);
}

pfmt_status pfmt_patch_start_payload(pfmt_patch *patch, const pfmt_copy *copies, size_t copy_count,
                                     const pfmt_layout *layout, uint64_t group, pfmt_error *error)
{
    const pfmt_block block = {copies,
                              copy_count,
                              &layout->interleaver,
                              layout->data.offset,
                              {layout->checks[0].offset, layout->checks[1].offset}};
    PFMT_TRY(pfmt_patch_start(patch, &block, group, error));
    patch->may_spill = layout->interleaver.is_spread;
    return PFMT_OK;
}

static size_t stripe_of(const pfmt_patch *patch, uint64_t row)
{
    return pfmt_interleaver_cell(patch->block.interleaver, &patch->group, row).stripe;
}

static size_t slot_of(const pfmt_patch *patch, uint64_t row)
{
    return pfmt_interleaver_cell(patch->block.interleaver, &patch->group, row).slot;
}

/* How many rows of a range it takes to meet all of its stripes. */
static uint64_t reach_of(const pfmt_patch *patch, pfmt_extent rows)
{
    return pfmt_min(rows.size, patch->group.stripe_count * patch->block.interleaver->run);
}

bool pfmt_patch_has_lost(const pfmt_patch *patch, pfmt_extent rows)
{
    for (uint64_t row = rows.offset; row < pfmt_extent_end(rows); row++) {
        const pfmt_stripe_patch *stripe = patch->stripes[stripe_of(patch, row)];
        if (stripe && stripe->is_broken &&
            stripe->slots[slot_of(patch, row)].state == PFMT_ROW_SUSPECT)
            return true;
    }
    return false;
}

typedef struct {
    bool is_wanted; /* the request asks for the stripe */
    bool is_needed; /* a range that is not lost has a row in it */
} stripe_need;

static pfmt_status mark_wanted(stripe_need *needs, const pfmt_patch *patch, pfmt_extent rows,
                               bool trusts_checksums, pfmt_error *error)
{
    for (uint64_t row = rows.offset; row < pfmt_extent_end(rows); row++) {
        const size_t stripe = stripe_of(patch, row);
        uint8_t bytes[PFMT_MAX_ROW_SIZE];
        uint64_t checks[PFMT_CHECKSUM_COPIES];
        bool passes = false;
        if (needs[stripe].is_wanted || patch->stripes[stripe])
            continue;
        if (trusts_checksums) {
            PFMT_TRY(read_row(bytes, &patch->block, patch->block.copies, row, error));
            PFMT_TRY(test_row(&passes, checks, &patch->block, row, bytes, error));
        }
        needs[stripe].is_wanted = !passes;
    }
    return PFMT_OK;
}

/* Lists at most `limit` of the stripes that are still worth decoding, from all over the group. */
static size_t choose_stripes(size_t *stripes, size_t limit, stripe_need *needs,
                             const pfmt_patch *patch, pfmt_patch_request request)
{
    const size_t stripe_count = patch->group.stripe_count;
    size_t count = 0;
    for (size_t stripe = 0; stripe < stripe_count; stripe++)
        needs[stripe].is_needed = false;
    for (const pfmt_extent *rows = request.ranges;
         rows < PFMT_END_OF(request.ranges, request.count); rows++) {
        const size_t reach = pfmt_patch_has_lost(patch, *rows) ? 0 : reach_of(patch, *rows);
        for (size_t index = 0; index < reach; index++)
            needs[stripe_of(patch, rows->offset + index)].is_needed = true;
    }
    for (size_t stripe = 0; stripe < stripe_count; stripe++)
        if (needs[stripe].is_wanted && needs[stripe].is_needed && !patch->stripes[stripe])
            stripes[count++] = stripe;
    for (size_t index = 0; count > limit && index < limit; index++)
        stripes[index] = stripes[index * count / limit];
    return pfmt_min(count, limit);
}

/* If the damage is hopeless, the first few stripes show that most ranges are lost. */
static pfmt_status decode_in_waves(bool *has_grown, size_t *stripes, stripe_need *needs,
                                   pfmt_patch *patch, pfmt_patch_request request, pfmt_job *job,
                                   pfmt_error *error)
{
    for (size_t index = 0; index < request.count; index++)
        if (!pfmt_patch_has_lost(patch, request.ranges[index]))
            PFMT_TRY(
                mark_wanted(needs, patch, request.ranges[index], request.trusts_checksums, error));
    const size_t size = pfmt_decoder_size(patch->block.interleaver);
    const size_t rows_size =
        patch->block.interleaver->code.length * patch->block.interleaver->row_size;
    const pfmt_job bounded = pfmt_job_branch(
        job, pfmt_min(job->runtime.threads, pfmt_max(1, DECODER_BUDGET / rows_size)));
    for (size_t limit = bounded.runtime.threads;; limit *= 2) {
        const size_t count = choose_stripes(stripes, limit, needs, patch, request);
        if (count == 0)
            return PFMT_OK;
        *has_grown = patch->has_decoded = true;
        PFMT_TRY(pfmt_job_run(&bounded, decode_stripe, &(stripe_list){patch, stripes, job}, count,
                              size, error));
    }
}

pfmt_status pfmt_patch_decode(bool *has_grown, pfmt_patch *patch, pfmt_patch_request request,
                              pfmt_job *job, pfmt_error *error)
{
    size_t *stripes = pfmt_allocate(patch->group.stripe_count, sizeof *stripes);
    stripe_need *needs = pfmt_allocate(patch->group.stripe_count, sizeof *needs);
    *has_grown = false;
    const pfmt_status status =
        stripes && needs ? decode_in_waves(has_grown, stripes, needs, patch, request, job, error)
                         : pfmt_fail_memory(error);
    free(needs);
    free(stripes);
    return status;
}

pfmt_row_state pfmt_patch_row_state(const pfmt_patch *patch, uint64_t row)
{
    const pfmt_stripe_patch *stripe = patch->stripes[stripe_of(patch, row)];
    return stripe ? stripe->slots[slot_of(patch, row)].state : PFMT_ROW_NOT_DECODED;
}

bool pfmt_patch_is_consistent(const pfmt_patch *patch, pfmt_extent rows)
{
    for (uint64_t index = 0; index < reach_of(patch, rows); index++) {
        const pfmt_stripe_patch *stripe = patch->stripes[stripe_of(patch, rows.offset + index)];
        if (!stripe || !stripe->consistent)
            return false;
    }
    return true;
}

pfmt_status pfmt_patch_apply(const pfmt_patch *patch, pfmt_extent extent, uint8_t *bytes,
                             pfmt_error *error)
{
    const size_t row_size = patch->block.interleaver->row_size;
    for (uint64_t row = extent.offset / row_size; row * row_size < pfmt_extent_end(extent); row++) {
        const pfmt_stripe_patch *stripe = patch->stripes[stripe_of(patch, row)];
        if (!stripe || !stripe->slots[slot_of(patch, row)].is_kept)
            continue;
        const pfmt_extent whole = {row * row_size, row_size};
        if (!stripe->is_spilled) {
            pfmt_extent_copy(extent, bytes, whole,
                             stripe->rows + stripe->slots[slot_of(patch, row)].rank * row_size);
            continue;
        }
        const pfmt_extent part = pfmt_extent_overlap(whole, extent);
        const pfmt_input spilled = pfmt_output_as_input(patch->spill, INT64_MAX);
        PFMT_TRY(pfmt_input_read(&spilled,
                                 (pfmt_extent){patch->block.rows_offset + part.offset, part.size},
                                 bytes + (part.offset - extent.offset), error));
    }
    return PFMT_OK;
}

void pfmt_patch_trim(pfmt_patch *patch)
{
    if (patch->memory_size <= MEMORY_BUDGET / 2)
        return;
    for (size_t stripe = 0; stripe < patch->group.stripe_count; stripe++) {
        free_stripe(patch->stripes[stripe]);
        patch->stripes[stripe] = NULL;
    }
    patch->memory_size = 0;
}

void pfmt_patch_release(pfmt_patch *patch)
{
    for (size_t stripe = 0; patch->stripes && stripe < patch->group.stripe_count; stripe++)
        free_stripe(patch->stripes[stripe]);
    free(patch->stripes);
    pfmt_output_close(&patch->scratch);
    *patch = (pfmt_patch){0};
}
