#include "audit/side.h"

#include "checkpoint/format.h"
#include "harden/seed.h"

#include <math.h>

static pfmt_status open_container(pfmt_side *side, const char *path, pfmt_job *job,
                                  pfmt_error *error)
{
    struct stat state;
    if (stat(path, &state) != 0 || !S_ISREG(state.st_mode))
        return PFMT_ERR_UNKNOWN_FORMAT;
    PFMT_TRY(pfmt_input_open(&side->input, path, error));
    PFMT_TRY(pfmt_reader_examine(&side->reader, &side->input, NULL, &job->runtime, error));
    PFMT_TRY(pfmt_expose(&side->exposed, side->reader, error));
    if (side->reader->damage.found)
        pfmt_job_notice(job, "%s is damaged, and is compared as it was signed", path);
    return PFMT_OK;
}

static void notice_unlisted(const pfmt_source *source, const char *path, pfmt_job *job)
{
    uint64_t listed = 0;
    for (size_t index = 0; index < source->checkpoint.count; index++)
        if (pfmt_dtype_is_weight(source->checkpoint.tensors[index].dtype))
            listed += source->checkpoint.tensors[index].count;
    if (source->onnx.model)
        pfmt_job_notice(
            job, "%s: its graph is not compared, nor the %ju floats that are part of it", path,
            (uintmax_t)(source->onnx.float_count - pfmt_min(listed, source->onnx.float_count)));
}

static pfmt_status open_side(pfmt_side *side, const char *path, const char *weights, pfmt_job *job,
                             pfmt_error *error)
{
    pfmt_source *source = &side->source;
    struct stat state;
    const pfmt_status status = open_container(side, path, job, error);
    if (status != PFMT_OK && status != PFMT_ERR_UNKNOWN_FORMAT)
        return status;
    if (side->reader && side->reader->manifest.model.hardened) {
        side->list = &side->exposed.list;
        return pfmt_expose_tensors(&side->exposed, side->reader, error);
    }
    if (side->reader) {
        if (side->exposed.tree.file_count == 0)
            return pfmt_fail(error, PFMT_ERR_UNKNOWN_FORMAT, "it holds no file");
        source->tree = side->exposed.tree;
        source->checkpoint.spill.source_size = side->input.size;
        side->exposed.tree = (pfmt_tree){0};
        weights = source->tree.file_count == 1 ? source->tree.files->name : weights;
    } else if (weights && stat(path, &state) == 0 && S_ISREG(state.st_mode) &&
               pfmt_format_claim(path)) {
        weights = NULL; /* it is meant for the other side */
    }
    source->takes_gguf = true;
    side->list = &side->own;
    PFMT_TRY(pfmt_source_fill(source, path, weights, job, error));
    notice_unlisted(source, path, job);
    return pfmt_values_of_checkpoint(&side->own, &source->checkpoint, error);
}

pfmt_status pfmt_side_open(pfmt_side *side, const char *path, const char *weights, pfmt_job *job,
                           pfmt_error *error)
{
    return pfmt_error_locate(error, open_side(side, path, weights, job, error), path);
}

void pfmt_side_close(pfmt_side *side)
{
    free(side->maps);
    pfmt_kcr_release(&side->kcr);
    pfmt_value_list_release(&side->own);
    pfmt_source_close(&side->source);
    pfmt_exposed_release(&side->exposed);
    pfmt_reader_free(side->reader);
    pfmt_input_close(&side->input);
    *side = (pfmt_side){0};
}

pfmt_status pfmt_side_undo_kcr(pfmt_side *side, const pfmt_key *key, pfmt_error *error)
{
    PFMT_TRY(pfmt_error_locate(error,
                               pfmt_kcr_derive(&side->kcr, side->reader->manifest.json, key, error),
                               side->input.path));
    side->maps = pfmt_allocate(side->list->count, sizeof *side->maps);
    if (!side->maps)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < side->list->count; index++) {
        pfmt_values *values = &side->list->items[index];
        pfmt_map *map = &side->maps[index];
        PFMT_TRY(pfmt_error_about(
            error, pfmt_kcr_map(map, &side->kcr, &values->tensor, values->plan, error), "tensor",
            values->tensor.name));
        /* A quantized tensor keeps its scalings apart from its values. */
        values->quantizer.row_exponents = values->quantizer.column_exponents = NULL;
        if (values->quantizer.quantization.bits)
            *map = pfmt_map_unscaled(map);
    }
    return PFMT_OK;
}

pfmt_status pfmt_side_check_unchanged(const pfmt_side *side, pfmt_error *error)
{
    return side->reader ? pfmt_input_check_unchanged(&side->input, &side->input.opened, error)
                        : pfmt_source_check_unchanged(&side->source, error);
}

/* `grids` has one for each place of the axis, or is NULL. */
static float *list_steps(const pfmt_shuffle *axis, const pfmt_grid *grids, const int8_t *exponents,
                         float common)
{
    float *steps = pfmt_allocate(axis->size, sizeof *steps);
    for (uint64_t place = 0; steps && place < axis->size; place++)
        steps[pfmt_shuffle_origin(axis, place)] =
            ldexpf(grids ? grids[place].step : common, exponents ? exponents[place] : 0);
    return steps;
}

static pfmt_status find_steps(pfmt_loaded *loaded, const pfmt_quantizer *quantizer,
                              const pfmt_map *map, pfmt_error *error)
{
    const pfmt_quantization *how = &quantizer->quantization;
    const bool by_column = !how->per_tensor && how->per_column,
               by_row = !how->per_tensor && !by_column;
    loaded->quantization = *how;
    loaded->row_steps =
        list_steps(&map->rows, by_row ? quantizer->grids : NULL, quantizer->row_exponents,
                   how->per_tensor ? quantizer->grids->step : 1);
    loaded->column_steps = list_steps(&map->columns, by_column ? quantizer->grids : NULL,
                                      quantizer->column_exponents, 1);
    return loaded->row_steps && loaded->column_steps ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status move_back(pfmt_loaded *loaded, const pfmt_map *map, pfmt_error *error)
{
    const uint64_t row_size = loaded->tensor.size / map->view.rows;
    uint8_t *stored = loaded->bytes;
    loaded->bytes = pfmt_allocate_aligned(loaded->tensor.size);
    loaded->was_moved = true;
    pfmt_status status = loaded->bytes ? PFMT_OK : pfmt_fail_memory(error);
    for (uint64_t row = 0; status == PFMT_OK && row < map->view.rows; row++)
        status =
            pfmt_map_undo(map, row, stored + row * row_size,
                          loaded->bytes + pfmt_shuffle_origin(&map->rows, row) * row_size, error);
    free(stored);
    return status;
}

pfmt_status pfmt_side_load(pfmt_loaded *loaded, const pfmt_side *side, size_t index,
                           pfmt_error *error)
{
    const pfmt_values *values = &side->list->items[index];
    const pfmt_tensor *tensor = &values->tensor;
    const pfmt_view view = pfmt_tensor_view(tensor);
    const pfmt_map map = side->maps ? side->maps[index]
                                    : (pfmt_map){tensor->dtype, view, {view.rows}, {view.columns}};
    *loaded = (pfmt_loaded){*tensor, pfmt_allocate_aligned(tensor->size),
                            pfmt_dtype_bits(tensor->dtype) / 8};
    if (!loaded->bytes)
        return pfmt_fail_memory(error);
    if (!pfmt_dtype_is_number(tensor->dtype) && !pfmt_dtype_is_float(tensor->dtype)) {
        loaded->tensor =
            (pfmt_tensor){tensor->name, PFMT_U8, 1, {tensor->size}, tensor->size, tensor->size};
        loaded->width = 1;
    }
    PFMT_TRY(pfmt_values_read(values, (pfmt_extent){0, tensor->count}, loaded->bytes, error));
    if (values->quantizer.quantization.bits)
        PFMT_TRY(find_steps(loaded, &values->quantizer, &map, error));
    return pfmt_map_is_identity(&map) ? PFMT_OK : move_back(loaded, &map, error);
}

void pfmt_loaded_release(pfmt_loaded *loaded)
{
    free(loaded->column_steps);
    free(loaded->row_steps);
    free(loaded->bytes);
    *loaded = (pfmt_loaded){0};
}
