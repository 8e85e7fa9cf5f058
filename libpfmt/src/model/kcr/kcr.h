/* The secret half of KCR (spec, "KCR"): computes each weight's position from a plan and a seed. */
#ifndef PFMT_MODEL_KCR_KCR_H
#define PFMT_MODEL_KCR_KCR_H

#include "core/base/memory.h"
#include "core/tensor/floats.h"

/* Stored channel i holds the original channel origins[i], times 2^exponents[i]. */
typedef struct {
    uint64_t size;
    uint32_t *origins; /* NULL if every channel stays in its place */
    int8_t *exponents; /* NULL if none is scaled */
} pfmt_channel_permutation;

/*
 * The shuffles of all groups. Its arena also owns the maps made from it. A zeroed pfmt_kcr is
 * empty.
 */
typedef struct {
    pfmt_arena arena;
    pfmt_channel_permutation *groups;
    size_t group_count;
} pfmt_kcr;

/* Generates from `seed` the shuffle of every group in `settings`, a manifest's "kcr" object. */
PFMT_MUST_CHECK pfmt_status pfmt_kcr_draw(pfmt_kcr *kcr, const json_t *settings,
                                          const uint8_t *seed, pfmt_error *error);
void pfmt_kcr_release(pfmt_kcr *kcr);

typedef struct {
    pfmt_dtype dtype;
    pfmt_view view;
    pfmt_channel_permutation rows;
    pfmt_channel_permutation columns;
} pfmt_map;

/* Builds a tensor's map from `plan`, the "kcr" of its entry. A NULL plan gives the identity map. */
PFMT_MUST_CHECK pfmt_status pfmt_kcr_map(pfmt_map *map, pfmt_kcr *kcr, const pfmt_tensor *tensor,
                                         const json_t *plan, pfmt_error *error);

static inline uint64_t pfmt_shuffle_origin(const pfmt_channel_permutation *shuffle, uint64_t index)
{
    return shuffle->origins ? shuffle->origins[index] : index;
}

static inline bool pfmt_map_is_identity(const pfmt_map *map)
{
    return !map->rows.origins && !map->columns.origins;
}

/* Returns the number of elements that change position. */
uint64_t pfmt_map_moved(const pfmt_map *map);

/*
 * Returns the map without its scaling, for a quantized tensor, whose exponents are stored apart
 * from its values.
 */
pfmt_map pfmt_map_unscaled(const pfmt_map *map);

/*
 * Builds the map from one stored layout to another. `from` and `to` must come from the same plan.
 * `kcr` owns the result.
 */
PFMT_MUST_CHECK pfmt_status pfmt_map_between(pfmt_map *transition, pfmt_kcr *kcr,
                                             const pfmt_map *from, const pfmt_map *to,
                                             pfmt_error *error);

/*
 * Produces a run of stored elements within one row. `original_row` is the whole original row that
 * the elements come from.
 */
PFMT_MUST_CHECK pfmt_status pfmt_map_apply(const pfmt_map *map, pfmt_extent run,
                                           const uint8_t *original_row, uint8_t *stored,
                                           pfmt_error *error);

/* Restores the original row from `stored`, the stored row with the index `row`. */
PFMT_MUST_CHECK pfmt_status pfmt_map_undo(const pfmt_map *map, uint64_t row, const uint8_t *stored,
                                          uint8_t *original_row, pfmt_error *error);

#endif
