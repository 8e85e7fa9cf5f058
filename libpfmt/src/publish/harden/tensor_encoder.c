#include "publish/harden/tensor_encoder.h"

/* The number of elements per batch, chosen so that a batch stays in the L2 cache. */
#define BATCH_COUNT (32 * PFMT_KIB)

typedef struct {
    double elements[BATCH_COUNT]; /* double is the widest element type */
    uint8_t indices[BATCH_COUNT * sizeof(uint16_t)];
    uint8_t row[]; /* an original row, if the tensor is shuffled */
} buffers;

pfmt_status pfmt_tensor_encoder_init(pfmt_tensor_encoder *encoder,
                                     const pfmt_checkpoint *checkpoint, size_t index,
                                     const pfmt_map *map, pfmt_survey *survey, pfmt_cpu_level cpu,
                                     pfmt_error *error)
{
    const pfmt_tensor_survey *surveyed = &survey->tensors[index];
    pfmt_quantization quantization = surveyed->quantization;
    *encoder = (pfmt_tensor_encoder){checkpoint, index, *map};
    if (!quantization.bits)
        return PFMT_OK;

    const uint64_t count = pfmt_grid_count(&checkpoint->tensors[index], &quantization);
    const pfmt_channel_permutation *order = quantization.per_column ? &map->columns : &map->rows;
    pfmt_grid *grids = pfmt_arena_allocate(&survey->arena, count, sizeof *grids);
    if (!grids)
        return pfmt_fail_memory(error);
    for (uint64_t at = 0; at < count; at++) {
        const uint64_t origin = quantization.per_tensor ? 0 : pfmt_shuffle_origin(order, at);
        grids[at] = pfmt_grid_fit(&surveyed->ranges[origin], quantization.bits);
    }
    quantization.row_exponents = map->rows.exponents != NULL;
    quantization.column_exponents = map->columns.exponents != NULL;
    encoder->map = pfmt_map_unscaled(map);
    encoder->quantizer = (pfmt_quantizer){pfmt_tensor_kernels_for(cpu),
                                          map->dtype,
                                          map->view,
                                          quantization,
                                          grids,
                                          map->rows.exponents,
                                          map->columns.exponents};
    return PFMT_OK;
}

/* Fills scratch->elements with the range `elements` of the tensor, in the stored order. */
static pfmt_status gather(const pfmt_tensor_encoder *encoder, pfmt_extent elements,
                          buffers *scratch, pfmt_error *error)
{
    const pfmt_map *map = &encoder->map;
    if (pfmt_map_is_identity(map))
        return pfmt_checkpoint_read(encoder->checkpoint, encoder->index, elements,
                                    scratch->elements, error);
    const uint64_t length = pfmt_view_row_length(&map->view);
    const size_t width = pfmt_dtype_bits(map->dtype) / 8;
    pfmt_extent run;
    for (uint64_t done = 0; done < elements.size; done += run.size) {
        run =
            pfmt_view_run(&map->view, (pfmt_extent){elements.offset + done, elements.size - done});
        const uint64_t origin = pfmt_shuffle_origin(&map->rows, run.offset / length);
        PFMT_TRY(pfmt_checkpoint_read(encoder->checkpoint, encoder->index,
                                      (pfmt_extent){origin * length, length}, scratch->row, error));
        PFMT_TRY(pfmt_map_apply(map, run, scratch->row, (uint8_t *)scratch->elements + done * width,
                                error));
    }
    return PFMT_OK;
}

static pfmt_status encode_values(const pfmt_tensor_encoder *encoder, pfmt_extent part,
                                 uint8_t *bytes, buffers *scratch, pfmt_error *error)
{
    const pfmt_tensor *tensor = &encoder->checkpoint->tensors[encoder->index];
    const bool is_quantized = encoder->quantizer.quantization.bits != 0;
    const unsigned bits =
        is_quantized ? encoder->quantizer.quantization.bits : pfmt_dtype_bits(tensor->dtype);

    /* `part` can start and end inside an element, so encode the whole units that cover it. */
    const uint64_t unit = pfmt_quantize_unit(&encoder->map.view), unit_size = unit * bits / 8;
    const uint64_t begin = part.offset / unit_size * unit;
    const uint64_t end = pfmt_divide_up(pfmt_extent_end(part), unit_size) * unit;
    const uint64_t batch_count = BATCH_COUNT - BATCH_COUNT % unit;
    const pfmt_extent wanted =
        pfmt_extent_overlap((pfmt_extent){begin, end - begin}, (pfmt_extent){0, tensor->count});
    for (uint64_t index = 0; index * batch_count < wanted.size; index++) {
        const pfmt_extent batch = pfmt_extent_piece(wanted, batch_count, index);
        PFMT_TRY(gather(encoder, batch, scratch, error));
        if (is_quantized)
            pfmt_quantize(&encoder->quantizer, batch, scratch->elements, scratch->indices);
        pfmt_extent_copy(part, bytes, pfmt_index_bytes(batch, bits),
                         is_quantized ? (void *)scratch->indices : scratch->elements);
    }
    return PFMT_OK;
}

pfmt_status pfmt_tensor_encoder_encode(const pfmt_tensor_encoder *encoder, pfmt_extent part,
                                       uint8_t *bytes, pfmt_error *error)
{
    const pfmt_tensor *tensor = &encoder->checkpoint->tensors[encoder->index];
    const pfmt_quantizer *quantizer = &encoder->quantizer;
    const bool is_shuffled = !pfmt_map_is_identity(&encoder->map);
    if (!quantizer->quantization.bits && !is_shuffled)
        return pfmt_place_read(encoder->checkpoint->locations[encoder->index].place, part, bytes,
                               error);

    const pfmt_tensor_parts parts = pfmt_tensor_parts_of(tensor, &quantizer->quantization);
    if (pfmt_extent_end(part) > parts.values.size) {
        memset(bytes, 0, part.size);
        pfmt_extent_copy(part, bytes, parts.grids, quantizer->grids);
        pfmt_extent_copy(part, bytes, parts.row_exponents, quantizer->row_exponents);
        pfmt_extent_copy(part, bytes, parts.column_exponents, quantizer->column_exponents);
    }
    buffers *scratch =
        malloc(sizeof *scratch + (is_shuffled ? tensor->size / encoder->map.view.rows : 0));
    const pfmt_status status =
        scratch ? encode_values(encoder, part, bytes, scratch, error) : pfmt_fail_memory(error);
    free(scratch);
    return status;
}
