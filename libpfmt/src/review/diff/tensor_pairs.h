/* Pairs the tensors of two weight files, and compares them in a common layout. */
#ifndef PFMT_REVIEW_DIFF_TENSOR_PAIRS_H
#define PFMT_REVIEW_DIFF_TENSOR_PAIRS_H

#include "review/diff/change.h"

typedef struct {
    pfmt_change change; /* borrows the sides' tensors */
    size_t indices[2];  /* in the sides' lists, or PFMT_NONE */
} pfmt_tensor_pair;

/* A zeroed list is empty. */
typedef struct {
    pfmt_tensor_pair *pairs;
    size_t count;
} pfmt_tensor_pairs;

/* Either side may be closed, and then has no tensors. Release the pairs even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_tensor_pairs_compare(pfmt_tensor_pairs *pairs,
                                                      pfmt_operand_tensors sides[2], pfmt_job *job,
                                                      pfmt_error *error);
void pfmt_tensor_pairs_release(pfmt_tensor_pairs *pairs);

#endif
