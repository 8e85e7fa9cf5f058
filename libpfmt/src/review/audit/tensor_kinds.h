/* The one place that decides what a tensor is, and so which rules about values apply to it. */
#ifndef PFMT_REVIEW_AUDIT_TENSOR_KINDS_H
#define PFMT_REVIEW_AUDIT_TENSOR_KINDS_H

#include "review/audit/subject.h"

/* Sets the kind of each tensor in the list, which holds the tensors of the subject. */
PFMT_MUST_CHECK pfmt_status pfmt_classify_tensors(pfmt_value_list *list,
                                                  const pfmt_subject *subject);

#endif
