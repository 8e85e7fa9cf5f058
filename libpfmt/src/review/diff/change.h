/* Measures and classifies the change between two tensors of the same shape. */
#ifndef PFMT_REVIEW_DIFF_CHANGE_H
#define PFMT_REVIEW_DIFF_CHANGE_H

#include "review/diff/loaded.h"

#include <pfmt/diff.h>

/*
 * Fills in the measurements and the kind, but not `before`, `after` or `part`. Release the change
 * even if this fails.
 */
PFMT_MUST_CHECK pfmt_status pfmt_change_measure(pfmt_change *change, pfmt_loaded_tensor sides[2],
                                                pfmt_error *error);
void pfmt_change_release(pfmt_change *change);

#endif
