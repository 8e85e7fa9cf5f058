#include "core/container/frame.h"

#include "core/base/memory.h"
#include "core/container/patch.h"
#include "core/ldpc/encoder.h"

static const uint8_t zeros[16 * PFMT_KIB];

/* The bytes at the two ends of an intact file. */
typedef struct {
    pfmt_interleaver interleaver;
    uint8_t *front; /* headers, metadata block, padding */
    uint8_t *back;  /* metadata block, headers */
} frame;

static uint64_t rows_size(const pfmt_interleaver *interleaver)
{
    return (interleaver->data_rows + interleaver->parity_rows) * interleaver->row_size;
}

static pfmt_status store_parity(void *context, pfmt_extent rows, const void *bytes,
                                pfmt_error *error)
{
    (void)error;
    const frame *ends = context;
    const size_t row_size = ends->interleaver.row_size;
    memcpy(ends->back + rows.offset * row_size, bytes, rows.size * row_size);
    return PFMT_OK;
}

static pfmt_status store_checks(void *context, pfmt_extent rows, const void *checks,
                                pfmt_error *error)
{
    (void)error;
    const frame *ends = context;
    memcpy(ends->back + rows_size(&ends->interleaver) + rows.offset * PFMT_ROW_CHECKSUM_SIZE,
           checks, rows.size * PFMT_ROW_CHECKSUM_SIZE);
    return PFMT_OK;
}

static pfmt_status build_frame(frame *ends, const pfmt_layout *layout,
                               const pfmt_envelope *envelope, const pfmt_job *job,
                               pfmt_error *error)
{
    *ends = (frame){pfmt_metadata_interleaver(envelope->size), pfmt_allocate(layout->front.size, 1),
                    pfmt_allocate(layout->back.size, 1)};
    if (!ends->front || !ends->back)
        return pfmt_fail_memory(error);
    memcpy(ends->back, envelope->bytes, envelope->size);

    const pfmt_input data = pfmt_input_of_memory((pfmt_bytes){ends->back, layout->back.size}, "");
    const pfmt_status status = pfmt_encode(
        &(pfmt_encoding){&ends->interleaver, &data, 0, store_parity, store_checks, ends}, job,
        error);

    const size_t block_size = pfmt_metadata_size(&ends->interleaver);
    const pfmt_header header = {PFMT_FORMAT_VERSION, envelope->size};
    pfmt_header_write(ends->front, &header);
    memcpy(ends->front + PFMT_HEADERS_SIZE, ends->back, block_size);
    pfmt_header_write(ends->back + block_size, &header);
    return status;
}

static void release_frame(frame *ends)
{
    free(ends->back);
    free(ends->front);
}

pfmt_status pfmt_frame_write(const pfmt_output *output, const pfmt_layout *layout,
                             const pfmt_envelope *envelope, const pfmt_job *job, pfmt_error *error)
{
    frame ends;
    pfmt_status status = build_frame(&ends, layout, envelope, job, error);
    if (status == PFMT_OK)
        status = pfmt_output_write(output, layout->front, ends.front, error);
    if (status == PFMT_OK)
        status = pfmt_output_write(output, layout->back, ends.back, error);
    release_frame(&ends);
    return status;
}

pfmt_status pfmt_frame_compare(bool *intact, const pfmt_input *input, const pfmt_layout *layout,
                               const pfmt_envelope *envelope, const pfmt_job *job,
                               pfmt_error *error)
{
    frame ends;
    *intact = true;
    pfmt_status status = build_frame(&ends, layout, envelope, job, error);
    if (status == PFMT_OK)
        status = pfmt_input_compare(intact, input, layout->front, ends.front, error);
    if (status == PFMT_OK)
        status = pfmt_input_compare(intact, input, layout->back, ends.back, error);
    release_frame(&ends);
    return status;
}

pfmt_status pfmt_frame_write_gap(const pfmt_output *output, const pfmt_layout *layout,
                                 pfmt_error *error)
{
    for (uint64_t index = 0; index * sizeof zeros < layout->gap.size; index++)
        PFMT_TRY(pfmt_output_write(output, pfmt_extent_piece(layout->gap, sizeof zeros, index),
                                   zeros, error));
    return PFMT_OK;
}

pfmt_status pfmt_frame_compare_gap(bool *intact, const pfmt_input *input, const pfmt_layout *layout,
                                   pfmt_error *error)
{
    *intact = pfmt_extent_end(layout->gap) <= input->size || layout->gap.size == 0;
    for (uint64_t index = 0; *intact && index * sizeof zeros < layout->gap.size; index++)
        PFMT_TRY(pfmt_input_compare(
            intact, input, pfmt_extent_piece(layout->gap, sizeof zeros, index), zeros, error));
    return PFMT_OK;
}

static pfmt_status fail_unrepairable(pfmt_error *error)
{
    return pfmt_fail(error, PFMT_ERR_UNREPAIRABLE, "the metadata is damaged beyond repair");
}

static pfmt_status repair_group(bool *consistent, pfmt_envelope *envelope, pfmt_patch *patch,
                                pfmt_job *job, pfmt_error *error)
{
    const size_t row_size = patch->block.interleaver->row_size;
    const pfmt_extent rows = {patch->group.first_row, patch->group.data_rows};
    const pfmt_extent bytes = {rows.offset * row_size, rows.size * row_size};
    bool has_grown;
    PFMT_TRY(pfmt_patch_decode(&has_grown, patch, (pfmt_patch_request){&rows, 1}, job, error));
    *consistent &= pfmt_patch_is_consistent(patch, rows);
    return pfmt_patch_apply(patch, bytes, envelope->bytes + bytes.offset, error);
}

static pfmt_status repair_envelope(pfmt_envelope *envelope, const pfmt_block *block, pfmt_job *job,
                                   pfmt_error *error)
{
    bool consistent = true;
    pfmt_status status = PFMT_OK;
    pfmt_patch patch = {0};
    for (uint64_t group = 0; status == PFMT_OK && group < block->interleaver->group_count;
         group++) {
        status = pfmt_patch_start(&patch, block, group, error);
        if (status == PFMT_OK)
            status = repair_group(&consistent, envelope, &patch, job, error);
    }
    pfmt_patch_release(&patch);
    PFMT_TRY(status);
    status = pfmt_envelope_check(envelope, error);
    return status == PFMT_ERR_TAMPERED && !consistent ? fail_unrepairable(error) : status;
}

static pfmt_status read_header(pfmt_header *header, const pfmt_input *input, pfmt_end end,
                               pfmt_error *error)
{
    uint8_t copies[PFMT_HEADERS_SIZE];
    const uint64_t offset =
        end == PFMT_FRONT ? 0 : pfmt_max(input->size, sizeof copies) - sizeof copies;
    PFMT_TRY(pfmt_input_read_padded(input, (pfmt_extent){offset, sizeof copies}, copies, error));
    PFMT_TRY(pfmt_header_read(header, copies, error));
    if (header->envelope_size < PFMT_MIN_ENVELOPE_SIZE)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the envelope is too short to be signed");
    if (header->envelope_size > PFMT_MAX_ENVELOPE_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the envelope is larger than 256 MiB");
    return PFMT_OK;
}

uint64_t pfmt_metadata_reach(const uint8_t end[PFMT_HEADERS_SIZE])
{
    pfmt_header header;
    if (pfmt_header_read(&header, end, NULL) != PFMT_OK ||
        header.envelope_size < PFMT_MIN_ENVELOPE_SIZE ||
        header.envelope_size > PFMT_MAX_ENVELOPE_SIZE)
        return 0;
    const pfmt_interleaver interleaver = pfmt_metadata_interleaver(header.envelope_size);
    return PFMT_HEADERS_SIZE + pfmt_metadata_size(&interleaver) + PFMT_ALIGNMENT;
}

pfmt_status pfmt_frame_recover_at(pfmt_envelope *envelope, const pfmt_copy *copy, pfmt_extent place,
                                  pfmt_job *job, pfmt_error *error)
{
    const pfmt_interleaver interleaver = pfmt_metadata_interleaver(place.size);
    const pfmt_extent data = {place.offset, interleaver.data_rows * interleaver.row_size};
    envelope->size = place.size;
    envelope->bytes = pfmt_allocate(data.size, 1);
    if (!envelope->bytes)
        return pfmt_fail_memory(error);
    PFMT_TRY(pfmt_input_read_padded(&copy->stored, data, envelope->bytes, error));
    const pfmt_status status = pfmt_envelope_check(envelope, error);
    if (status != PFMT_ERR_TAMPERED)
        return status;

    const uint64_t checks_offset = place.offset + rows_size(&interleaver);
    const pfmt_block block = {copy, 1, &interleaver, place.offset, {checks_offset, checks_offset}};
    return repair_envelope(envelope, &block, job, error);
}

pfmt_status pfmt_frame_recover(pfmt_envelope *envelope, const pfmt_copy *copy, pfmt_end end,
                               pfmt_job *job, pfmt_error *error)
{
    const pfmt_input *input = &copy->stored;
    pfmt_header header;
    *envelope = (pfmt_envelope){0};
    PFMT_TRY(read_header(&header, input, end, error));
    const pfmt_interleaver interleaver = pfmt_metadata_interleaver(header.envelope_size);
    const uint64_t end_size = PFMT_HEADERS_SIZE + pfmt_metadata_size(&interleaver);
    if (input->size < (end == PFMT_FRONT ? PFMT_HEADERS_SIZE + header.envelope_size : end_size))
        return pfmt_fail(error, PFMT_ERR_UNREPAIRABLE,
                         "the file ends within its metadata, so all of the model is missing");

    const uint64_t offset = end == PFMT_FRONT ? PFMT_HEADERS_SIZE : input->size - end_size;
    return pfmt_frame_recover_at(envelope, copy, (pfmt_extent){offset, header.envelope_size}, job,
                                 error);
}
