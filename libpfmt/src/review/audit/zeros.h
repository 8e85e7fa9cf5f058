/*
 * Finds suspicious runs of zeros. Padding and pruning align with a tensor's rows; a hole in a file
 * does not.
 */
#ifndef PFMT_REVIEW_AUDIT_ZEROS_H
#define PFMT_REVIEW_AUDIT_ZEROS_H

#include "review/audit/bit_histogram.h"
#include "review/audit/subject.h"

/* `zero_count` is the number of elements in the histogram bins that contain zero. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_zeros(const pfmt_subject *subject,
                                               const pfmt_bit_histogram *bit_histogram,
                                               uint64_t zero_count);

#endif
