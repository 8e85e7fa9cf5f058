/* Looks for damage in the values of tensors. */
#ifndef PFMT_REVIEW_AUDIT_WEIGHTS_H
#define PFMT_REVIEW_AUDIT_WEIGHTS_H

#include "review/audit/subject.h"

PFMT_MUST_CHECK pfmt_status pfmt_examine_weights(const pfmt_subject *subject,
                                                 const pfmt_value_list *list);

#endif
