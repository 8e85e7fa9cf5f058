#include "model/formats/base/block_scales.h"

#define READ_SIZE (64 * PFMT_KIB)

typedef struct {
    pfmt_input input;
    pfmt_place blocks;
    pfmt_block_scales layout;
    size_t width; /* the size of one block's scales */
} scale_view;

static pfmt_status read_at(const pfmt_input *input, pfmt_extent extent, void *bytes,
                           pfmt_error *error)
{
    const scale_view *self = input->context;
    const size_t stride = self->layout.block_size;
    const uint64_t end = pfmt_divide_up(pfmt_extent_end(extent), self->width);
    uint8_t blocks[READ_SIZE];
    for (uint64_t first = extent.offset / self->width, count; first < end; first += count) {
        count = pfmt_min(end - first, READ_SIZE / stride);
        PFMT_TRY(pfmt_place_read(self->blocks, (pfmt_extent){first * stride, count * stride},
                                 blocks, error));
        /* Each scale moves to a lower address, so none is overwritten before it has moved. */
        for (size_t block = 0; block < count; block++)
            for (size_t at = 0; at < self->width; at++)
                blocks[block * self->width + at] =
                    blocks[block * stride + self->layout.offset + at];
        pfmt_extent_copy(extent, bytes, (pfmt_extent){first * self->width, count * self->width},
                         blocks);
    }
    return PFMT_OK;
}

pfmt_status pfmt_block_scales_select(pfmt_checkpoint *checkpoint, size_t index,
                                     pfmt_block_scales layout, pfmt_error *error)
{
    static const pfmt_input_kind kind = {read_at};
    pfmt_tensor *tensor = &checkpoint->tensors[index];
    scale_view *view = pfmt_arena_allocate(&checkpoint->names, 1, sizeof *view);
    const char *name = pfmt_arena_format(&checkpoint->names, "%s (scales)", tensor->name);
    if (!view || !name)
        return pfmt_fail_memory(error);
    *view = (scale_view){.blocks = checkpoint->locations[index].place,
                         layout,
                         (size_t)layout.count * pfmt_dtype_bits(layout.dtype) / 8};
    uint64_t *row = &tensor->shape[tensor->rank - 1];
    *row = *row / layout.block_size * layout.count;
    tensor->name = name;
    tensor->dtype = layout.dtype;
    PFMT_TRY(pfmt_tensor_measure(tensor, error));
    view->input = pfmt_input_of_kind(&kind, view, tensor->size, name);
    checkpoint->locations[index] = (pfmt_tensor_location){{&view->input}, index};
    return PFMT_OK;
}
