/* A scratch file for what does not lie in order in a checkpoint: compressed or strided data. */
#ifndef PFMT_MODEL_FORMATS_SPILL_H
#define PFMT_MODEL_FORMATS_SPILL_H

#include "core/base/output.h"

#include <pfmt/tensor.h>

/* Where some bytes start. */
typedef struct {
    const pfmt_input *input;
    uint64_t offset;
} pfmt_place;

static inline pfmt_status pfmt_place_read(pfmt_place place, pfmt_extent extent, void *bytes,
                                          pfmt_error *error)
{
    return pfmt_input_read(place.input, (pfmt_extent){place.offset + extent.offset, extent.size},
                           bytes, error);
}

/* It starts zeroed. The file is made when it is first needed. */
typedef struct {
    pfmt_output output;
    pfmt_input written;
    uint64_t source_size; /* of the files on disk that are being read */
    uint64_t charged;     /* what they have expanded to */
} pfmt_spill;

void pfmt_spill_close(pfmt_spill *spill);

/* Fails if a small file describes implausibly much data. Call it before producing the data. */
PFMT_MUST_CHECK pfmt_status pfmt_spill_charge(pfmt_spill *spill, uint64_t size, pfmt_error *error);

/* Where the next bytes will go. */
static inline pfmt_place pfmt_spill_end(const pfmt_spill *spill)
{
    return (pfmt_place){&spill->written, spill->written.size};
}

PFMT_MUST_CHECK pfmt_status pfmt_spill_append(pfmt_spill *spill, pfmt_bytes bytes,
                                              pfmt_error *error);

/* Appends a tensor in row-major order. Its elements are `strides` apart, within `span` bytes. */
PFMT_MUST_CHECK pfmt_status pfmt_spill_gather(pfmt_spill *spill, const pfmt_tensor *tensor,
                                              const uint64_t *strides, pfmt_place source,
                                              uint64_t span, pfmt_error *error);

#endif
