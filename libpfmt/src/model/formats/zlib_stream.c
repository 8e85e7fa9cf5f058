#include "model/formats/zlib_stream.h"

#include <zlib.h>

/* joblib reads blocks of this size, and loads nothing from a block that fails. */
#define BLOCK_SIZE (8 * PFMT_KIB)
#define OUTPUT_SIZE (64 * PFMT_KIB)
#define MIN_INFLATED_FROM_TEXT PFMT_KIB

/* Before version 0.10, joblib put "ZF" and the size, in 19 or 20 characters, before the stream. */
#define OLD_JOBLIB "ZF0x"
#define OLD_JOBLIB_SIZE 21

typedef struct {
    const pfmt_input *input;
    uint64_t offset; /* where the next block starts */
    z_stream state;
    int result; /* what inflate() last returned */
    uint8_t block[BLOCK_SIZE];
    uint8_t output[OUTPUT_SIZE];
} inflater;

static pfmt_status start(inflater *self, pfmt_error *error)
{
    PFMT_TRY(pfmt_input_read_padded(self->input, (pfmt_extent){0, OLD_JOBLIB_SIZE + 3}, self->block,
                                    error));
    if (memcmp(self->block, OLD_JOBLIB, strlen(OLD_JOBLIB)) == 0)
        self->offset = OLD_JOBLIB_SIZE + (self->block[OLD_JOBLIB_SIZE] == ' ');
    const uint8_t *header = self->block + self->offset;
    if (header[0] != 0x78 || (header[0] * 256 + header[1]) % 31 != 0)
        return PFMT_ERR_UNKNOWN_FORMAT;
    return inflateInit(&self->state) == Z_OK ? PFMT_OK : pfmt_fail_memory(error);
}

/* Inflates the next piece. At the end of the file, self->result is Z_BUF_ERROR. */
static pfmt_status step(pfmt_bytes *inflated, inflater *self, pfmt_error *error)
{
    if (self->state.avail_in == 0) {
        const pfmt_extent part = pfmt_extent_overlap((pfmt_extent){self->offset, BLOCK_SIZE},
                                                     (pfmt_extent){0, self->input->size});
        PFMT_TRY(pfmt_input_read(self->input, part, self->block, error));
        self->offset += part.size;
        self->state.next_in = self->block;
        self->state.avail_in = (uInt)part.size;
    }
    self->state.next_out = self->output;
    self->state.avail_out = OUTPUT_SIZE;
    self->result = inflate(&self->state, Z_NO_FLUSH);
    *inflated = (pfmt_bytes){self->output, OUTPUT_SIZE - self->state.avail_out};
    return self->result == Z_MEM_ERROR ? pfmt_fail_memory(error) : PFMT_OK;
}

pfmt_status pfmt_zlib_detect(bool *is_stream, const pfmt_input *input, bool is_text,
                             pfmt_error *error)
{
    /* The buffers are not cleared, for speed: this function runs on every text file. */
    inflater self;
    pfmt_bytes inflated = {0};
    memset(&self, 0, offsetof(inflater, block));
    self.input = input;
    *is_stream = false;
    pfmt_status status = start(&self, error);
    if (status != PFMT_OK)
        return status == PFMT_ERR_UNKNOWN_FORMAT ? PFMT_OK : status;
    status = step(&inflated, &self, error);
    *is_stream = self.result == Z_STREAM_END ||
                 (self.result == Z_OK && (!is_text || inflated.size >= MIN_INFLATED_FROM_TEXT));
    inflateEnd(&self.state);
    return status;
}

static pfmt_status expand(inflater *self, pfmt_spill *spill, pfmt_job *job, pfmt_error *error)
{
    while (self->result == Z_OK) {
        pfmt_bytes inflated;
        PFMT_TRY(step(&inflated, self, error));
        PFMT_TRY(pfmt_spill_charge(spill, inflated.size, error));
        PFMT_TRY(pfmt_spill_append(spill, inflated, error));
        PFMT_TRY(pfmt_job_advance(job, 0, error));
    }
    if (self->result != Z_STREAM_END)
        return pfmt_fail_flaw(
            error, self->result == Z_BUF_ERROR ? PFMT_FLAW_TRUNCATED : PFMT_FLAW_OTHER,
            "download or copy it again", "the zlib stream is damaged or cut short");
    if (self->state.avail_in > 0 || self->offset < self->input->size)
        return pfmt_fail_flaw(error, PFMT_FLAW_STRAY_BYTES, "",
                              "more bytes follow the zlib stream");
    return PFMT_OK;
}

pfmt_status pfmt_zlib_expand(const pfmt_input *input, pfmt_spill *spill, pfmt_job *job,
                             pfmt_error *error)
{
    inflater self = {input};
    PFMT_TRY(start(&self, error));
    const pfmt_status status = expand(&self, spill, job, error);
    inflateEnd(&self.state);
    return status;
}
