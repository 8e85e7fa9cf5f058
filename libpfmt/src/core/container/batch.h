/* Reads many ranges of the payload and of tensors together, and dequantizes them. */
#ifndef PFMT_CORE_CONTAINER_BATCH_H
#define PFMT_CORE_CONTAINER_BATCH_H

#include "core/base/memory.h"
#include "core/container/payload.h"

/*
 * Set `access`, and zero the rest. Adding a range may run what was added before, to bound the
 * memory. A buffer is filled at the latest when pfmt_batch_finish returns.
 */
typedef struct {
    pfmt_access access;
    bool is_unscaled; /* the row and column exponents of quantized tensors are not applied */

    pfmt_payload_piece *pieces;
    size_t piece_count;
    struct pfmt_batch_task *tasks;
    size_t task_count;
    uint8_t *indices; /* of the quantized ranges that wait */
    size_t indices_size;
    pfmt_arena quantizers; /* with their tables */
    const pfmt_stored_tensor *last_tensor;
    pfmt_quantizer *last_quantizer;
} pfmt_batch;

PFMT_MUST_CHECK pfmt_status pfmt_batch_add_bytes(pfmt_batch *batch, pfmt_extent extent, void *bytes,
                                                 pfmt_error *error);

/* `range` counts bytes of the tensor's values, and need not start or end with an element. */
PFMT_MUST_CHECK pfmt_status pfmt_batch_add_values(pfmt_batch *batch,
                                                  const pfmt_stored_tensor *stored,
                                                  pfmt_extent range, void *values,
                                                  pfmt_error *error);

/* Runs what still waits, unless `status` is a failure, and releases the batch. */
PFMT_MUST_CHECK pfmt_status pfmt_batch_finish(pfmt_batch *batch, pfmt_status status,
                                              pfmt_error *error);

#endif
