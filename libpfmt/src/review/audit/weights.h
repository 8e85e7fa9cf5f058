/* Looks for damage in the values of tensors. */
#ifndef PFMT_REVIEW_AUDIT_WEIGHTS_H
#define PFMT_REVIEW_AUDIT_WEIGHTS_H

#include "review/audit/screen.h"
#include "review/audit/subject.h"

PFMT_MUST_CHECK pfmt_status pfmt_examine_weights(const pfmt_subject *subject,
                                                 const pfmt_value_list *list);

/* These two are for the gate, which decides when the values are read. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_weights_now(const pfmt_subject *subject,
                                                     const pfmt_value_list *list);

/* A tensor that passes this screen has no finding that is an error by default. */
pfmt_screen pfmt_screen_for_weights(const pfmt_tensor *tensor);

#endif
