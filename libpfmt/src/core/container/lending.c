#include "core/container/lending.h"

/* Shorter runs are left to the threads that mend, which ask for several at once. */
#define LONG_RUN_SIZE (256 * PFMT_KIB)

typedef struct {
    const pfmt_reader *reader;
    const pfmt_copy *lender;
    bool wants_passing; /* the rows that pass their checksums, and not those that fail */
    uint8_t *bytes;     /* of the chunk at `start`; NULL for a prefetch */
    uint64_t start;
    pfmt_extent run; /* wanted, and not asked for yet */
} borrower;

static pfmt_status test_row(bool *passes, bool *is_blank, const pfmt_reader *reader, uint64_t row,
                            pfmt_error *error)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    const size_t size = layout->interleaver.row_size;
    uint8_t bytes[PFMT_MAX_ROW_SIZE];
    PFMT_TRY(pfmt_copy_read(reader->copies, (pfmt_extent){layout->data.offset + row * size, size},
                            bytes, error));
    const uint64_t sum = pfmt_interleaver_checksum(&layout->interleaver, row, bytes);
    *passes = false;
    *is_blank = pfmt_is_uniform(bytes, size);
    for (size_t index = 0; !*passes && index < PFMT_CHECKSUM_COPIES; index++) {
        const uint64_t offset = layout->checks[index].offset + row * PFMT_ROW_CHECKSUM_SIZE;
        uint64_t stored;
        PFMT_TRY(pfmt_copy_read(reader->copies, (pfmt_extent){offset, PFMT_ROW_CHECKSUM_SIZE},
                                &stored, error));
        *passes = pfmt_checksums_agree(sum, stored);
    }
    return PFMT_OK;
}

bool pfmt_holes_exceed_parity(const pfmt_reader *reader, const uint64_t *chunks, size_t count)
{
    const pfmt_layout *layout = &reader->manifest.layout;
    uint64_t size = 0, next = 0; /* two chunks can share a row */
    for (size_t index = 0; index < count && size <= layout->parity.size; index++) {
        const pfmt_extent rows = pfmt_layout_rows(layout, chunks[index]);
        for (next = pfmt_max(next, rows.offset); next < pfmt_extent_end(rows); next++) {
            bool passes, is_blank;
            if (test_row(&passes, &is_blank, reader, next, NULL) == PFMT_OK && !passes && is_blank)
                size += layout->interleaver.row_size;
        }
    }
    return size > layout->parity.size;
}

static pfmt_status end_run(borrower *self, pfmt_error *error)
{
    const pfmt_extent run = self->run;
    self->run.size = 0;
    if (!self->bytes && run.size >= LONG_RUN_SIZE)
        pfmt_input_prefetch(&self->lender->file, run);
    return self->bytes && run.size > 0
               ? pfmt_copy_read(self->lender, run, self->bytes + (run.offset - self->start), error)
               : PFMT_OK;
}

static pfmt_status add_chunk(borrower *self, uint64_t chunk, pfmt_error *error)
{
    const pfmt_layout *layout = &self->reader->manifest.layout;
    const pfmt_extent rows = pfmt_layout_rows(layout, chunk);
    for (uint64_t row = rows.offset; row < pfmt_extent_end(rows); row++) {
        bool passes;
        PFMT_TRY(test_row(&passes, &(bool){false}, self->reader, row, error));
        if (passes != self->wants_passing)
            continue;
        const pfmt_extent part =
            pfmt_extent_overlap(pfmt_extent_piece(layout->data, layout->interleaver.row_size, row),
                                pfmt_layout_chunk(layout, chunk));
        if (part.offset != pfmt_extent_end(self->run)) {
            PFMT_TRY(end_run(self, error));
            self->run.offset = part.offset;
        }
        self->run.size += part.size;
    }
    return PFMT_OK;
}

/* A failure here shows again when the chunk is read. */
void pfmt_lender_prefetch(const pfmt_reader *reader, const pfmt_copy *lender,
                          const uint64_t *chunks, size_t count)
{
    borrower self = {reader, lender};
    for (size_t index = 0; index < count; index++)
        (void)!add_chunk(&self, chunks[index], NULL);
    (void)!end_run(&self, NULL);
}

pfmt_status pfmt_lender_read(const pfmt_reader *reader, const pfmt_copy *lender, uint64_t chunk,
                             uint8_t *bytes, pfmt_error *error)
{
    const pfmt_extent place = pfmt_layout_chunk(&reader->manifest.layout, chunk);
    borrower self = {reader, lender, false, bytes, place.offset};
    pfmt_digest digest;
    PFMT_TRY(pfmt_copy_read(reader->copies, place, bytes, error));
    PFMT_TRY(add_chunk(&self, chunk, error));
    PFMT_TRY(end_run(&self, error));
    PFMT_TRY(pfmt_sha256_bytes(&digest, (pfmt_bytes){bytes, place.size}, error));
    if (pfmt_reader_is_signed(reader, chunk, &digest))
        return PFMT_OK;
    self.wants_passing = true;
    PFMT_TRY(add_chunk(&self, chunk, error));
    return end_run(&self, error);
}
