#include "model/formats/base/values.h"

#define BATCH_COUNT (16 * PFMT_KIB)

pfmt_status pfmt_value_list_add(pfmt_value_list *list, pfmt_values values, pfmt_error *error)
{
    if (list->count == PFMT_MAX_TENSORS)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "there are more than %d tensors", PFMT_MAX_TENSORS);
    if (!PFMT_APPEND(list->items, list->count))
        return pfmt_fail_memory(error);
    list->items[list->count - 1] = values;
    return PFMT_OK;
}

void pfmt_value_list_release(pfmt_value_list *list)
{
    free(list->items);
    pfmt_arena_release(&list->tables);
    *list = (pfmt_value_list){0};
}

pfmt_status pfmt_values_of_checkpoint(pfmt_value_list *list, const pfmt_checkpoint *checkpoint,
                                      pfmt_error *error)
{
    for (size_t index = 0; index < checkpoint->count; index++) {
        const pfmt_tensor_location *location = &checkpoint->locations[index];
        const pfmt_values values = {checkpoint->tensors[index], location->place,
                                    location->encoding,         location->owner != index,
                                    .beside = location->beside, location->data_file};
        if (values.tensor.size == 0 || values.data_file ||
            location->place.offset + values.tensor.size <= location->place.input->size)
            PFMT_TRY(pfmt_value_list_add(list, values, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_values_read(const pfmt_values *values, pfmt_extent elements, void *bytes,
                             pfmt_error *error)
{
    const unsigned bits = values->quantizer.quantization.bits;
    const unsigned width = pfmt_dtype_bits(values->tensor.dtype);
    uint8_t indices[BATCH_COUNT * sizeof(uint16_t)];
    if (!bits)
        return pfmt_place_read(values->place, pfmt_index_bytes(elements, width), bytes, error);
    for (uint64_t index = 0; index * BATCH_COUNT < elements.size; index++) {
        const pfmt_extent batch = pfmt_extent_piece(elements, BATCH_COUNT, index);
        PFMT_TRY(pfmt_place_read(values->place, pfmt_index_bytes(batch, bits), indices, error));
        pfmt_dequantize(&values->quantizer, batch, indices,
                        (uint8_t *)bytes + index * BATCH_COUNT * width / 8);
    }
    return PFMT_OK;
}
