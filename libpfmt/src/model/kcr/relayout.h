/* Moves one stored tensor from one KCR layout to another, without rounding any value. */
#ifndef PFMT_MODEL_KCR_RELAYOUT_H
#define PFMT_MODEL_KCR_RELAYOUT_H

#include "core/container/payload.h"
#include "model/kcr/kcr.h"

/* A zeroed relayout is empty. */
typedef struct {
    pfmt_tensor_parts parts;
    uint64_t count;
    unsigned bits;       /* bits per stored element */
    pfmt_map transition; /* moves elements or indices; 6-bit indices are widened to 16 bits */
    uint8_t *values;     /* the elements or indices, in the old layout */
    uint8_t *tables;     /* the grids and exponents, in the new layout */
} pfmt_relayout;

/* Reads the tensor into memory. `to` owns the map between the two layouts. */
PFMT_MUST_CHECK pfmt_status pfmt_relayout_load(pfmt_relayout *self, pfmt_access access,
                                               const pfmt_stored_tensor *stored, pfmt_kcr *from,
                                               pfmt_kcr *to, pfmt_error *error);
void pfmt_relayout_release(pfmt_relayout *self);

/* Produces a byte range of the tensor as the new file stores it. This function is thread-safe. */
PFMT_MUST_CHECK pfmt_status pfmt_relayout_read(const pfmt_relayout *self, pfmt_extent part,
                                               uint8_t *bytes, pfmt_error *error);

#endif
