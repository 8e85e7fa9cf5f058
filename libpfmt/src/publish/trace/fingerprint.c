#include "publish/trace/fingerprint.h"

#include "core/base/path.h"

#include <math.h>
#include <stdio.h>

/* Gathering stops once both minimums are reached, so that a large model is not read to its end. */
#define ENOUGH_TENSORS 16
#define ENOUGH_ELEMENTS (64 * PFMT_MIB)

/*
 * Each line (row or column) is represented by the largest in magnitude of this many of its weights.
 */
#define SAMPLES_PER_LINE 8

#define MAX_KEY_SIZE (2 * PFMT_MAX_PATH_SIZE)

typedef struct {
    uint32_t row, column;
    uint64_t tap;
    bool is_negative;
} sampled_sign;

typedef struct pfmt_tensor_fingerprint {
    const pfmt_tensor *tensor;
    const json_t *plan;
    uint8_t *negatives;  /* one sign bit per element of the original */
    sampled_sign *signs; /* the signs sampled from the leak */
    size_t sign_count;
} tensor_fingerprint;

static uint64_t origin_of(const pfmt_map *map, uint64_t row, uint64_t column)
{
    return (pfmt_shuffle_origin(&map->rows, row) * map->view.columns +
            pfmt_shuffle_origin(&map->columns, column)) *
           map->view.taps;
}

/*
 * Records the original's sign bits, and returns whether both signs occur. In every weight type, the
 * sign is the top bit of the last byte.
 */
static bool record_signs(tensor_fingerprint *self, const pfmt_map *map, const uint8_t *stored)
{
    const size_t width = pfmt_dtype_bits(map->dtype) / 8;
    uint64_t count = 0;
    for (uint64_t row = 0; row < map->view.rows; row++) {
        for (uint64_t column = 0; column < map->view.columns; column++) {
            const uint64_t origin = origin_of(map, row, column);
            for (uint64_t at = origin; at < origin + map->view.taps; at++, stored += width) {
                const unsigned is_negative = stored[width - 1] >> 7;
                self->negatives[at / 8] |= (uint8_t)(is_negative << at % 8);
                count += is_negative;
            }
        }
    }
    return count > 0 && count < self->tensor->count;
}

/*
 * Samples one sign per row or column. With more, a few channels that two layouts place alike by
 * chance would weigh so much that the scores of unrelated layouts would have a long tail.
 */
static void sample_lines(tensor_fingerprint *self, const pfmt_tensor *leaked, const uint8_t *values,
                         bool are_rows)
{
    const pfmt_view view = pfmt_tensor_view(leaked);
    const uint64_t line_count = are_rows ? view.rows : view.columns;
    const uint64_t length = leaked->count / line_count, width = pfmt_dtype_bits(leaked->dtype) / 8;
    for (uint64_t line = 0; line < line_count; line++) {
        float largest = 0, value;
        for (uint64_t sample = 0; sample < SAMPLES_PER_LINE; sample++) {
            const uint64_t position = (line + sample * length / SAMPLES_PER_LINE) % length,
                           tap = position % view.taps;
            const uint64_t row = are_rows ? line : position / view.taps;
            const uint64_t column = are_rows ? position / view.taps : line;
            pfmt_floats_convert(&value,
                                values + ((row * view.columns + column) * view.taps + tap) * width,
                                leaked->dtype, 1);
            if (fabsf(value) > largest) {
                largest = fabsf(value);
                self->signs[self->sign_count] =
                    (sampled_sign){(uint32_t)row, (uint32_t)column, tap, value < 0};
            }
        }
        self->sign_count += largest > 0;
    }
}

typedef struct {
    pfmt_fingerprint *fingerprint;
    const pfmt_tensor_source *leak;
    const pfmt_original *original;
    pfmt_name_map indices; /* maps the leak's tensor names to their indices */
} fingerprint_builder;

static pfmt_status read_original(const fingerprint_builder *self, tensor_fingerprint *item,
                                 size_t index, bool *has_both_signs, pfmt_error *error)
{
    const pfmt_original *original = self->original;
    pfmt_map map;
    uint8_t *values;
    PFMT_TRY(pfmt_kcr_map(&map, original->stored, item->tensor,
                          original->stored ? item->plan : NULL, error));
    const pfmt_status status =
        pfmt_tensor_source_load(&values, &original->tensor_source, index, error);
    *has_both_signs = status == PFMT_OK && record_signs(item, &map, values);
    free(values);
    return status;
}

static pfmt_status read_leak(const fingerprint_builder *self, tensor_fingerprint *item,
                             size_t index, pfmt_error *error)
{
    const pfmt_tensor *leaked = pfmt_tensor_source_tensor(self->leak, index);
    uint8_t *values;
    const pfmt_status status = pfmt_tensor_source_load(&values, self->leak, index, error);
    if (status == PFMT_OK && json_object_get(item->plan, "rows"))
        sample_lines(item, leaked, values, true);
    if (status == PFMT_OK && json_object_get(item->plan, "columns"))
        sample_lines(item, leaked, values, false);
    free(values);
    return status;
}

static pfmt_status add_tensor(const fingerprint_builder *self, tensor_fingerprint item,
                              size_t index, size_t leaked, pfmt_error *error)
{
    pfmt_fingerprint *fingerprint = self->fingerprint;
    const pfmt_view view = pfmt_tensor_view(item.tensor);
    const uint64_t max_signs = (json_object_get(item.plan, "rows") ? view.rows : 0) +
                               (json_object_get(item.plan, "columns") ? view.columns : 0);
    bool has_both_signs;
    item.negatives =
        pfmt_arena_allocate(&fingerprint->arena, pfmt_divide_up(item.tensor->count, 8), 1);
    item.signs = pfmt_arena_allocate(&fingerprint->arena, max_signs, sizeof *item.signs);
    if (!item.negatives || !item.signs)
        return pfmt_fail_memory(error);
    PFMT_TRY(read_original(self, &item, index, &has_both_signs, error));
    if (!has_both_signs)
        return PFMT_OK;
    PFMT_TRY(read_leak(self, &item, leaked, error));
    tensor_fingerprint *added = PFMT_APPEND(fingerprint->tensors, fingerprint->tensor_count);
    if (!added)
        return pfmt_fail_memory(error);
    *added = item;
    fingerprint->sign_count += item.sign_count;
    return PFMT_OK;
}

/* Saving a model again often adds or drops a prefix, such as "module.". */
static const char *without_prefix(const char *name)
{
    const char *dot = strchr(name, '.');
    return dot ? dot + 1 : name;
}

/*
 * Prefixes a tensor's name with its folder, because two networks of a pipeline can use the same
 * tensor name but lie in different folders.
 */
static const char *qualified_name(char key[static MAX_KEY_SIZE],
                                  const pfmt_tensor_source *tensor_source, size_t index)
{
    const char *file = pfmt_tensor_source_file(tensor_source, index);
    snprintf(key, MAX_KEY_SIZE, "%.*s\n%s", (int)((const char *)pfmt_path_name(file).data - file),
             file, pfmt_tensor_source_tensor(tensor_source, index)->name);
    return key;
}

static pfmt_status index_names(fingerprint_builder *self, pfmt_error *error)
{
    char key[MAX_KEY_SIZE];
    for (size_t index = 0; index < self->leak->count; index++) {
        const char *name = pfmt_tensor_source_tensor(self->leak, index)->name;
        if (!pfmt_name_map_has(&self->indices, without_prefix(name)))
            PFMT_TRY(pfmt_name_map_set(&self->indices, without_prefix(name), index, error));
        PFMT_TRY(pfmt_name_map_set(&self->indices, name, index, error));
        PFMT_TRY(pfmt_name_map_set(&self->indices, qualified_name(key, self->leak, index), index,
                                   error));
    }
    return PFMT_OK;
}

static bool find_leaked(const fingerprint_builder *self, size_t original, size_t *index)
{
    const pfmt_tensor *tensor = pfmt_tensor_source_tensor(&self->original->tensor_source, original);
    char key[MAX_KEY_SIZE];
    *index = pfmt_name_map_get(&self->indices,
                               qualified_name(key, &self->original->tensor_source, original));
    if (*index == PFMT_NONE)
        *index = pfmt_name_map_get(&self->indices, tensor->name);
    if (*index == PFMT_NONE)
        *index = pfmt_name_map_get(&self->indices, without_prefix(tensor->name));
    if (*index == PFMT_NONE)
        return false;
    const pfmt_tensor *leaked = pfmt_tensor_source_tensor(self->leak, *index);
    const pfmt_view view = pfmt_tensor_view(tensor), other = pfmt_tensor_view(leaked);
    return pfmt_dtype_is_number(leaked->dtype) && leaked->count == tensor->count &&
           view.rows == other.rows && view.columns == other.columns;
}

static pfmt_status gather(fingerprint_builder *self, pfmt_error *error)
{
    const pfmt_tensor_source *original = &self->original->tensor_source;
    uint64_t elements = 0;
    PFMT_TRY(index_names(self, error));
    for (size_t index = 0, leaked; index < original->count; index++) {
        const tensor_fingerprint item = {pfmt_tensor_source_tensor(original, index),
                                         json_array_get(self->original->plans, index)};
        if (self->fingerprint->tensor_count >= ENOUGH_TENSORS && elements >= ENOUGH_ELEMENTS)
            break;
        if (json_object_size(item.plan) == 0 || item.tensor->count == 0 ||
            !find_leaked(self, index, &leaked))
            continue;
        PFMT_TRY(add_tensor(self, item, index, leaked, error));
        elements += item.tensor->count;
    }
    return PFMT_OK;
}

pfmt_status pfmt_fingerprint_gather(pfmt_fingerprint *fingerprint, const pfmt_tensor_source *leak,
                                    const pfmt_original *original, pfmt_error *error)
{
    *fingerprint = (pfmt_fingerprint){0};
    fingerprint_builder self = {fingerprint, leak, original};
    const pfmt_status status = gather(&self, error);
    pfmt_name_map_release(&self.indices);
    return status;
}

void pfmt_fingerprint_release(pfmt_fingerprint *fingerprint)
{
    free(fingerprint->tensors);
    pfmt_arena_release(&fingerprint->arena);
    *fingerprint = (pfmt_fingerprint){0};
}

pfmt_status pfmt_fingerprint_score(size_t *score, const pfmt_fingerprint *fingerprint,
                                   pfmt_kcr *layout, pfmt_error *error)
{
    *score = 0;
    for (size_t index = 0; index < fingerprint->tensor_count; index++) {
        const tensor_fingerprint *item = &fingerprint->tensors[index];
        pfmt_map map;
        PFMT_TRY(pfmt_kcr_map(&map, layout, item->tensor, layout ? item->plan : NULL, error));
        for (const sampled_sign *seen = item->signs;
             seen < PFMT_END_OF(item->signs, item->sign_count); seen++) {
            const uint64_t at = origin_of(&map, seen->row, seen->column) + seen->tap;
            *score += (item->negatives[at / 8] >> at % 8 & 1) == seen->is_negative;
        }
    }
    return PFMT_OK;
}
