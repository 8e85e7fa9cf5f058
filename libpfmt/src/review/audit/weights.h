/* Looks for damage in the values of tensors. */
#ifndef PFMT_REVIEW_AUDIT_WEIGHTS_H
#define PFMT_REVIEW_AUDIT_WEIGHTS_H

#include "model/formats/format.h"
#include "review/audit/screen.h"
#include "review/audit/subject.h"

PFMT_MUST_CHECK pfmt_status pfmt_examine_weights(const pfmt_subject *subject,
                                                 const pfmt_value_list *list);

/* The same for a whole checkpoint. `format` is NULL for the arrays of a plain pickle. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_checkpoint(const pfmt_subject *subject,
                                                    const pfmt_checkpoint *checkpoint,
                                                    const pfmt_format *format);

/*
 * The rest is for the gate, which decides when the values are read.
 *
 * This copies the tensors that are to be judged, and sets their kinds. Release `chosen` even if it
 * fails.
 */
PFMT_MUST_CHECK pfmt_status pfmt_choose_values(pfmt_value_list *chosen, const pfmt_value_list *list,
                                               const pfmt_subject *subject);

PFMT_MUST_CHECK pfmt_status pfmt_examine_weights_now(const pfmt_subject *subject,
                                                     const pfmt_value_list *list);

/* A tensor that passes this screen has no finding that is an error by default. */
pfmt_screen pfmt_screen_for_weights(const pfmt_tensor *tensor);

#endif
