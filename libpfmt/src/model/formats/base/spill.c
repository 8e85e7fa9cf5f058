#include "model/formats/base/spill.h"

#include "core/tensor/tensor.h"

#include <stdlib.h>

#define BASE_BUDGET PFMT_GIB
#define EXPANSION_FACTOR 32
#define BUFFER_SIZE (64 * PFMT_KIB)

void pfmt_spill_close(pfmt_spill *spill)
{
    pfmt_output_close(&spill->output);
}

pfmt_status pfmt_spill_charge(pfmt_spill *spill, uint64_t size, pfmt_error *error)
{
    const uint64_t budget =
        BASE_BUDGET + EXPANSION_FACTOR * pfmt_min(spill->source_size, PFMT_MAX_PAYLOAD_SIZE);
    if (size > budget - spill->charged)
        return pfmt_fail(error, PFMT_ERR_LIMIT,
                         "the file expands to more than 1 GiB plus %d times its size",
                         EXPANSION_FACTOR);
    spill->charged += size;
    return PFMT_OK;
}

pfmt_status pfmt_spill_append(pfmt_spill *spill, pfmt_bytes bytes, pfmt_error *error)
{
    if (!spill->output.path)
        PFMT_TRY(pfmt_output_create_scratch(&spill->output, error));
    const pfmt_extent place = {spill->written.size, bytes.size};
    spill->written = pfmt_output_as_input(&spill->output, pfmt_extent_end(place));
    return pfmt_output_write(&spill->output, place, bytes.data, error);
}

/* Moves to the next element in row-major order, and returns its offset in elements. */
static uint64_t next_element(const pfmt_tensor *tensor, const uint64_t *strides, uint64_t *position,
                             uint64_t offset)
{
    for (unsigned axis = tensor->rank; axis-- > 0;) {
        if (++position[axis] < tensor->shape[axis])
            return offset + strides[axis];
        offset -= (tensor->shape[axis] - 1) * strides[axis];
        position[axis] = 0;
    }
    return offset;
}

static pfmt_status gather(pfmt_spill *spill, const pfmt_tensor *tensor, const uint64_t *strides,
                          const uint8_t *source, pfmt_error *error)
{
    const size_t width = pfmt_dtype_bits(tensor->dtype) / 8;
    uint8_t buffer[BUFFER_SIZE];
    uint64_t position[PFMT_MAX_RANK] = {0}, offset = 0;
    for (uint64_t done = 0; done < tensor->size; done += sizeof buffer) {
        const size_t size = pfmt_min(sizeof buffer, tensor->size - done);
        for (size_t at = 0; at < size; at += width) {
            memcpy(buffer + at, source + offset * width, width);
            offset = next_element(tensor, strides, position, offset);
        }
        PFMT_TRY(pfmt_spill_append(spill, (pfmt_bytes){buffer, size}, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_spill_gather(pfmt_spill *spill, pfmt_place *place, const pfmt_tensor *tensor,
                              const uint64_t *strides, uint64_t span, pfmt_error *error)
{
    /* The whole span is read, so the bytes between the elements count against the budget too. */
    PFMT_TRY(pfmt_spill_charge(spill, span > tensor->size ? span - tensor->size : 0, error));
    uint8_t *bytes = malloc(span);
    pfmt_status status = bytes ? pfmt_place_read(*place, (pfmt_extent){0, span}, bytes, error)
                               : pfmt_fail_memory(error);
    *place = pfmt_spill_end(spill);
    if (status == PFMT_OK)
        status = gather(spill, tensor, strides, bytes, error);
    free(bytes);
    return status;
}
