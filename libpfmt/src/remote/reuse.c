#include "remote/partial.h"

#include "remote/base/transport.h"

/* A chunk or a stored file of the older version. */
typedef struct {
    pfmt_digest digest; /* comes first, for compare_digests */
    pfmt_extent place;
} old_piece;

typedef struct {
    pfmt_partial *partial;
    const pfmt_reader *old;
    pfmt_job *job;
    old_piece *pieces;
    size_t count;
} reuser;

static int compare_digests(const void *left, const void *right)
{
    return memcmp(left, right, sizeof(pfmt_digest));
}

/* Without compression, chunks are cut at fixed offsets, so stored files are matched as a whole too.
 */
static size_t plain_file_count(const pfmt_manifest *manifest)
{
    return manifest->layout.index ? 0 : manifest->contents.file_count;
}

static old_piece piece_at(const pfmt_reader *reader, size_t index)
{
    const pfmt_layout *layout = pfmt_reader_layout(reader);
    if (index < layout->data_chunks)
        return (old_piece){pfmt_reader_envelope(reader)->digests[index],
                           pfmt_layout_chunk(layout, index)};
    const pfmt_extent file =
        pfmt_reader_contents(reader)->items[index - layout->data_chunks].extent;
    return (old_piece){
        pfmt_reader_envelope(reader)->digests[layout->digest_count + index - layout->data_chunks],
        {layout->data.offset + file.offset, file.size}};
}

static pfmt_status copy_piece(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)scratch;
    const reuser *self = context;
    const pfmt_partial *partial = self->partial;
    const old_piece wanted = piece_at(partial->reader, index);
    const old_piece *found =
        bsearch(&wanted, self->pieces, self->count, sizeof wanted, compare_digests);
    const pfmt_extent chunks = pfmt_partial_chunks_within(partial, wanted.place);
    if (!found || found->place.size != wanted.place.size)
        return PFMT_OK;
    /* Only missing chunks are overwritten, because the older version may be damaged. */
    for (uint64_t chunk = chunks.offset; chunk < pfmt_extent_end(chunks); chunk++) {
        const pfmt_extent place = pfmt_layout_chunk(pfmt_reader_layout(partial->reader), chunk);
        pfmt_byte_range range = {
            {found->place.offset + (place.offset - wanted.place.offset), place.size},
            NULL,
            &partial->output,
            place.offset,
            true};
        if (!partial->states[chunk])
            PFMT_TRY(pfmt_byte_range_copy(&range, pfmt_reader_stored(self->old), self->job, error));
    }
    return PFMT_OK;
}

static pfmt_status copy_all(reuser *self, pfmt_error *error)
{
    const pfmt_manifest *wanted = pfmt_reader_manifest(self->partial->reader),
                        *old = pfmt_reader_manifest(self->old);
    self->count = old->layout.data_chunks + plain_file_count(old);
    self->pieces = pfmt_allocate(self->count, sizeof *self->pieces);
    if (!self->pieces)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < self->count; index++)
        self->pieces[index] = piece_at(self->old, index);
    qsort(self->pieces, self->count, sizeof *self->pieces, compare_digests);
    pfmt_job_begin_stage(self->job, "reusing", wanted->layout.data.size);
    PFMT_TRY(pfmt_job_run(self->job, copy_piece, self,
                          wanted->layout.data_chunks + plain_file_count(wanted), 0, error));
    return pfmt_partial_check(self->partial, (pfmt_extent){0, wanted->layout.data_chunks},
                              self->job, error);
}

pfmt_status pfmt_reuse(pfmt_partial *partial, const pfmt_reader *old, pfmt_job *job,
                       pfmt_error *error)
{
    reuser self = {partial, old, job};
    const pfmt_status status = copy_all(&self, error);
    free(self.pieces);
    return status;
}
