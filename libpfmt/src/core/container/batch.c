#include "core/container/batch.h"

#include "core/container/reader_state.h"

/* A task dequantizes this many elements. */
#define TASK_COUNT (64 * PFMT_KIB)

/* The batch runs once its indices, or its tables, take this much. */
#define MAX_WAITING_SIZE (16 * PFMT_MIB)

typedef struct pfmt_batch_task {
    const pfmt_quantizer *quantizer;
    pfmt_extent elements;
    const uint8_t *indices;
    pfmt_extent range; /* the bytes of the tensor that `values` holds */
    uint8_t *values;
} task;

static pfmt_status dequantize(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)error;
    const task *self = &((const pfmt_batch *)context)->tasks[index];
    const uint64_t width = pfmt_dtype_bits(self->quantizer->dtype) / 8;
    const pfmt_extent made = {self->elements.offset * width, self->elements.size * width};
    if (pfmt_extent_overlap(made, self->range).size == made.size) {
        pfmt_dequantize(self->quantizer, self->elements, self->indices,
                        self->values + (made.offset - self->range.offset));
    } else {
        pfmt_dequantize(self->quantizer, self->elements, self->indices, scratch);
        pfmt_extent_copy(self->range, self->values, made, scratch);
    }
    return PFMT_OK;
}

static void clear(pfmt_batch *batch)
{
    free(batch->pieces);
    free(batch->tasks);
    pfmt_arena_release(&batch->quantizers);
    *batch = (pfmt_batch){batch->access, batch->is_unscaled, .indices = batch->indices};
}

static pfmt_status run(pfmt_batch *batch, pfmt_error *error)
{
    PFMT_TRY(pfmt_access_check(batch->access, error));
    PFMT_TRY(pfmt_payload_gather(batch->access, batch->pieces, batch->piece_count, error));
    PFMT_TRY(pfmt_job_run(batch->access.job, dequantize, batch, batch->task_count,
                          TASK_COUNT * sizeof(double), error));
    clear(batch);
    return PFMT_OK;
}

pfmt_status pfmt_batch_add_bytes(pfmt_batch *batch, pfmt_extent extent, void *bytes,
                                 pfmt_error *error)
{
    if (extent.size == 0)
        return PFMT_OK;
    pfmt_payload_piece *last = batch->piece_count ? &batch->pieces[batch->piece_count - 1] : NULL;
    if (last && pfmt_extent_end(last->extent) == extent.offset &&
        last->bytes + last->extent.size == bytes) {
        last->extent.size += extent.size;
        return PFMT_OK;
    }
    return PFMT_PUSH(batch->pieces, batch->piece_count, error, (pfmt_payload_piece){extent, bytes});
}

static pfmt_status add_quantizer(pfmt_batch *batch, const pfmt_stored_tensor *stored,
                                 pfmt_error *error)
{
    const pfmt_tensor *tensor = &stored->info.tensor;
    const pfmt_tensor_parts parts = pfmt_tensor_parts_of(tensor, &stored->quantization);
    pfmt_extent tables = pfmt_tensor_tables(&parts);
    tables.offset += stored->extent.offset;
    pfmt_quantizer *quantizer = pfmt_arena_allocate(&batch->quantizers, 1, sizeof *quantizer);
    void *table_bytes = pfmt_arena_allocate(&batch->quantizers, tables.size, 1);
    if (!quantizer || !table_bytes)
        return pfmt_fail_memory(error);
    *quantizer = (pfmt_quantizer){pfmt_tensor_kernels_for(batch->access.job->cpu), tensor->dtype,
                                  pfmt_tensor_view(tensor), stored->quantization};
    pfmt_quantizer_use_tables(quantizer, &parts, table_bytes);
    if (batch->is_unscaled)
        quantizer->row_exponents = quantizer->column_exponents = NULL;
    batch->last_tensor = stored;
    batch->last_quantizer = quantizer;
    return pfmt_batch_add_bytes(batch, tables, table_bytes, error);
}

static pfmt_status add_task(pfmt_batch *batch, const pfmt_stored_tensor *stored, task wanted,
                            pfmt_error *error)
{
    pfmt_extent bytes = pfmt_index_bytes(wanted.elements, stored->quantization.bits);
    bytes.offset += stored->extent.offset;
    const bool is_new = batch->last_tensor != stored;
    if (batch->indices_size + bytes.size > MAX_WAITING_SIZE ||
        (is_new && batch->quantizers.total_size > MAX_WAITING_SIZE))
        PFMT_TRY(run(batch, error));
    if (batch->last_tensor != stored)
        PFMT_TRY(add_quantizer(batch, stored, error));
    if (!batch->indices)
        batch->indices = malloc(MAX_WAITING_SIZE);
    task *added = batch->indices ? PFMT_APPEND(batch->tasks, batch->task_count) : NULL;
    if (!added)
        return pfmt_fail_memory(error);
    uint8_t *indices = batch->indices + batch->indices_size;
    batch->indices_size += bytes.size;
    *added = (task){batch->last_quantizer, wanted.elements, indices, wanted.range, wanted.values};
    return pfmt_batch_add_bytes(batch, bytes, indices, error);
}

pfmt_status pfmt_batch_add_values(pfmt_batch *batch, const pfmt_stored_tensor *stored,
                                  pfmt_extent range, void *values, pfmt_error *error)
{
    if (!stored->quantization.bits || range.size == 0) {
        range.offset += stored->extent.offset;
        return pfmt_batch_add_bytes(batch, range, values, error);
    }
    const uint64_t width = pfmt_dtype_bits(stored->info.tensor.dtype) / 8;
    const uint64_t first = range.offset / width / PFMT_INDEX_PACK * PFMT_INDEX_PACK;
    const pfmt_extent elements = {first, pfmt_divide_up(pfmt_extent_end(range), width) - first};
    for (uint64_t index = 0; index * TASK_COUNT < elements.size; index++) {
        const task wanted = {NULL, pfmt_extent_piece(elements, TASK_COUNT, index), NULL, range,
                             values};
        PFMT_TRY(add_task(batch, stored, wanted, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_batch_finish(pfmt_batch *batch, pfmt_status status, pfmt_error *error)
{
    if (status == PFMT_OK)
        status = run(batch, error);
    clear(batch);
    free(batch->indices);
    return status;
}
