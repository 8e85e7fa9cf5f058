/*
 * Detects whether one tensor is a rounded copy of the other: rounded to the grid stored in a .pdm,
 * to a common quantization grid, or to a narrower float.
 */
#ifndef PFMT_REVIEW_DIFF_ROUNDING_H
#define PFMT_REVIEW_DIFF_ROUNDING_H

#include "review/diff/operand_tensors.h"

typedef enum {
    PFMT_NOT_ROUNDED,
    PFMT_ROUNDED_TO_STORED_GRID, /* within the quantization steps stored in a .pdm */
    PFMT_ROUNDED_TO_FLOAT,
    PFMT_ROUNDED_TO_GRID,
} pfmt_rounding_kind;

typedef enum {
    PFMT_BY_TENSOR,
    PFMT_BY_ROW,
    PFMT_BY_COLUMN,
    PFMT_GRANULARITY_COUNT,
} pfmt_granularity;

/* A zeroed rounding explains no difference. The struct borrows the two tensors. */
typedef struct {
    pfmt_rounding_kind kind;
    unsigned bits;
    const pfmt_loaded_tensor *exact;
    const pfmt_loaded_tensor *rounded;
    pfmt_view view;
    pfmt_dtype narrow;
    unsigned scheme;
    pfmt_granularity granularity;
    pfmt_range *ranges[PFMT_GRANULARITY_COUNT]; /* the value ranges of `exact` */
} pfmt_rounding;

/*
 * `differs` has a byte per element, which is nonzero for the `count` elements that differ. Release
 * `rounding` even if this fails.
 */
PFMT_MUST_CHECK pfmt_status pfmt_rounding_find(pfmt_rounding *rounding,
                                               const pfmt_loaded_tensor *before,
                                               const pfmt_loaded_tensor *after,
                                               const uint8_t *differs, uint64_t count,
                                               pfmt_error *error);
void pfmt_rounding_release(pfmt_rounding *rounding);

bool pfmt_rounding_explains(const pfmt_rounding *rounding, uint64_t index);

#endif
