/* What kind of change lies between two tensors of one shape. */
#ifndef PFMT_REVIEW_DIFF_CHANGE_H
#define PFMT_REVIEW_DIFF_CHANGE_H

#include "review/diff/operand_tensors.h"

#include <pfmt/diff.h>

/* Fills in all but the descriptions of the tensors. Release the change even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_change_measure(pfmt_change *change, const pfmt_loaded *before,
                                                const pfmt_loaded *after, pfmt_error *error);
void pfmt_change_release(pfmt_change *change);

#endif
