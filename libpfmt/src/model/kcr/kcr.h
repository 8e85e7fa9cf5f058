/* The secret half of KCR (spec, "KCR"): from a plan and a seed to where each weight goes. */
#ifndef PFMT_MODEL_KCR_KCR_H
#define PFMT_MODEL_KCR_KCR_H

#include "core/base/memory.h"
#include "core/tensor/floats.h"

/* Stored channel i holds the original channel origins[i], times 2^exponents[i]. */
typedef struct {
    uint64_t size;
    uint32_t *origins; /* NULL if every channel stays in its place */
    int8_t *exponents; /* NULL if none is scaled */
} pfmt_shuffle;

/* It owns the maps that are made from it. A zeroed one is empty. */
typedef struct {
    pfmt_arena arena;
    pfmt_shuffle *groups;
    size_t group_count;
} pfmt_kcr;

/* Draws the shuffle of every group in `settings`, a manifest's "kcr". */
PFMT_MUST_CHECK pfmt_status pfmt_kcr_draw(pfmt_kcr *kcr, const json_t *settings,
                                          const uint8_t *seed, pfmt_error *error);
void pfmt_kcr_release(pfmt_kcr *kcr);

typedef struct {
    pfmt_dtype dtype;
    pfmt_view view;
    pfmt_shuffle rows;
    pfmt_shuffle columns;
} pfmt_map;

/* `plan` is the "kcr" of the tensor's entry. NULL gives the map that changes nothing. */
PFMT_MUST_CHECK pfmt_status pfmt_kcr_map(pfmt_map *map, pfmt_kcr *kcr, const pfmt_tensor *tensor,
                                         const json_t *plan, pfmt_error *error);

static inline uint64_t pfmt_shuffle_origin(const pfmt_shuffle *shuffle, uint64_t index)
{
    return shuffle->origins ? shuffle->origins[index] : index;
}

static inline bool pfmt_map_is_identity(const pfmt_map *map)
{
    return !map->rows.origins && !map->columns.origins;
}

/* How many elements change place. */
uint64_t pfmt_map_moved(const pfmt_map *map);

/* The same places, for a quantized tensor, whose exponents are stored apart from its values. */
pfmt_map pfmt_map_unscaled(const pfmt_map *map);

/* The map from one stored layout to another. Both come from one plan, and `kcr` owns the result. */
PFMT_MUST_CHECK pfmt_status pfmt_map_bridge(pfmt_map *bridge, pfmt_kcr *kcr, const pfmt_map *from,
                                            const pfmt_map *to, pfmt_error *error);

/* Makes a run of stored elements, within one row, from all of the row that they come from. */
PFMT_MUST_CHECK pfmt_status pfmt_map_apply(const pfmt_map *map, pfmt_extent run,
                                           const uint8_t *original_row, uint8_t *stored,
                                           pfmt_error *error);

/* Makes an original row from the stored row with this index. */
PFMT_MUST_CHECK pfmt_status pfmt_map_undo(const pfmt_map *map, uint64_t row, const uint8_t *stored,
                                          uint8_t *original_row, pfmt_error *error);

#endif
