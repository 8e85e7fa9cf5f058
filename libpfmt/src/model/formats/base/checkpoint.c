#include "model/formats/base/checkpoint.h"

#include "text/utf8.h"

void pfmt_checkpoint_close(pfmt_checkpoint *checkpoint)
{
    for (pfmt_held_file *held = checkpoint->held; held; held = held->older)
        pfmt_input_close(&held->input);
    free(checkpoint->locations);
    free(checkpoint->tensors);
    json_decref(checkpoint->properties);
    json_decref(checkpoint->metadata);
    pfmt_arena_release(&checkpoint->names);
    pfmt_spill_close(&checkpoint->spill);
    *checkpoint = (pfmt_checkpoint){0};
}

pfmt_status pfmt_checkpoint_read(const pfmt_checkpoint *checkpoint, size_t index,
                                 pfmt_extent elements, void *values, pfmt_error *error)
{
    const size_t width = pfmt_dtype_bits(checkpoint->tensors[index].dtype) / 8;
    return pfmt_place_read(checkpoint->locations[index].place,
                           (pfmt_extent){elements.offset * width, elements.size * width}, values,
                           error);
}

pfmt_status pfmt_checkpoint_add(pfmt_checkpoint *checkpoint, const pfmt_tensor *tensor,
                                pfmt_tensor_location location, pfmt_error *error)
{
    if (checkpoint->count == PFMT_MAX_TENSORS)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "there are more than %d tensors", PFMT_MAX_TENSORS);
    if (!pfmt_is_text(pfmt_bytes_of(tensor->name)))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the name of a tensor is not UTF-8");
    size_t location_count = checkpoint->count;
    const char *name = pfmt_arena_copy(&checkpoint->names, tensor->name);
    if (!name || !PFMT_APPEND(checkpoint->locations, location_count) ||
        !PFMT_APPEND(checkpoint->tensors, checkpoint->count))
        return pfmt_fail_memory(error);
    const size_t index = checkpoint->count - 1;
    checkpoint->tensors[index] = *tensor;
    checkpoint->tensors[index].name = name;
    checkpoint->locations[index] = location;
    return PFMT_OK;
}
