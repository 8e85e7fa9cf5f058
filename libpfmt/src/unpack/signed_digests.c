#include "unpack/signed_digests.h"

/* A plan starts with the stored files, in their order. */
const pfmt_digest *pfmt_signed_file_digest(const pfmt_reader *reader, size_t index)
{
    const pfmt_contents *contents = pfmt_reader_contents(reader);
    if (pfmt_reader_model(reader)->sealed || index >= contents->file_count ||
        contents->files[index].tensor_count > 0)
        return NULL;
    return (const pfmt_digest *)contents->files[index].info.sha256;
}

bool pfmt_signed_digests_tell(const pfmt_reader *reader, size_t index)
{
    return pfmt_reader_model(reader)->sealed || pfmt_signed_file_digest(reader, index);
}

/* Under a seal, a chunk is a range of one file, and zeros after its end. */
static pfmt_status compare_chunks(bool *same, const pfmt_reader *reader, pfmt_extent file,
                                  const pfmt_input *present, pfmt_error *error)
{
    const pfmt_layout *layout = pfmt_reader_layout(reader);
    const pfmt_extent chunks = file.size ? pfmt_layout_chunks_of(layout, file) : (pfmt_extent){0};
    *same = true;
    for (uint64_t chunk = chunks.offset; *same && chunk < pfmt_extent_end(chunks); chunk++) {
        pfmt_digest digest;
        pfmt_extent part = pfmt_layout_content(layout, chunk);
        part.offset -= file.offset;
        PFMT_TRY(pfmt_sha256_input(&digest, present, part, pfmt_reader_job(reader), error));
        *same = pfmt_reader_is_signed(reader, chunk, &digest);
    }
    return PFMT_OK;
}

pfmt_status pfmt_signed_digests_compare(bool *same, const pfmt_reader *reader, size_t index,
                                        const pfmt_input *present, pfmt_error *error)
{
    const pfmt_digest *whole = pfmt_signed_file_digest(reader, index);
    if (!whole)
        return compare_chunks(same, reader, pfmt_reader_contents(reader)->items[index].extent,
                              present, error);
    pfmt_digest digest;
    PFMT_TRY(pfmt_sha256_input(&digest, present, (pfmt_extent){0, present->size},
                               pfmt_reader_job(reader), error));
    *same = pfmt_digest_equal(&digest, whole);
    return PFMT_OK;
}
