/* Reads the values of stored tensors and the bytes of stored files. */
#include "core/container/batch.h"
#include "core/container/reader_state.h"

#define HASH_PIECE_SIZE (16 * PFMT_MIB)

pfmt_status pfmt_payload_read_tensor(pfmt_access access, const pfmt_stored_tensor *stored,
                                     bool unscaled, void *values, pfmt_error *error)
{
    pfmt_batch batch = {access, unscaled};
    const pfmt_extent all = {0, stored->info.tensor.size};
    return pfmt_batch_finish(&batch, pfmt_batch_add_values(&batch, stored, all, values, error),
                             error);
}

static pfmt_status add_reads(pfmt_batch *batch, const pfmt_tensor_read *reads, size_t count,
                             pfmt_error *error)
{
    pfmt_reader *reader = batch->access.reader;
    const pfmt_stored_tensor *tensors = reader->manifest.contents.tensors;
    uint64_t total = 0;
    for (const pfmt_tensor_read *read = reads; read < PFMT_END_OF(reads, count); read++) {
        const pfmt_tensor_info *info = pfmt_reader_tensor(reader, read->index);
        if (!info || read->offset > info->tensor.size ||
            read->size > info->tensor.size - read->offset)
            return pfmt_fail(error, PFMT_ERR_USAGE, "there is no tensor %zu with those bytes",
                             read->index);
        total +=
            info->bits ? read->size / pfmt_dtype_bits(info->tensor.dtype) * info->bits : read->size;
    }
    pfmt_job_begin_stage(&reader->job, "reading", total);
    for (const pfmt_tensor_read *read = reads; read < PFMT_END_OF(reads, count); read++)
        PFMT_TRY(pfmt_batch_add_values(batch, &tensors[read->index],
                                       (pfmt_extent){read->offset, read->size}, read->values,
                                       error));
    return PFMT_OK;
}

pfmt_status pfmt_reader_read_tensors(pfmt_reader *reader, const pfmt_tensor_read *reads,
                                     size_t count, pfmt_error *error)
{
    pfmt_batch batch = {pfmt_trusted(reader)};
    const pfmt_status status =
        pfmt_batch_finish(&batch, count ? add_reads(&batch, reads, count, error) : PFMT_OK, error);
    for (size_t index = 0; status != PFMT_OK && index < count; index++)
        if (reads[index].size > 0)
            memset(reads[index].values, 0, reads[index].size);
    return pfmt_error_locate(error, status, reader->input.path);
}

pfmt_status pfmt_reader_read_tensor(pfmt_reader *reader, size_t index, void *values, size_t size,
                                    pfmt_error *error)
{
    const pfmt_tensor_info *info = pfmt_reader_tensor(reader, index);
    pfmt_status status;
    if (!info || info->tensor.size != size) {
        status =
            pfmt_fail(error, PFMT_ERR_USAGE, "there is no tensor %zu of %zu bytes", index, size);
    } else {
        const pfmt_stored_tensor *stored = &reader->manifest.contents.tensors[index];
        pfmt_job_begin_stage(&reader->job, "reading", stored->extent.size);
        status = pfmt_payload_read_tensor(pfmt_trusted(reader), stored, false, values, error);
    }
    if (status != PFMT_OK && size > 0)
        memset(values, 0, size);
    return pfmt_error_locate(error, status, reader->input.path);
}

pfmt_status pfmt_reader_read_file(pfmt_reader *reader, size_t index, uint64_t offset, void *bytes,
                                  size_t size, pfmt_error *error)
{
    const pfmt_file_info *file = pfmt_reader_file(reader, index);
    pfmt_status status;
    if (!file || offset > file->size || size > file->size - offset) {
        status = pfmt_fail(error, PFMT_ERR_USAGE, "there is no file %zu with those bytes", index);
    } else {
        offset += reader->manifest.contents.files[index].offset;
        pfmt_job_begin_stage(&reader->job, "reading", size);
        status = pfmt_payload_read(pfmt_trusted(reader), (pfmt_extent){offset, size}, bytes, error);
    }
    if (status != PFMT_OK && size > 0)
        memset(bytes, 0, size);
    return pfmt_error_locate(error, status, reader->input.path);
}

static pfmt_status hash_extent(pfmt_digest *digest, pfmt_reader *reader, pfmt_extent extent,
                               pfmt_error *error)
{
    PFMT_TRY(pfmt_reader_check_expansion(reader, error));
    pfmt_sha256 hash = {0};
    uint8_t *bytes = pfmt_allocate_aligned(pfmt_min(extent.size, HASH_PIECE_SIZE));
    pfmt_status status = bytes ? PFMT_OK : pfmt_fail_memory(error);
    pfmt_job_begin_stage(&reader->job, "hashing", extent.size);
    for (uint64_t index = 0; status == PFMT_OK && index * HASH_PIECE_SIZE < extent.size; index++) {
        const pfmt_extent batch = pfmt_extent_piece(extent, HASH_PIECE_SIZE, index);
        status = pfmt_payload_read(pfmt_untrusted(reader), batch, bytes, error);
        pfmt_sha256_update(&hash, (pfmt_bytes){bytes, status == PFMT_OK ? batch.size : 0});
    }
    if (status == PFMT_OK)
        status = pfmt_sha256_finish(&hash, digest, error);
    pfmt_sha256_discard(&hash);
    free(bytes);
    return status;
}

pfmt_status pfmt_reader_hash_tensor(uint8_t sha256[32], pfmt_reader *reader, size_t index,
                                    pfmt_error *error)
{
    pfmt_digest digest = {0};
    const pfmt_status status =
        pfmt_reader_tensor(reader, index)
            ? hash_extent(&digest, reader, reader->manifest.contents.tensors[index].extent, error)
            : pfmt_fail(error, PFMT_ERR_USAGE, "there is no tensor %zu", index);
    memcpy(sha256, digest.bytes, sizeof digest);
    return pfmt_error_locate(error, status, reader->input.path);
}
