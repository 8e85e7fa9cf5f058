#include "trace/fingerprint.h"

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

typedef enum {
    ELEMENTS,
    ROWS,
    COLUMNS,
} signed_things;

typedef struct pfmt_tensor_fingerprint {
    const pfmt_tensor *tensor;
    const json_t *plan;
    signed_things things;
    uint8_t *negatives;  /* one sign bit for each of the original's things */
    sampled_sign *signs; /* the signs sampled from the leak */
    size_t sign_count;
} tensor_fingerprint;

static uint64_t origin_of(const pfmt_map *map, uint64_t row, uint64_t column)
{
    return (pfmt_shuffle_origin(&map->rows, row) * map->view.columns +
            pfmt_shuffle_origin(&map->columns, column)) *
           map->view.taps;
}

static size_t count_agreeing(const tensor_fingerprint *self, const pfmt_map *map)
{
    size_t count = 0;
    for (const sampled_sign *seen = self->signs; seen < PFMT_END_OF(self->signs, self->sign_count);
         seen++) {
        const uint64_t at = self->things == ROWS ? pfmt_shuffle_origin(&map->rows, seen->row)
                            : self->things == COLUMNS
                                ? pfmt_shuffle_origin(&map->columns, seen->column)
                                : origin_of(map, seen->row, seen->column) + seen->tap;
        count += (self->negatives[at / 8] >> at % 8 & 1) == seen->is_negative;
    }
    return count;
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

/* Sets `leans_negative[i]` if line i has more negative weights than the mean of all lines. */
static pfmt_status weigh_lines(bool *leans_negative, const pfmt_tensor *tensor,
                               const uint8_t *values, bool are_rows, pfmt_error *error)
{
    const pfmt_view view = pfmt_tensor_view(tensor);
    const uint64_t length = pfmt_view_row_length(&view),
                   count = are_rows ? view.rows : view.columns;
    float *numbers = pfmt_allocate(length, sizeof *numbers);
    int64_t *sums = pfmt_allocate(count, sizeof *sums), total = 0;
    const bool allocated = numbers && sums;
    for (uint64_t row = 0; allocated && row < view.rows; row++) {
        pfmt_floats_convert(numbers, values + row * length * pfmt_dtype_bits(tensor->dtype) / 8,
                            tensor->dtype, length);
        for (uint64_t at = 0; at < length; at++) {
            const int sign = (numbers[at] > 0) - (numbers[at] < 0);
            sums[are_rows ? row : at / view.taps] += sign;
            total += sign;
        }
    }
    for (uint64_t line = 0; allocated && line < count; line++)
        leans_negative[line] = sums[line] * (int64_t)count < total;
    free(sums);
    free(numbers);
    return allocated ? PFMT_OK : pfmt_fail_memory(error);
}

typedef struct {
    pfmt_fingerprint *fingerprint;
    const pfmt_tensor_input *leak;
    pfmt_original *original;
    pfmt_sign_kind kind;
    bool *is_counted;      /* for each group, whether `log_layout_count` has it */
    pfmt_name_map indices; /* maps the leak's tensor names to their indices */
} fingerprint_builder;

/* One tensor, as the original and the leak have it. */
typedef struct {
    const pfmt_tensor *tensor, *leaked;
    const json_t *plan;
    pfmt_map stored; /* the layout of `values` */
    uint8_t *values, *leaked_values;
} tensor_pair;

/* A group of n channels has (n - 1)! cyclic permutations. */
static void count_layouts(const fingerprint_builder *self, const json_t *spans)
{
    const json_t *groups = json_object_get(self->original->settings, "groups");
    for (size_t index = 0; index < json_array_size(spans); index++) {
        const json_t *span = json_array_get(spans, index), *group = json_object_get(span, "group");
        const size_t number = (size_t)json_integer_value(group);
        count_layouts(self, json_object_get(span, "outer"));
        count_layouts(self, json_object_get(span, "inner"));
        if (!group || number >= json_array_size(groups) || self->is_counted[number])
            continue;
        self->is_counted[number] = true;
        self->fingerprint->log_layout_count += lgamma_r(
            fmax(1, json_number_value(json_object_get(json_array_get(groups, number), "size"))),
            &(int){0});
    }
}

static pfmt_status keep(const fingerprint_builder *self, const tensor_fingerprint *item,
                        pfmt_error *error)
{
    pfmt_fingerprint *fingerprint = self->fingerprint;
    PFMT_TRY(PFMT_PUSH(fingerprint->items, fingerprint->item_count, error, *item));
    fingerprint->sign_count += item->sign_count;
    if (item->things != COLUMNS)
        count_layouts(self, json_object_get(item->plan, "rows"));
    if (item->things != ROWS)
        count_layouts(self, json_object_get(item->plan, "columns"));
    return PFMT_OK;
}

static pfmt_status add_weights(const fingerprint_builder *self, const tensor_pair *pair,
                               pfmt_error *error)
{
    pfmt_arena *arena = &self->fingerprint->arena;
    const uint64_t rows = json_object_get(pair->plan, "rows") ? pair->stored.view.rows : 0;
    const uint64_t columns = json_object_get(pair->plan, "columns") ? pair->stored.view.columns : 0;
    tensor_fingerprint item = {
        pair->tensor, pair->plan, ELEMENTS,
        pfmt_arena_allocate(arena, pfmt_divide_up(pair->tensor->count, 8), 1),
        pfmt_arena_allocate(arena, rows + columns, sizeof *item.signs)};
    if (!item.negatives || !item.signs)
        return pfmt_fail_memory(error);
    if (!record_signs(&item, &pair->stored, pair->values))
        return PFMT_OK;
    if (rows)
        sample_lines(&item, pair->leaked, pair->leaked_values, true);
    if (columns)
        sample_lines(&item, pair->leaked, pair->leaked_values, false);
    return keep(self, &item, error);
}

/* Lines that lie as the original's do are left out: the leak's form of KCR does not move them. */
static pfmt_status add_lines(const fingerprint_builder *self, const tensor_pair *pair,
                             signed_things things, pfmt_error *error)
{
    pfmt_arena *arena = &self->fingerprint->arena;
    const bool are_rows = things == ROWS;
    const pfmt_channel_permutation *stored = are_rows ? &pair->stored.rows : &pair->stored.columns;
    if (!json_object_get(pair->plan, are_rows ? "rows" : "columns"))
        return PFMT_OK;
    bool *leans_negative = pfmt_arena_allocate(arena, stored->size, sizeof *leans_negative);
    tensor_fingerprint item = {pair->tensor,
                               pair->plan,
                               things,
                               pfmt_arena_allocate(arena, pfmt_divide_up(stored->size, 8), 1),
                               pfmt_arena_allocate(arena, stored->size, sizeof *item.signs),
                               stored->size};
    if (!leans_negative || !item.negatives || !item.signs)
        return pfmt_fail_memory(error);
    PFMT_TRY(weigh_lines(leans_negative, pair->tensor, pair->values, are_rows, error));
    for (uint64_t line = 0; line < stored->size; line++) {
        const uint64_t origin = pfmt_shuffle_origin(stored, line);
        item.negatives[origin / 8] |= (uint8_t)(leans_negative[line] << origin % 8);
    }
    PFMT_TRY(weigh_lines(leans_negative, pair->leaked, pair->leaked_values, are_rows, error));
    for (uint32_t line = 0; line < stored->size; line++)
        item.signs[line] = (sampled_sign){line, line, .is_negative = leans_negative[line]};
    const bool is_in_place = 4 * count_agreeing(&item, &(pfmt_map){0}) > 3 * item.sign_count;
    return is_in_place ? PFMT_OK : keep(self, &item, error);
}

static pfmt_status compare(const fingerprint_builder *self, tensor_pair *pair, size_t index,
                           size_t leaked, pfmt_error *error)
{
    pfmt_original *original = self->original;
    PFMT_TRY(pfmt_kcr_map(&pair->stored, &original->stored, pair->tensor,
                          original->tensor_input.reader ? pair->plan : NULL, error));
    PFMT_TRY(pfmt_tensor_input_load(&pair->values, &original->tensor_input, index, error));
    PFMT_TRY(pfmt_tensor_input_load(&pair->leaked_values, self->leak, leaked, error));
    if (self->kind == PFMT_SIGNS_OF_WEIGHTS)
        return add_weights(self, pair, error);
    PFMT_TRY(add_lines(self, pair, ROWS, error));
    return add_lines(self, pair, COLUMNS, error);
}

static pfmt_status add_tensor(const fingerprint_builder *self, size_t index, size_t leaked,
                              pfmt_error *error)
{
    const size_t count_before = self->fingerprint->item_count;
    tensor_pair pair = {pfmt_tensor_input_tensor(&self->original->tensor_input, index),
                        pfmt_tensor_input_tensor(self->leak, leaked),
                        json_array_get(self->original->plans, index)};
    const pfmt_status status = compare(self, &pair, index, leaked, error);
    self->fingerprint->tensor_count += self->fingerprint->item_count > count_before;
    free(pair.leaked_values);
    free(pair.values);
    return status;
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
                                  const pfmt_tensor_input *tensor_input, size_t index)
{
    const char *file = pfmt_tensor_input_file(tensor_input, index);
    snprintf(key, MAX_KEY_SIZE, "%.*s\n%s", (int)((const char *)pfmt_path_name(file).data - file),
             file, pfmt_tensor_input_tensor(tensor_input, index)->name);
    return key;
}

static pfmt_status index_names(fingerprint_builder *self, pfmt_error *error)
{
    char key[MAX_KEY_SIZE];
    for (size_t index = 0; index < self->leak->count; index++) {
        const char *name = pfmt_tensor_input_tensor(self->leak, index)->name;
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
    const pfmt_tensor *tensor = pfmt_tensor_input_tensor(&self->original->tensor_input, original);
    char key[MAX_KEY_SIZE];
    *index = pfmt_name_map_get(&self->indices,
                               qualified_name(key, &self->original->tensor_input, original));
    if (*index == PFMT_NONE)
        *index = pfmt_name_map_get(&self->indices, tensor->name);
    if (*index == PFMT_NONE)
        *index = pfmt_name_map_get(&self->indices, without_prefix(tensor->name));
    if (*index == PFMT_NONE)
        return false;
    const pfmt_tensor *leaked = pfmt_tensor_input_tensor(self->leak, *index);
    const pfmt_view view = pfmt_tensor_view(tensor), other = pfmt_tensor_view(leaked);
    return pfmt_dtype_is_number(leaked->dtype) && leaked->count == tensor->count &&
           view.rows == other.rows && view.columns == other.columns;
}

static pfmt_status gather(fingerprint_builder *self, pfmt_error *error)
{
    const pfmt_tensor_input *original = &self->original->tensor_input;
    uint64_t elements = 0;
    PFMT_TRY(index_names(self, error));
    for (size_t index = 0, leaked; index < original->count; index++) {
        const uint64_t count = pfmt_tensor_input_tensor(original, index)->count;
        if (self->fingerprint->tensor_count >= ENOUGH_TENSORS && elements >= ENOUGH_ELEMENTS)
            break;
        if (json_object_size(json_array_get(self->original->plans, index)) == 0 || count == 0 ||
            !find_leaked(self, index, &leaked))
            continue;
        PFMT_TRY(add_tensor(self, index, leaked, error));
        elements += count;
    }
    return PFMT_OK;
}

pfmt_status pfmt_fingerprint_gather(pfmt_fingerprint *fingerprint, const pfmt_tensor_input *leak,
                                    pfmt_original *original, pfmt_sign_kind kind, pfmt_error *error)
{
    *fingerprint = (pfmt_fingerprint){0};
    const size_t group_count = json_array_size(json_object_get(original->settings, "groups"));
    fingerprint_builder self = {fingerprint, leak, original, kind,
                                pfmt_allocate(group_count, sizeof(bool))};
    const pfmt_status status = self.is_counted ? gather(&self, error) : pfmt_fail_memory(error);
    free(self.is_counted);
    pfmt_name_map_release(&self.indices);
    return status;
}

void pfmt_fingerprint_release(pfmt_fingerprint *fingerprint)
{
    free(fingerprint->items);
    pfmt_arena_release(&fingerprint->arena);
    *fingerprint = (pfmt_fingerprint){0};
}

pfmt_status pfmt_fingerprint_score(size_t *score, const pfmt_fingerprint *fingerprint,
                                   pfmt_kcr *layout, pfmt_error *error)
{
    *score = 0;
    for (size_t index = 0; index < fingerprint->item_count; index++) {
        const tensor_fingerprint *item = &fingerprint->items[index];
        pfmt_map map;
        PFMT_TRY(pfmt_kcr_map(&map, layout, item->tensor, layout ? item->plan : NULL, error));
        *score += count_agreeing(item, &map);
    }
    return PFMT_OK;
}
