/* Runs of zeros. Padding and pruning keep to a tensor's rows; a hole in a file does not. */
#ifndef PFMT_AUDIT_ZEROS_H
#define PFMT_AUDIT_ZEROS_H

#include "audit/census.h"
#include "audit/subject.h"

/* `zero_count` is that of the elements in the bins of zero. */
PFMT_MUST_CHECK pfmt_status pfmt_check_zeros(const pfmt_subject *subject, const pfmt_census *census,
                                             uint64_t zero_count);

#endif
