#include "review/diff/loaded.h"

/* A tensor up to this size is read once, and a larger one in windows, once for each pass. */
#define MAX_WHOLE_SIZE (64 * PFMT_MIB)
#define WINDOW_SIZE PFMT_MIB

/* Lists the steps in the original order. `grids` has one grid per channel, or is NULL. */
static pfmt_status list_steps(pfmt_steps *steps, const pfmt_channel_permutation *axis,
                              const pfmt_grid *grids, const int8_t *exponents, pfmt_error *error)
{
    if (!grids && !exponents)
        return PFMT_OK;
    steps->each = pfmt_allocate(axis->size, sizeof *steps->each);
    if (!steps->each)
        return pfmt_fail_memory(error);
    for (uint64_t place = 0; place < axis->size; place++)
        steps->each[pfmt_shuffle_origin(axis, place)] =
            ldexpf(grids ? grids[place].step : steps->common, exponents ? exponents[place] : 0);
    return PFMT_OK;
}

static pfmt_status find_steps(pfmt_loaded_tensor *loaded, const pfmt_map *map, pfmt_error *error)
{
    const pfmt_quantizer *quantizer = &loaded->source.quantizer;
    const pfmt_quantization *quantization = &quantizer->quantization;
    const bool by_column = !quantization->per_tensor && quantization->per_column,
               by_row = !quantization->per_tensor && !by_column;
    loaded->quantization = *quantization;
    loaded->row_steps.common = quantization->per_tensor ? quantizer->grids->step : 1;
    loaded->column_steps.common = 1;
    PFMT_TRY(list_steps(&loaded->row_steps, &map->rows, by_row ? quantizer->grids : NULL,
                        quantizer->row_exponents, error));
    return list_steps(&loaded->column_steps, &map->columns, by_column ? quantizer->grids : NULL,
                      quantizer->column_exponents, error);
}

/* `buffer` has room for the rows, and one more. */
static pfmt_status restore_rows(pfmt_loaded_tensor *loaded, const pfmt_map *map, pfmt_extent rows,
                                uint8_t *buffer, pfmt_error *error)
{
    const uint64_t length = pfmt_view_row_length(&map->view);
    const uint64_t size = loaded->tensor.size / map->view.rows;
    uint8_t *original = buffer + rows.size * size;
    PFMT_TRY(pfmt_values_read(
        &loaded->source, (pfmt_extent){rows.offset * length, rows.size * length}, buffer, error));
    for (uint64_t row = rows.offset; row < pfmt_extent_end(rows); row++, buffer += size) {
        const pfmt_extent place = {pfmt_shuffle_origin(&map->rows, row) * size, size};
        PFMT_TRY(pfmt_map_undo(map, row, buffer, original, error));
        if (loaded->restored.path)
            PFMT_TRY(pfmt_output_write(&loaded->restored, place, original, error));
        else
            memcpy(loaded->bytes + place.offset, original, size);
    }
    return PFMT_OK;
}

/* Fetching the rows in their original order would verify a whole chunk for each of them. */
static pfmt_status restore_layout(pfmt_loaded_tensor *loaded, const pfmt_map *map,
                                  pfmt_error *error)
{
    const pfmt_extent all = {0, map->view.rows};
    const uint64_t row_size = loaded->tensor.size / all.size;
    const uint64_t batch = pfmt_round_up(pfmt_divide_up(WINDOW_SIZE, row_size), PFMT_INDEX_PACK);
    if (loaded->capacity < loaded->tensor.count)
        PFMT_TRY(pfmt_output_create_scratch(&loaded->restored, error));
    uint8_t *buffer = pfmt_allocate_aligned((pfmt_min(batch, all.size) + 1) * row_size);
    pfmt_status status = buffer ? PFMT_OK : pfmt_fail_memory(error);
    for (uint64_t index = 0; status == PFMT_OK && index * batch < all.size; index++)
        status = restore_rows(loaded, map, pfmt_extent_piece(all, batch, index), buffer, error);
    free(buffer);

    loaded->layout_restored = true;
    if (loaded->restored.path) {
        loaded->restored_input = pfmt_output_as_input(&loaded->restored, loaded->tensor.size);
        loaded->source = (pfmt_values){.place = {&loaded->restored_input}};
    } else {
        loaded->window.size = loaded->tensor.count;
    }
    return status;
}

pfmt_status pfmt_loaded_open(pfmt_loaded_tensor *loaded, const pfmt_operand_tensors *side,
                             size_t index, pfmt_job *job, pfmt_error *error)
{
    const pfmt_values *values = &side->list.items[index];
    const pfmt_tensor *tensor = &values->tensor;
    const pfmt_view view = pfmt_tensor_view(tensor);
    const pfmt_map map = side->maps ? side->maps[index]
                                    : (pfmt_map){tensor->dtype, view, {view.rows}, {view.columns}};
    const uint64_t size = tensor->size <= MAX_WHOLE_SIZE ? tensor->size : WINDOW_SIZE;
    *loaded = (pfmt_loaded_tensor){*tensor, .source = *values, .job = job};
    if (!pfmt_dtype_is_number(tensor->dtype) && !pfmt_dtype_is_float(tensor->dtype))
        loaded->tensor =
            (pfmt_tensor){tensor->name, PFMT_U8, 1, {tensor->size}, tensor->size, tensor->size};
    loaded->width = pfmt_dtype_bits(loaded->tensor.dtype) / 8;
    loaded->capacity = size / loaded->width;
    loaded->bytes = pfmt_allocate_aligned(size);
    if (!loaded->bytes)
        return pfmt_fail_memory(error);
    if (values->quantizer.quantization.bits)
        PFMT_TRY(find_steps(loaded, &map, error));
    if (!pfmt_map_is_identity(&map) && size > 0)
        PFMT_TRY(restore_layout(loaded, &map, error));
    loaded->source.tensor = loaded->tensor;
    return PFMT_OK;
}

void pfmt_loaded_release(pfmt_loaded_tensor *loaded)
{
    pfmt_output_close(&loaded->restored);
    free(loaded->column_steps.each);
    free(loaded->row_steps.each);
    free(loaded->bytes);
    *loaded = (pfmt_loaded_tensor){0};
}

pfmt_status pfmt_loaded_check(const pfmt_loaded_tensor sides[2], pfmt_error *error)
{
    PFMT_TRY(pfmt_error_pass_on(error, sides[0].status, &sides[0].failure));
    return pfmt_error_pass_on(error, sides[1].status, &sides[1].failure);
}

/* A window starts with the element's row, if that fits, since a row is often read twice. */
static uint64_t window_start(const pfmt_loaded_tensor *loaded, uint64_t index)
{
    const pfmt_view view = pfmt_tensor_view(&loaded->tensor);
    const uint64_t length = pfmt_view_row_length(&view);
    if (loaded->capacity == loaded->tensor.count)
        return 0;
    if (length <= loaded->capacity / 2)
        index -= index % length;
    return index - index % PFMT_INDEX_PACK;
}

bool pfmt_loaded_move(pfmt_loaded_tensor *loaded, uint64_t index)
{
    if (index >= loaded->tensor.count || loaded->status != PFMT_OK)
        return false;
    const uint64_t start = window_start(loaded, index);
    const pfmt_extent window = {start, pfmt_min(loaded->capacity, loaded->tensor.count - start)};
    loaded->status = pfmt_job_advance(loaded->job, 0, &loaded->failure);
    if (loaded->status == PFMT_OK)
        loaded->status = pfmt_values_read(&loaded->source, window, loaded->bytes, &loaded->failure);
    loaded->window = loaded->status == PFMT_OK ? window : (pfmt_extent){0, 0};
    return loaded->status == PFMT_OK;
}

static const uint8_t *bytes_at(const pfmt_loaded_tensor *loaded, uint64_t index)
{
    return loaded->bytes + (index - loaded->window.offset) * loaded->width;
}

bool pfmt_loaded_are_equal(pfmt_loaded_tensor sides[2])
{
    uint64_t index = 0;
    while (pfmt_loaded_reach(&sides[0], index) && pfmt_loaded_reach(&sides[1], index)) {
        const uint64_t end =
            pfmt_min(pfmt_extent_end(sides[0].window), pfmt_extent_end(sides[1].window));
        if (memcmp(bytes_at(&sides[0], index), bytes_at(&sides[1], index),
                   (end - index) * sides->width) != 0)
            return false;
        index = end;
    }
    return index == sides->tensor.count;
}
