#include "core/container/rows.h"

pfmt_status pfmt_rows_write(const pfmt_row_writer *writer, pfmt_extent extent, const uint8_t *rows,
                            pfmt_error *error)
{
    const size_t row_size = writer->layout->interleaver.row_size;
    if (writer->encoder)
        pfmt_encoder_add(writer->encoder, extent.offset / row_size, extent.size / row_size, rows);
    extent.offset += writer->layout->data.offset;
    return pfmt_output_write(writer->output, extent, rows, error);
}

static pfmt_status write_redundancy(void *context, uint64_t first_row, size_t count,
                                    const uint8_t *rows, const uint64_t *checks, pfmt_error *error)
{
    const pfmt_row_writer *writer = context;
    const pfmt_layout *layout = writer->layout;
    for (unsigned copy = 0; copy < PFMT_CHECKSUM_COPIES; copy++) {
        const pfmt_extent place = {layout->checks[copy].offset + first_row * PFMT_ROW_CHECKSUM_SIZE,
                                   count * PFMT_ROW_CHECKSUM_SIZE};
        PFMT_TRY(pfmt_output_write(writer->output, place, checks, error));
    }
    const pfmt_extent place = {layout->data.offset + first_row * layout->interleaver.row_size,
                               count * layout->interleaver.row_size};
    return rows ? pfmt_output_write(writer->output, place, rows, error) : PFMT_OK;
}

pfmt_status pfmt_rows_write_all(pfmt_row_writer *writer, bool encode, pfmt_row_source *source,
                                void *context, const pfmt_job *job, pfmt_error *error)
{
    const pfmt_interleaver *interleaver = &writer->layout->interleaver;
    pfmt_status status =
        encode ? pfmt_encoder_new(&writer->encoder, interleaver, job, error) : PFMT_OK;
    for (uint64_t group = 0; status == PFMT_OK && group < interleaver->group_count; group++) {
        if (encode)
            pfmt_encoder_begin(writer->encoder, group);
        status = source(context, pfmt_layout_group(writer->layout, group), error);
        if (encode && status == PFMT_OK)
            status = pfmt_encoder_finish(writer->encoder, write_redundancy, writer, error);
    }
    pfmt_encoder_free(writer->encoder);
    writer->encoder = NULL;
    return status;
}
