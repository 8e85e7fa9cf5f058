/* Reads the values of stored tensors and the bytes of stored files. */
#include "core/container/reader.h"

#include "core/base/memory.h"

/*
 * A quantized tensor is read and verified in batches of BATCH_COUNT elements. Each task dequantizes
 * TASK_COUNT of them.
 */
#define BATCH_COUNT (16 * PFMT_MIB)
#define TASK_COUNT (256 * PFMT_KIB)

typedef struct {
    pfmt_quantizer quantizer;
    pfmt_extent batch; /* the elements of the current batch */
    uint8_t *indices;  /* the batch's quantized indices */
    uint8_t *values;   /* the output for the whole tensor */
} tensor_loader;

static pfmt_status dequantize_piece(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)scratch, (void)error;
    const tensor_loader *loader = context;
    const pfmt_quantizer *quantizer = &loader->quantizer;
    const pfmt_extent piece = pfmt_extent_piece(loader->batch, TASK_COUNT, index);
    pfmt_dequantize(quantizer, piece,
                    loader->indices + index * TASK_COUNT * quantizer->quantization.bits / 8,
                    loader->values + piece.offset * (pfmt_dtype_bits(quantizer->dtype) / 8));
    return PFMT_OK;
}

static pfmt_status dequantize_tensor(pfmt_reader *reader, const pfmt_stored_tensor *stored,
                                     tensor_loader *loader, pfmt_error *error)
{
    const pfmt_extent all = {0, stored->info.tensor.count};
    for (uint64_t index = 0; index * BATCH_COUNT < all.size; index++) {
        loader->batch = pfmt_extent_piece(all, BATCH_COUNT, index);
        pfmt_extent bytes = pfmt_index_bytes(loader->batch, stored->quantization.bits);
        bytes.offset += stored->extent.offset;
        PFMT_TRY(pfmt_payload_read(reader, bytes, loader->indices, error));
        PFMT_TRY(pfmt_job_run(&reader->job, dequantize_piece, loader,
                              pfmt_divide_up(loader->batch.size, TASK_COUNT), 0, error));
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
    void *table_bytes = pfmt_allocate(tables.size, 1);
    tensor_loader loader = {
        .quantizer = {pfmt_tensor_kernels_for(reader->job.cpu), tensor->dtype,
                      pfmt_tensor_view(tensor), *quantization},
        .indices =
            pfmt_allocate_aligned(pfmt_min(parts.values.size, BATCH_COUNT * sizeof(uint16_t))),
        .values = values,
    };
    pfmt_status status = table_bytes && loader.indices
                             ? pfmt_payload_read(reader, tables, table_bytes, error)
                             : pfmt_fail_memory(error);
    if (status == PFMT_OK) {
        pfmt_quantizer_use_tables(&loader.quantizer, &parts, table_bytes);
        if (unscaled)
            loader.quantizer.row_exponents = loader.quantizer.column_exponents = NULL;
        status = dequantize_tensor(reader, stored, &loader, error);
    }
    free(loader.indices);
    free(table_bytes);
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
    PFMT_TRY(pfmt_reader_check_expansion(reader, error));
    pfmt_sha256 hash = {0};
    uint8_t *bytes = pfmt_allocate_aligned(pfmt_min(extent.size, BATCH_COUNT));
    pfmt_status status = bytes ? PFMT_OK : pfmt_fail_memory(error);
    pfmt_job_begin_stage(&reader->job, "hashing", extent.size);
    for (uint64_t index = 0; status == PFMT_OK && index * BATCH_COUNT < extent.size; index++) {
        const pfmt_extent batch = pfmt_extent_piece(extent, BATCH_COUNT, index);
        status = pfmt_payload_read(reader, batch, bytes, error);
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
    const bool accepted_any_signer = reader->accepts_any_signer;
    reader->accepts_any_signer = true;
    const pfmt_status status =
        pfmt_reader_tensor(reader, index)
            ? hash_extent(&digest, reader, reader->manifest.contents.tensors[index].extent, error)
            : pfmt_fail(error, PFMT_ERR_USAGE, "there is no tensor %zu", index);
    reader->accepts_any_signer = accepted_any_signer;
    memcpy(sha256, digest.bytes, sizeof digest);
    return pfmt_error_locate(error, status, reader->input.path);
}
