#include "harden/kcr.h"

#include "base/sha256.h"
#include "harden/plan.h"
#include "keys/key.h"

#include <sodium.h>

#define SEED_LABEL "pfmt kcr 1"

/* What the keystream holds for one channel. */
typedef struct {
    uint64_t swap;
    uint64_t exponent;
} draw;

static pfmt_status derive_seed(uint8_t seed[PFMT_SECRET_SIZE], const json_t *manifest,
                               const pfmt_key *key, uint32_t key_version, pfmt_error *error)
{
    const char *model_text, *deployment = "";
    pfmt_digest model;
    PFMT_TRY(pfmt_json_unpack(manifest, error, "{s?s, s:{s:s}}", "deployment", &deployment, "kcr",
                              "model", &model_text));
    PFMT_TRY(pfmt_hex_decode(model.bytes, sizeof model.bytes, model_text, "the model", error));

    const size_t size = strlen(SEED_LABEL) + sizeof model + strlen(deployment);
    uint8_t *context = malloc(size);
    if (!context)
        return pfmt_fail_memory(error);
    uint8_t *end = mempcpy(context, SEED_LABEL, strlen(SEED_LABEL));
    memcpy(mempcpy(end, &model, sizeof model), deployment, strlen(deployment));
    const pfmt_status status =
        pfmt_key_derive(seed, key, key_version, (pfmt_bytes){context, size}, error);
    free(context);
    return status;
}

static bool allocate_shuffle(pfmt_shuffle *shuffle, pfmt_kcr *kcr, uint64_t size)
{
    *shuffle = (pfmt_shuffle){size, pfmt_arena_allocate(&kcr->arena, size, sizeof(uint32_t)),
                              pfmt_arena_allocate(&kcr->arena, size, sizeof(int8_t))};
    for (uint32_t index = 0; shuffle->origins && index < size; index++)
        shuffle->origins[index] = index;
    return shuffle->origins && shuffle->exponents;
}

static pfmt_status draw_group(const pfmt_shuffle *group, uint64_t number, const uint8_t *seed,
                              uint64_t spread, pfmt_error *error)
{
    uint8_t nonce[crypto_stream_chacha20_ietf_NONCEBYTES] = {0};
    draw *draws = pfmt_allocate(group->size, sizeof *draws);
    if (!draws)
        return pfmt_fail_memory(error);
    pfmt_store_le(nonce, sizeof number, number);
    crypto_stream_chacha20_ietf((uint8_t *)draws, group->size * sizeof *draws, nonce, seed);

    /* Sattolo's shuffle makes one cycle, so no channel keeps its place. */
    for (uint64_t index = 1; index < group->size; index++) {
        const uint64_t other = draws[index].swap % index;
        group->origins[index] = group->origins[other];
        group->origins[other] = (uint32_t)index;
    }
    for (uint64_t index = 0; index < group->size; index++)
        group->exponents[index] =
            (int8_t)((int)(draws[index].exponent % (2 * spread + 1)) - (int)spread);
    sodium_memzero(draws, group->size * sizeof *draws);
    free(draws);
    return PFMT_OK;
}

static pfmt_status draw_groups(pfmt_kcr *kcr, const json_t *settings, const uint8_t *seed,
                               pfmt_error *error)
{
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

pfmt_status pfmt_kcr_derive(pfmt_kcr *kcr, const json_t *manifest, const pfmt_key *key,
                            uint32_t key_version, pfmt_error *error)
{
    uint8_t seed[PFMT_SECRET_SIZE];
    *kcr = (pfmt_kcr){0};
    PFMT_TRY(derive_seed(seed, manifest, key, key_version, error));
    const pfmt_status status = draw_groups(kcr, json_object_get(manifest, "kcr"), seed, error);
    sodium_memzero(seed, sizeof seed);
    return status;
}

void pfmt_kcr_release(pfmt_kcr *kcr)
{
    pfmt_arena_release(&kcr->arena);
    *kcr = (pfmt_kcr){0};
}

static pfmt_status fail_misfit(pfmt_error *error)
{
    return pfmt_fail(error, PFMT_ERR_MALFORMED, "its KCR plan does not fit it");
}

static pfmt_status map_axis(pfmt_shuffle *axis, pfmt_kcr *kcr, const json_t *spans,
                            pfmt_error *error)
{
    if (!spans)
        return PFMT_OK;
    if (axis->size > PFMT_MAX_CHANNELS)
        return fail_misfit(error);
    if (!allocate_shuffle(axis, kcr, axis->size))
        return pfmt_fail_memory(error);

    uint64_t at = 0, fixed;
    bool scales = false;
    for (size_t index = 0; index < json_array_size(spans); index++) {
        const json_t *span = json_array_get(spans, index);
        if (json_object_get(span, "fixed")) {
            PFMT_TRY(pfmt_json_unsigned(&fixed, json_object_get(span, "fixed"), axis->size - at,
                                        "a fixed span", error));
            at += fixed;
            continue;
        }
        json_int_t number, power;
        PFMT_TRY(pfmt_json_unpack(span, error, "{s:I, s:I}", "group", &number, "power", &power));
        if ((uint64_t)number >= kcr->group_count || power < -1 || power > 1 ||
            kcr->groups[number].size > axis->size - at)
            return fail_misfit(error);
        const pfmt_shuffle *group = &kcr->groups[number];
        for (uint64_t place = 0; place < group->size; place++) {
            axis->origins[at + place] = (uint32_t)(at + group->origins[place]);
            axis->exponents[at + place] = (int8_t)(power * group->exponents[place]);
        }
        at += group->size;
        scales |= power != 0;
    }
    if (!scales)
        axis->exponents = NULL;
    return at == axis->size ? PFMT_OK : fail_misfit(error);
}

pfmt_status pfmt_kcr_map(pfmt_map *map, pfmt_kcr *kcr, const pfmt_tensor *tensor,
                         const json_t *plan, pfmt_error *error)
{
    const pfmt_view view = pfmt_tensor_view(tensor);
    *map = (pfmt_map){tensor->dtype, view, {view.rows}, {view.columns}};
    PFMT_TRY(map_axis(&map->rows, kcr, json_object_get(plan, "rows"), error));
    PFMT_TRY(map_axis(&map->columns, kcr, json_object_get(plan, "columns"), error));
    if (!pfmt_map_is_identity(map) && (!pfmt_dtype_is_weight(tensor->dtype) || !tensor->count))
        return fail_misfit(error);
    return PFMT_OK;
}

static uint64_t count_unmoved(const pfmt_shuffle *shuffle)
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

/* Scales elements of one stored row and column: forwards for a `sign` of 1, and back for -1. */
static pfmt_status scale(const pfmt_map *map, uint64_t row, uint64_t column, int sign,
                         uint8_t *elements, size_t count, pfmt_error *error)
{
    const int exponent = (map->rows.exponents ? map->rows.exponents[row] : 0) +
                         (map->columns.exponents ? map->columns.exponents[column] : 0);
    if (exponent != 0 && !pfmt_floats_scale(elements, map->dtype, count, sign * exponent))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "one of its values cannot be scaled exactly");
    return PFMT_OK;
}

pfmt_status pfmt_map_apply(const pfmt_map *map, pfmt_extent run, const uint8_t *original_row,
                           uint8_t *stored, pfmt_error *error)
{
    const uint64_t taps = map->view.taps, width = pfmt_dtype_bits(map->dtype) / 8;
    const uint64_t row = run.offset / pfmt_view_row_length(&map->view);
    uint64_t column = run.offset / taps % map->view.columns, tap = run.offset % taps;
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
        uint8_t *place = original_row + pfmt_shuffle_origin(&map->columns, column) * size;
        memcpy(place, stored + column * size, size);
        PFMT_TRY(scale(map, row, column, -1, place, map->view.taps, error));
    }
    return PFMT_OK;
}
