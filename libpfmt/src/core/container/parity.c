#include "core/container/parity.h"

#include "core/ldpc/encoder.h"

typedef struct {
    const pfmt_output *output;
    const pfmt_layout *layout;
    pfmt_job *job;
} parity_writer;

static pfmt_status write_rows(void *context, pfmt_extent rows, const void *bytes, pfmt_error *error)
{
    const parity_writer *self = context;
    const size_t row_size = self->layout->interleaver.row_size;
    const pfmt_extent place = {self->layout->parity.offset +
                                   (rows.offset - self->layout->interleaver.data_rows) * row_size,
                               rows.size * row_size};
    PFMT_TRY(pfmt_output_write(self->output, place, bytes, error));
    return pfmt_job_advance(self->job, place.size, error);
}

static pfmt_status write_checks(void *context, pfmt_extent rows, const void *checks,
                                pfmt_error *error)
{
    const parity_writer *self = context;
    for (unsigned copy = 0; copy < PFMT_CHECKSUM_COPIES; copy++) {
        const pfmt_extent place = {self->layout->checks[copy].offset +
                                       rows.offset * PFMT_ROW_CHECKSUM_SIZE,
                                   rows.size * PFMT_ROW_CHECKSUM_SIZE};
        PFMT_TRY(pfmt_output_write(self->output, place, checks, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_parity_write_from(const pfmt_output *output, const pfmt_layout *layout,
                                   const pfmt_input *data, uint64_t offset, pfmt_job *job,
                                   pfmt_error *error)
{
    parity_writer self = {output, layout, job};
    return pfmt_encode(
        &(pfmt_encoding){&layout->interleaver, data, offset, write_rows, write_checks, &self}, job,
        error);
}

pfmt_status pfmt_parity_write(const pfmt_output *output, const pfmt_layout *layout, pfmt_job *job,
                              pfmt_error *error)
{
    const pfmt_input written = pfmt_output_as_input(output, layout->parity.offset);
    pfmt_job_begin_stage(job, "encoding", layout->parity.size);
    return pfmt_parity_write_from(output, layout, &written, layout->data.offset, job, error);
}
