#include "model/kcr/kcr.h"

#include "model/kcr/plan.h"

#include <sodium.h>

/* The random words that the keystream supplies for one channel. */
typedef struct {
    uint64_t swap;
    uint64_t exponent;
} channel_random;

static bool allocate_shuffle(pfmt_channel_permutation *shuffle, pfmt_kcr *kcr, uint64_t size)
{
    *shuffle =
        (pfmt_channel_permutation){size, pfmt_arena_allocate(&kcr->arena, size, sizeof(uint32_t)),
                                   pfmt_arena_allocate(&kcr->arena, size, sizeof(int8_t))};
    for (uint32_t index = 0; shuffle->origins && index < size; index++)
        shuffle->origins[index] = index;
    return shuffle->origins && shuffle->exponents;
}

static pfmt_status draw_group(const pfmt_channel_permutation *group, uint64_t number,
                              const uint8_t *seed, uint64_t spread, pfmt_error *error)
{
    uint8_t nonce[crypto_stream_chacha20_ietf_NONCEBYTES] = {0};
    channel_random *randoms = pfmt_allocate(group->size, sizeof *randoms);
    if (!randoms)
        return pfmt_fail_memory(error);
    pfmt_store_le(nonce, sizeof number, number);
    crypto_stream_chacha20_ietf((uint8_t *)randoms, group->size * sizeof *randoms, nonce, seed);

    /* Sattolo's shuffle makes one cycle, so no channel keeps its place. */
    for (uint64_t index = 1; index < group->size; index++) {
        const uint64_t other = randoms[index].swap % index;
        group->origins[index] = group->origins[other];
        group->origins[other] = (uint32_t)index;
    }
    for (uint64_t index = 0; index < group->size; index++)
        group->exponents[index] =
            (int8_t)((int)(randoms[index].exponent % (2 * spread + 1)) - (int)spread);
    sodium_memzero(randoms, group->size * sizeof *randoms);
    free(randoms);
    return PFMT_OK;
}

pfmt_status pfmt_kcr_draw(pfmt_kcr *kcr, const json_t *settings, const uint8_t *seed,
                          pfmt_error *error)
{
    *kcr = (pfmt_kcr){0};
    const json_t *groups = json_object_get(settings, "groups");
    uint64_t spread, size, channels_left = PFMT_MAX_CHANNELS;
    PFMT_TRY(pfmt_json_unsigned(&spread, json_object_get(settings, "spread"), PFMT_MAX_SCALING / 2,
                                "the spread of KCR", error));
    kcr->group_count = json_array_size(groups);
    kcr->groups = pfmt_arena_allocate(&kcr->arena, kcr->group_count, sizeof *kcr->groups);
    if (!kcr->groups)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < kcr->group_count; index++) {
        PFMT_TRY(pfmt_json_unsigned(&size, json_object_get(json_array_get(groups, index), "size"),
                                    channels_left, "the size of a group", error));
        channels_left -= size;
        if (!allocate_shuffle(&kcr->groups[index], kcr, size))
            return pfmt_fail_memory(error);
        PFMT_TRY(draw_group(&kcr->groups[index], index, seed, spread, error));
    }
    return PFMT_OK;
}

void pfmt_kcr_release(pfmt_kcr *kcr)
{
    pfmt_arena_release(&kcr->arena);
    *kcr = (pfmt_kcr){0};
}

static pfmt_status fail_plan_mismatch(pfmt_error *error)
{
    return pfmt_fail(error, PFMT_ERR_MALFORMED, "its KCR plan does not fit it");
}

/*
 * Builds an axis's shuffle by appending spans at `at`. The spans must not exceed the axis's size.
 */
typedef struct {
    const pfmt_kcr *kcr;
    const pfmt_channel_permutation *axis;
    uint64_t at;
    bool scales;
} axis_builder;

static pfmt_status append_spans(axis_builder *self, const json_t *spans, unsigned depth,
                                pfmt_error *error);

static void append_channel(axis_builder *self, uint64_t origin, int exponent)
{
    self->axis->origins[self->at] = (uint32_t)origin;
    self->axis->exponents[self->at++] = (int8_t)exponent;
}

static pfmt_status append_group(axis_builder *self, const json_t *span, pfmt_error *error)
{
    json_int_t number, power;
    PFMT_TRY(pfmt_json_unpack(span, error, "{s:I, s:I}", "group", &number, "power", &power));
    if ((uint64_t)number >= self->kcr->group_count || power < -1 || power > 1 ||
        self->kcr->groups[number].size > self->axis->size - self->at)
        return fail_plan_mismatch(error);
    const pfmt_channel_permutation *group = &self->kcr->groups[number];
    for (uint64_t position = 0, start = self->at; position < group->size; position++)
        append_channel(self, start + group->origins[position],
                       (int)power * group->exponents[position]);
    self->scales |= power != 0;
    return PFMT_OK;
}

/*
 * Builds the outer and the inner part in the space that their product will take, then copies both
 * aside and writes the product over them.
 */
static pfmt_status append_nested(axis_builder *self, const json_t *span, unsigned depth,
                                 pfmt_error *error)
{
    const uint64_t start = self->at;
    PFMT_TRY(append_spans(self, json_object_get(span, "outer"), depth + 1, error));
    const uint64_t outer = self->at - start;
    PFMT_TRY(append_spans(self, json_object_get(span, "inner"), depth + 1, error));
    const uint64_t inner = self->at - start - outer;
    if (outer < 2 || inner < 2 || outer * inner > self->axis->size - start)
        return fail_plan_mismatch(error);
    struct {
        uint32_t origin;
        int exponent;
    } *parts = pfmt_allocate(outer + inner, sizeof *parts);
    if (!parts)
        return pfmt_fail_memory(error);
    for (uint64_t position = 0; position < outer + inner; position++) {
        parts[position].origin = self->axis->origins[start + position] -
                                 (uint32_t)(start + (position < outer ? 0 : outer));
        parts[position].exponent = (int)self->axis->exponents[start + position];
    }
    bool fits = true;
    self->at = start;
    for (uint64_t first = 0; first < outer; first++) {
        for (uint64_t second = outer; second < outer + inner; second++) {
            const int exponent = parts[first].exponent + parts[second].exponent;
            fits &= abs(exponent) <= PFMT_MAX_SCALING / 2;
            append_channel(self, start + parts[first].origin * inner + parts[second].origin,
                           exponent);
        }
    }
    free(parts);
    return fits ? PFMT_OK : fail_plan_mismatch(error);
}

static pfmt_status append_spans(axis_builder *self, const json_t *spans, unsigned depth,
                                pfmt_error *error)
{
    if (depth > PFMT_MAX_NESTING)
        return fail_plan_mismatch(error);
    for (size_t index = 0; index < json_array_size(spans); index++) {
        const json_t *span = json_array_get(spans, index);
        uint64_t fixed = 0;
        if (json_object_get(span, "fixed"))
            PFMT_TRY(pfmt_json_unsigned(&fixed, json_object_get(span, "fixed"),
                                        self->axis->size - self->at, "a fixed span", error));
        else
            PFMT_TRY(json_object_get(span, "outer") ? append_nested(self, span, depth, error)
                                                    : append_group(self, span, error));
        for (; fixed > 0; fixed--)
            append_channel(self, self->at, 0);
    }
    return PFMT_OK;
}

/* Most axes are one whole group, and a mixture of experts has too many to copy it for each. */
static bool borrow_group(pfmt_channel_permutation *axis, const pfmt_kcr *kcr, const json_t *spans)
{
    json_int_t number, power;
    if (json_unpack((json_t *)spans, "[{s:I, s:I!}!]", "group", &number, "power", &power) != 0 ||
        (uint64_t)number >= kcr->group_count || kcr->groups[number].size != axis->size ||
        (power != 0 && power != 1))
        return false;
    axis->origins = kcr->groups[number].origins;
    axis->exponents = power ? kcr->groups[number].exponents : NULL;
    return true;
}

static pfmt_status map_axis(pfmt_channel_permutation *axis, pfmt_kcr *kcr, const json_t *spans,
                            pfmt_error *error)
{
    if (!spans)
        return PFMT_OK;
    if (axis->size > PFMT_MAX_CHANNELS)
        return fail_plan_mismatch(error);
    if (borrow_group(axis, kcr, spans))
        return PFMT_OK;
    if (!allocate_shuffle(axis, kcr, axis->size))
        return pfmt_fail_memory(error);
    axis_builder self = {kcr, axis};
    PFMT_TRY(append_spans(&self, spans, 0, error));
    if (!self.scales)
        axis->exponents = NULL;
    return self.at == axis->size ? PFMT_OK : fail_plan_mismatch(error);
}

pfmt_status pfmt_kcr_map(pfmt_map *map, pfmt_kcr *kcr, const pfmt_tensor *tensor,
                         const json_t *plan, pfmt_error *error)
{
    const pfmt_view view = pfmt_tensor_view(tensor);
    *map = (pfmt_map){tensor->dtype, view, {view.rows}, {view.columns}};
    PFMT_TRY(map_axis(&map->rows, kcr, json_object_get(plan, "rows"), error));
    PFMT_TRY(map_axis(&map->columns, kcr, json_object_get(plan, "columns"), error));
    if (!pfmt_map_is_identity(map) && (!pfmt_dtype_is_weight(tensor->dtype) || !tensor->count))
        return fail_plan_mismatch(error);
    return PFMT_OK;
}

static uint64_t count_unmoved(const pfmt_channel_permutation *shuffle)
{
    uint64_t count = shuffle->size;
    for (uint64_t index = 0; shuffle->origins && index < shuffle->size; index++)
        count -= shuffle->origins[index] != index;
    return count;
}

uint64_t pfmt_map_moved(const pfmt_map *map)
{
    return (map->view.rows * map->view.columns -
            count_unmoved(&map->rows) * count_unmoved(&map->columns)) *
           map->view.taps;
}

pfmt_map pfmt_map_unscaled(const pfmt_map *map)
{
    pfmt_map unscaled = *map;
    unscaled.rows.exponents = unscaled.columns.exponents = NULL;
    return unscaled;
}

static pfmt_status axis_between(pfmt_channel_permutation *transition, pfmt_kcr *kcr,
                                const pfmt_channel_permutation *from,
                                const pfmt_channel_permutation *to, pfmt_error *error)
{
    if (!to->origins)
        return PFMT_OK;
    uint32_t *positions = pfmt_allocate(from->size, sizeof *positions);
    if (!positions || !allocate_shuffle(transition, kcr, to->size)) {
        free(positions);
        return pfmt_fail_memory(error);
    }
    for (uint32_t position = 0; position < from->size; position++)
        positions[from->origins[position]] = position;
    if (!to->exponents)
        transition->exponents = NULL;
    for (uint64_t position = 0; position < to->size; position++) {
        const uint32_t old_position = transition->origins[position] =
            positions[to->origins[position]];
        if (to->exponents)
            transition->exponents[position] =
                (int8_t)(to->exponents[position] - from->exponents[old_position]);
    }
    free(positions);
    return PFMT_OK;
}

pfmt_status pfmt_map_between(pfmt_map *transition, pfmt_kcr *kcr, const pfmt_map *from,
                             const pfmt_map *to, pfmt_error *error)
{
    *transition = *to;
    PFMT_TRY(axis_between(&transition->rows, kcr, &from->rows, &to->rows, error));
    return axis_between(&transition->columns, kcr, &from->columns, &to->columns, error);
}

/*
 * Scales the elements of one stored row and column. A `sign` of 1 applies the scale, and -1 undoes
 * it.
 */
static pfmt_status scale(const pfmt_map *map, uint64_t row, uint64_t column, int sign,
                         uint8_t *elements, size_t count, pfmt_error *error)
{
    const int exponent = (map->rows.exponents ? map->rows.exponents[row] : 0) +
                         (map->columns.exponents ? map->columns.exponents[column] : 0);
    if (exponent != 0 && !pfmt_floats_scale(elements, map->dtype, count, sign * exponent))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "one of its values cannot be scaled exactly");
    return PFMT_OK;
}

/* This is inlined for each width, so that copying an element is one load and one store. */
static inline void gather_elements(uint8_t *restrict stored, const uint8_t *restrict row,
                                   const uint32_t *origins, size_t count, size_t width)
{
    /* One store for each word is faster than one for each element. */
    const size_t per_word = sizeof(uint64_t) / width;
    size_t index = 0;
    for (; index + per_word <= count; index += per_word) {
        uint64_t word = 0;
        for (size_t at = 0; at < per_word; at++)
            word |= pfmt_load_le(row + origins[index + at] * width, width) << 8 * width * at;
        memcpy(stored + index * width, &word, sizeof word);
    }
    for (; index < count; index++)
        memcpy(stored + index * width, row + origins[index] * width, width);
}

pfmt_status pfmt_map_apply(const pfmt_map *map, pfmt_extent run, const uint8_t *original_row,
                           uint8_t *stored, pfmt_error *error)
{
    const uint64_t taps = map->view.taps, width = pfmt_dtype_bits(map->dtype) / 8;
    const uint64_t row = run.offset / pfmt_view_row_length(&map->view);
    uint64_t column = run.offset / taps % map->view.columns, tap = run.offset % taps;
    const bool only_moves = !map->rows.exponents && !map->columns.exponents;
    if (only_moves && !map->columns.origins) {
        memcpy(stored, original_row + (column * taps + tap) * width, run.size * width);
        return PFMT_OK;
    }
    if (only_moves && taps == 1 && width <= sizeof(float)) {
        if (width == sizeof(float))
            gather_elements(stored, original_row, map->columns.origins + column, run.size,
                            sizeof(float));
        else if (width == sizeof(uint16_t))
            gather_elements(stored, original_row, map->columns.origins + column, run.size,
                            sizeof(uint16_t));
        else
            gather_elements(stored, original_row, map->columns.origins + column, run.size,
                            sizeof(uint8_t));
        return PFMT_OK;
    }
    for (uint64_t left = run.size; left > 0; column++, tap = 0) {
        const uint64_t count = pfmt_min(left, taps - tap);
        const uint64_t origin = pfmt_shuffle_origin(&map->columns, column) * taps + tap;
        memcpy(stored, original_row + origin * width, count * width);
        PFMT_TRY(scale(map, row, column, 1, stored, count, error));
        stored += count * width;
        left -= count;
    }
    return PFMT_OK;
}

pfmt_status pfmt_map_undo(const pfmt_map *map, uint64_t row, const uint8_t *stored,
                          uint8_t *original_row, pfmt_error *error)
{
    const uint64_t size = map->view.taps * pfmt_dtype_bits(map->dtype) / 8;
    for (uint64_t column = 0; column < map->view.columns; column++) {
        uint8_t *position = original_row + pfmt_shuffle_origin(&map->columns, column) * size;
        memcpy(position, stored + column * size, size);
        PFMT_TRY(scale(map, row, column, -1, position, map->view.taps, error));
    }
    return PFMT_OK;
}
