/*
 * A spill is a scratch file for data that cannot be read in place from a checkpoint, because it is
 * compressed or strided.
 */
#ifndef PFMT_MODEL_FORMATS_BASE_SPILL_H
#define PFMT_MODEL_FORMATS_BASE_SPILL_H

#include "core/base/output.h"

#include <pfmt/tensor.h>

/* A position in an input. */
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

/* Zero-initialize a spill before use. The scratch file is created on the first append. */
typedef struct {
    pfmt_output output;
    pfmt_input written;
    uint64_t source_size; /* the total size of the files on disk that are being read */
    uint64_t charged;     /* the expanded bytes counted against the budget so far */
} pfmt_spill;

void pfmt_spill_close(pfmt_spill *spill);

/*
 * Counts `size` bytes against the expansion budget. Fails if a small file describes implausibly
 * much data. Call this before producing the data.
 */
PFMT_MUST_CHECK pfmt_status pfmt_spill_charge(pfmt_spill *spill, uint64_t size, pfmt_error *error);

/* Returns the position at which the next bytes will be appended. */
static inline pfmt_place pfmt_spill_end(const pfmt_spill *spill)
{
    return (pfmt_place){&spill->written, spill->written.size};
}

PFMT_MUST_CHECK pfmt_status pfmt_spill_append(pfmt_spill *spill, pfmt_bytes bytes,
                                              pfmt_error *error);

/*
 * Appends the strided tensor at `place` in row-major order, and points `place` at that copy.
 * `strides` are counted in elements, and all elements are within `span` bytes of `place`.
 */
PFMT_MUST_CHECK pfmt_status pfmt_spill_gather(pfmt_spill *spill, pfmt_place *place,
                                              const pfmt_tensor *tensor, const uint64_t *strides,
                                              uint64_t span, pfmt_error *error);

#endif
