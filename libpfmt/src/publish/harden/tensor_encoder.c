#include "publish/harden/tensor_encoder.h"

/* Elements at a time, so that they stay in the L2 cache. */
#define BATCH_COUNT (32 * PFMT_KIB)

typedef struct {
    double elements[BATCH_COUNT]; /* the widest type */
    uint8_t indices[BATCH_COUNT * sizeof(uint16_t)];
    uint8_t row[]; /* an original row, if the tensor is shuffled */
} buffers;

pfmt_status pfmt_recipe_make(pfmt_recipe *recipe, const pfmt_checkpoint *checkpoint, size_t index,
                             const pfmt_map *map, pfmt_survey *survey, pfmt_cpu_level cpu,
                             pfmt_error *error)
{
    const pfmt_surveyed *surveyed = &survey->tensors[index];
    pfmt_quantization quantization = surveyed->quantization;
    *recipe = (pfmt_recipe){checkpoint, index, *map};
    if (!quantization.bits)
        return PFMT_OK;

    const uint64_t count = pfmt_grid_count(&checkpoint->tensors[index], &quantization);
    const pfmt_shuffle *order = quantization.per_column ? &map->columns : &map->rows;
    pfmt_grid *grids = pfmt_arena_allocate(&survey->arena, count, sizeof *grids);
    if (!grids)
        return pfmt_fail_memory(error);
    for (uint64_t at = 0; at < count; at++) {
        const uint64_t origin = quantization.per_tensor ? 0 : pfmt_shuffle_origin(order, at);
        grids[at] = pfmt_grid_fit(&surveyed->ranges[origin], quantization.bits);
    }
    quantization.row_exponents = map->rows.exponents != NULL;
    quantization.column_exponents = map->columns.exponents != NULL;
    recipe->map = pfmt_map_unscaled(map);
    recipe->quantizer = (pfmt_quantizer){pfmt_tensor_kernels_for(cpu),
                                         map->dtype,
                                         map->view,
                                         quantization,
                                         grids,
                                         map->rows.exponents,
                                         map->columns.exponents};
    return PFMT_OK;
}

/* Fills room->elements with some elements in the stored order. */
static pfmt_status gather(const pfmt_recipe *recipe, pfmt_extent elements, buffers *room,
                          pfmt_error *error)
{
    const pfmt_map *map = &recipe->map;
    if (pfmt_map_is_identity(map))
        return pfmt_checkpoint_read(recipe->checkpoint, recipe->index, elements, room->elements,
                                    error);
    const uint64_t length = pfmt_view_row_length(&map->view);
    const size_t width = pfmt_dtype_bits(map->dtype) / 8;
    pfmt_extent run;
    for (uint64_t done = 0; done < elements.size; done += run.size) {
        run =
            pfmt_view_run(&map->view, (pfmt_extent){elements.offset + done, elements.size - done});
        const uint64_t origin = pfmt_shuffle_origin(&map->rows, run.offset / length);
        PFMT_TRY(pfmt_checkpoint_read(recipe->checkpoint, recipe->index,
                                      (pfmt_extent){origin * length, length}, room->row, error));
        PFMT_TRY(
            pfmt_map_apply(map, run, room->row, (uint8_t *)room->elements + done * width, error));
    }
    return PFMT_OK;
}

static pfmt_status store_values(const pfmt_recipe *recipe, pfmt_extent part, uint8_t *bytes,
                                buffers *room, pfmt_error *error)
{
    const pfmt_tensor *tensor = &recipe->checkpoint->tensors[recipe->index];
    const bool is_quantized = recipe->quantizer.quantization.bits != 0;
    const unsigned bits =
        is_quantized ? recipe->quantizer.quantization.bits : pfmt_dtype_bits(tensor->dtype);

    /* The part can start and end within an element, so work on whole units around it. */
    const uint64_t unit = pfmt_quantize_unit(&recipe->map.view), unit_size = unit * bits / 8;
    const uint64_t begin = part.offset / unit_size * unit;
    const uint64_t end = pfmt_divide_up(pfmt_extent_end(part), unit_size) * unit;
    const uint64_t batch_count = BATCH_COUNT - BATCH_COUNT % unit;
    const pfmt_extent wanted =
        pfmt_extent_overlap((pfmt_extent){begin, end - begin}, (pfmt_extent){0, tensor->count});
    for (uint64_t index = 0; index * batch_count < wanted.size; index++) {
        const pfmt_extent batch = pfmt_extent_piece(wanted, batch_count, index);
        PFMT_TRY(gather(recipe, batch, room, error));
        if (is_quantized)
            pfmt_quantize(&recipe->quantizer, batch, room->elements, room->indices);
        pfmt_extent_copy(part, bytes, pfmt_index_bytes(batch, bits),
                         is_quantized ? (void *)room->indices : room->elements);
    }
    return PFMT_OK;
}

pfmt_status pfmt_recipe_store(const pfmt_recipe *recipe, pfmt_extent part, uint8_t *bytes,
                              pfmt_error *error)
{
    const pfmt_tensor *tensor = &recipe->checkpoint->tensors[recipe->index];
    const pfmt_quantizer *quantizer = &recipe->quantizer;
    const bool is_shuffled = !pfmt_map_is_identity(&recipe->map);
    if (!quantizer->quantization.bits && !is_shuffled)
        return pfmt_place_read(recipe->checkpoint->locations[recipe->index].place, part, bytes,
                               error);

    const pfmt_tensor_parts parts = pfmt_tensor_parts_of(tensor, &quantizer->quantization);
    if (pfmt_extent_end(part) > parts.values.size) {
        memset(bytes, 0, part.size);
        pfmt_extent_copy(part, bytes, parts.grids, quantizer->grids);
        pfmt_extent_copy(part, bytes, parts.row_exponents, quantizer->row_exponents);
        pfmt_extent_copy(part, bytes, parts.column_exponents, quantizer->column_exponents);
    }
    buffers *room = malloc(sizeof *room + (is_shuffled ? tensor->size / recipe->map.view.rows : 0));
    const pfmt_status status =
        room ? store_values(recipe, part, bytes, room, error) : pfmt_fail_memory(error);
    free(room);
    return status;
}
