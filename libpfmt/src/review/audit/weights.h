/* Looks for damage in the values of tensors. */
#ifndef PFMT_REVIEW_AUDIT_WEIGHTS_H
#define PFMT_REVIEW_AUDIT_WEIGHTS_H

#include "review/audit/bit_histogram.h"
#include "review/audit/subject.h"

PFMT_MUST_CHECK pfmt_status pfmt_examine_weights(const pfmt_subject *subject,
                                                 const pfmt_value_list *list);

/* These two are for the gate, which decides when the values are read. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_weights_now(const pfmt_subject *subject,
                                                     const pfmt_value_list *list);
PFMT_MUST_CHECK pfmt_status pfmt_examine_counted_weights(const pfmt_subject *subject,
                                                         const pfmt_bit_histogram *bit_histogram);

#endif
