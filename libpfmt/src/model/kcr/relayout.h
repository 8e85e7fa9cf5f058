/* One stored tensor, moved from one KCR layout to another with no value rounded. */
#ifndef PFMT_MODEL_KCR_RELAYOUT_H
#define PFMT_MODEL_KCR_RELAYOUT_H

#include "core/container/reader.h"
#include "model/kcr/kcr.h"

/* A zeroed relayout is empty. */
typedef struct {
    pfmt_tensor_parts parts;
    uint64_t count;
    unsigned bits;   /* of a stored element */
    pfmt_map bridge; /* over the elements or the indices; 6-bit indices count as 16-bit ones */
    uint8_t *values; /* in the old layout */
    uint8_t *tables; /* all that follows the indices, in the new layout */
} pfmt_relayout;

/* Reads the tensor. `to` owns what is made of the two layouts. */
PFMT_MUST_CHECK pfmt_status pfmt_relayout_load(pfmt_relayout *self, pfmt_reader *reader,
                                               const pfmt_stored_tensor *stored, pfmt_kcr *from,
                                               pfmt_kcr *to, pfmt_error *error);
void pfmt_relayout_release(pfmt_relayout *self);

/* A part of the tensor as the new file stores it. Any thread may call it. */
PFMT_MUST_CHECK pfmt_status pfmt_relayout_read(const pfmt_relayout *self, pfmt_extent part,
                                               uint8_t *bytes, pfmt_error *error);

#endif
