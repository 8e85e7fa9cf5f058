/* Shows big-endian numbers as little-endian ones, without copying them. */
#ifndef PFMT_MODEL_FORMATS_BASE_SWAPPED_VIEW_H
#define PFMT_MODEL_FORMATS_BASE_SWAPPED_VIEW_H

#include "core/base/memory.h"
#include "model/formats/base/spill.h"

/*
 * Replaces the input of `place` by a view that lives in `arena`. The view has the same offsets, and
 * reverses each `width` bytes from `place` on. `width` is at most 8.
 */
PFMT_MUST_CHECK pfmt_status pfmt_swapped_view(pfmt_place *place, size_t width, pfmt_arena *arena,
                                              pfmt_error *error);

#endif
