/* Whether one tensor is the other, rounded: to the grid of a .pdm, to a usual one, or to a narrower
 * float. */
#ifndef PFMT_REVIEW_DIFF_ROUNDING_H
#define PFMT_REVIEW_DIFF_ROUNDING_H

#include "review/diff/operand_tensors.h"

typedef enum {
    PFMT_ROUNDED_NOT,
    PFMT_ROUNDED_AS_SIGNED, /* by the steps that the tensors come with */
    PFMT_ROUNDED_TO_FLOAT,
    PFMT_ROUNDED_TO_GRID,
} pfmt_rounding_kind;

typedef enum {
    PFMT_BY_TENSOR,
    PFMT_BY_ROW,
    PFMT_BY_COLUMN,
    PFMT_GRANULARITY_COUNT,
} pfmt_granularity;

/* A zeroed one explains nothing. It borrows the tensors. */
typedef struct {
    pfmt_rounding_kind kind;
    unsigned bits;
    const pfmt_loaded *exact;
    const pfmt_loaded *rounded;
    pfmt_view view;
    pfmt_dtype narrow;
    unsigned scheme;
    pfmt_granularity granularity;
    pfmt_range *ranges[PFMT_GRANULARITY_COUNT]; /* of the exact one */
} pfmt_rounding;

/* `differs` is not 0 for the `count` elements that differ. Release the result even if this fails.
 */
PFMT_MUST_CHECK pfmt_status pfmt_rounding_find(pfmt_rounding *rounding, const pfmt_loaded *before,
                                               const pfmt_loaded *after, const uint8_t *differs,
                                               uint64_t count, pfmt_error *error);
void pfmt_rounding_release(pfmt_rounding *rounding);

bool pfmt_rounding_explains(const pfmt_rounding *rounding, uint64_t index);

#endif
