/* From a stored tensor to its values, and from a stored file to its bytes. */
#include "core/container/reader.h"

#include "core/base/memory.h"

/* Elements whose indices are verified at once, and that one task decodes. */
#define SLAB_COUNT (16 * PFMT_MIB)
#define TASK_COUNT (256 * PFMT_KIB)

typedef struct {
    pfmt_quantizer quantizer;
    pfmt_extent slab; /* of elements */
    uint8_t *indices; /* of the slab */
    uint8_t *values;  /* of the tensor */
} loading;

static pfmt_status decode_piece(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)scratch, (void)error;
    const loading *work = context;
    const pfmt_quantizer *quantizer = &work->quantizer;
    const pfmt_extent piece = pfmt_extent_piece(work->slab, TASK_COUNT, index);
    pfmt_dequantize(quantizer, piece,
                    work->indices + index * TASK_COUNT * quantizer->quantization.bits / 8,
                    work->values + piece.offset * (pfmt_dtype_bits(quantizer->dtype) / 8));
    return PFMT_OK;
}

static pfmt_status decode(pfmt_reader *reader, const pfmt_stored_tensor *stored, loading *work,
                          pfmt_error *error)
{
    const pfmt_extent all = {0, stored->info.tensor.count};
    for (uint64_t index = 0; index * SLAB_COUNT < all.size; index++) {
        work->slab = pfmt_extent_piece(all, SLAB_COUNT, index);
        pfmt_extent bytes = pfmt_index_bytes(work->slab, stored->quantization.bits);
        bytes.offset += stored->extent.offset;
        PFMT_TRY(pfmt_payload_read(reader, bytes, work->indices, error));
        PFMT_TRY(pfmt_job_run(&reader->job, decode_piece, work,
                              pfmt_divide_up(work->slab.size, TASK_COUNT), 0, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_reader_load(pfmt_reader *reader, const pfmt_stored_tensor *stored, bool unscaled,
                             void *values, pfmt_error *error)
{
    const pfmt_tensor *tensor = &stored->info.tensor;
    const pfmt_quantization *quantization = &stored->quantization;
    if (!quantization->bits)
        return pfmt_payload_read(reader, stored->extent, values, error);

    const pfmt_tensor_parts parts = pfmt_tensor_parts_of(tensor, quantization);
    pfmt_extent tables = pfmt_tensor_tables(&parts);
    tables.offset += stored->extent.offset;
    void *held = pfmt_allocate(tables.size, 1);
    loading work = {
        .quantizer = {pfmt_tensor_kernels_for(reader->job.cpu), tensor->dtype,
                      pfmt_tensor_view(tensor), *quantization},
        .indices =
            pfmt_allocate_aligned(pfmt_min(parts.values.size, SLAB_COUNT * sizeof(uint16_t))),
        .values = values,
    };
    pfmt_status status = held && work.indices ? pfmt_payload_read(reader, tables, held, error)
                                              : pfmt_fail_memory(error);
    if (status == PFMT_OK) {
        pfmt_quantizer_use_tables(&work.quantizer, &parts, held);
        if (unscaled)
            work.quantizer.row_exponents = work.quantizer.column_exponents = NULL;
        status = decode(reader, stored, &work, error);
    }
    free(work.indices);
    free(held);
    return status;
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
        status = pfmt_reader_load(reader, stored, false, values, error);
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
        status = pfmt_payload_read(reader, (pfmt_extent){offset, size}, bytes, error);
    }
    if (status != PFMT_OK && size > 0)
        memset(bytes, 0, size);
    return pfmt_error_locate(error, status, reader->input.path);
}

static pfmt_status hash_extent(pfmt_digest *digest, pfmt_reader *reader, pfmt_extent extent,
                               pfmt_error *error)
{
    pfmt_sha256 hash = {0};
    uint8_t *bytes = pfmt_allocate_aligned(pfmt_min(extent.size, SLAB_COUNT));
    pfmt_status status = bytes ? PFMT_OK : pfmt_fail_memory(error);
    pfmt_job_begin_stage(&reader->job, "hashing", extent.size);
    for (uint64_t index = 0; status == PFMT_OK && index * SLAB_COUNT < extent.size; index++) {
        const pfmt_extent slab = pfmt_extent_piece(extent, SLAB_COUNT, index);
        status = pfmt_payload_read(reader, slab, bytes, error);
        pfmt_sha256_update(&hash, (pfmt_bytes){bytes, status == PFMT_OK ? slab.size : 0});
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
    const bool waived = reader->accepts_any_signer;
    reader->accepts_any_signer = true;
    const pfmt_status status =
        pfmt_reader_tensor(reader, index)
            ? hash_extent(&digest, reader, reader->manifest.contents.tensors[index].extent, error)
            : pfmt_fail(error, PFMT_ERR_USAGE, "there is no tensor %zu", index);
    reader->accepts_any_signer = waived;
    memcpy(sha256, digest.bytes, sizeof digest);
    return pfmt_error_locate(error, status, reader->input.path);
}
