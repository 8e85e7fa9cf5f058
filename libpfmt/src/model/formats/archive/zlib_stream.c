#include "model/formats/archive/zlib_stream.h"

#include <stdlib.h>
#include <zlib.h>

/* joblib reads blocks of this size, and loads nothing from a block that fails. */
#define BLOCK_SIZE (8 * PFMT_KIB)
#define OUTPUT_SIZE (64 * PFMT_KIB)
#define MIN_INFLATED_FROM_TEXT PFMT_KIB

/* Before version 0.10, joblib put "ZF" and the size, in 19 or 20 characters, before the stream. */
#define OLD_JOBLIB "ZF0x"
#define OLD_JOBLIB_SIZE 21

#define GZIP_WINDOW_BITS (16 + MAX_WBITS)

typedef struct pfmt_inflater {
    const pfmt_input *input;
    uint64_t offset; /* where the next block starts */
    z_stream state;
    bool is_gzip;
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
    self->is_gzip = memcmp(self->block, PFMT_GZIP_SIGNATURE, strlen(PFMT_GZIP_SIGNATURE)) == 0;
    if (!self->is_gzip && (header[0] != 0x78 || (header[0] * 256 + header[1]) % 31 != 0))
        return PFMT_ERR_UNKNOWN_FORMAT;
    return inflateInit2(&self->state, self->is_gzip ? GZIP_WINDOW_BITS : MAX_WBITS) == Z_OK
               ? PFMT_OK
               : pfmt_fail_memory(error);
}

static pfmt_status refill(inflater *self, pfmt_error *error)
{
    if (self->state.avail_in > 0)
        return PFMT_OK;
    const pfmt_extent part = pfmt_extent_overlap((pfmt_extent){self->offset, BLOCK_SIZE},
                                                 (pfmt_extent){0, self->input->size});
    self->offset += part.size;
    self->state.next_in = self->block;
    self->state.avail_in = (uInt)part.size;
    return pfmt_input_read(self->input, part, self->block, error);
}

/* Inflates the next piece. At the end of the file, self->result is Z_BUF_ERROR. */
static pfmt_status step(pfmt_bytes *inflated, inflater *self, pfmt_error *error)
{
    PFMT_TRY(refill(self, error));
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

pfmt_status pfmt_inflater_new(pfmt_inflater **out, const pfmt_input *input, pfmt_error *error)
{
    *out = calloc(1, sizeof **out);
    if (!*out)
        return pfmt_fail_memory(error);
    (*out)->input = input;
    const pfmt_status status = start(*out, error);
    if (status != PFMT_OK) {
        free(*out);
        *out = NULL;
    }
    return status;
}

void pfmt_inflater_free(pfmt_inflater *self)
{
    if (self)
        inflateEnd(&self->state);
    free(self);
}

/* A gzip file may hold several streams, as pigz and bgzip write it, and may end with zeros. */
static pfmt_status look_past_end(inflater *self, pfmt_error *error)
{
    for (;; self->state.next_in++, self->state.avail_in--) {
        PFMT_TRY(refill(self, error));
        if (self->state.avail_in == 0)
            return PFMT_OK;
        if (!self->is_gzip || *self->state.next_in != 0)
            break;
    }
    if (!self->is_gzip || *self->state.next_in != (uint8_t)*PFMT_GZIP_SIGNATURE)
        return pfmt_fail_flaw(error, PFMT_FLAW_STRAY_BYTES, "",
                              "more bytes follow the compressed data");
    self->result = inflateReset(&self->state);
    return PFMT_OK;
}

static pfmt_status fail_stream(const inflater *self, pfmt_error *error)
{
    /* zlib tells a wrong checksum or length only by its message. */
    const bool is_checksum = self->state.msg && pfmt_ends_with(self->state.msg, " check");
    const pfmt_flaw flaw = self->result == Z_BUF_ERROR ? PFMT_FLAW_TRUNCATED
                           : is_checksum               ? PFMT_FLAW_CHECKSUM
                                                       : PFMT_FLAW_OTHER;
    return pfmt_fail_flaw(error, flaw, "download or copy it again", "its compressed data %s",
                          is_checksum ? "does not match its checksum" : "is damaged or cut short");
}

pfmt_status pfmt_inflater_read(pfmt_bytes *piece, pfmt_inflater *self, pfmt_job *job,
                               pfmt_error *error)
{
    for (*piece = (pfmt_bytes){0}; piece->size == 0;) {
        const uint64_t before = self->offset;
        if (self->result == Z_STREAM_END)
            PFMT_TRY(look_past_end(self, error));
        if (self->result != Z_OK)
            return self->result == Z_STREAM_END ? PFMT_OK : fail_stream(self, error);
        PFMT_TRY(step(piece, self, error));
        PFMT_TRY(pfmt_job_advance(job, self->offset - before, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_zlib_expand(const pfmt_input *input, pfmt_spill *spill, pfmt_job *job,
                             pfmt_error *error)
{
    inflater *self;
    pfmt_bytes piece;
    pfmt_status status = pfmt_inflater_new(&self, input, error);
    while (status == PFMT_OK &&
           (status = pfmt_inflater_read(&piece, self, job, error)) == PFMT_OK && piece.size > 0) {
        status = pfmt_spill_charge(spill, piece.size, error);
        if (status == PFMT_OK)
            status = pfmt_spill_append(spill, piece, error);
    }
    pfmt_inflater_free(self);
    return status;
}
