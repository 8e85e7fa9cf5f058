/*
 * Detects whether one tensor is a rounded copy of the other: rounded to the grid stored in a .pdm,
 * to a common quantization grid, or to a narrower float.
 */
#ifndef PFMT_REVIEW_DIFF_ROUNDING_H
#define PFMT_REVIEW_DIFF_ROUNDING_H

#include "review/diff/loaded.h"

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
} pfmt_granularity;

/* A zeroed rounding explains no difference. The struct borrows the two tensors. */
typedef struct {
    pfmt_rounding_kind kind;
    unsigned bits;
    pfmt_loaded_tensor *sides;
    int exact; /* the index of the side that the other was rounded from */
    pfmt_view view;
    pfmt_dtype narrow;
    unsigned scheme;
    pfmt_granularity granularity;

    /* The ranges of the exact side's values. Rows can be many, so only the latest one is kept. */
    pfmt_range whole_range;
    pfmt_range *column_ranges; /* NULL if there are too many columns */
    pfmt_range row_range;
    uint64_t row;
} pfmt_rounding;

/* Both counts are of elements. Release `rounding` even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_rounding_find(pfmt_rounding *rounding, pfmt_loaded_tensor sides[2],
                                               uint64_t differing_count, uint64_t nonzero_count,
                                               pfmt_error *error);
void pfmt_rounding_release(pfmt_rounding *rounding);

/* Ask in the order of the elements, since each new row may be read. */
bool pfmt_rounding_explains(pfmt_rounding *rounding, const pfmt_element_pair *pair);

#endif
