/*
 * Makes one pass over float tensors, at memory speed, to count the elements by their top bits and
 * to find runs of zeros.
 */
#ifndef PFMT_REVIEW_AUDIT_BIT_HISTOGRAM_H
#define PFMT_REVIEW_AUDIT_BIT_HISTOGRAM_H

#include "review/common/payload_view.h"

/* An element's bin is its top 12 bits: the sign, the exponent and what fits of the fraction. */
#define PFMT_BIN_BITS 12
#define PFMT_BIN_COUNT (1 << PFMT_BIN_BITS)

/* Any run of twice this many zero bytes fills a block. */
#define PFMT_ZERO_BLOCK_SIZE 2048
#define PFMT_RUNS_KEPT 16

typedef struct {
    const pfmt_values *values;
    uint64_t bins[PFMT_BIN_COUNT];
    uint64_t zero_blocks;
    uint64_t run_count;               /* the number of runs of all-zero blocks */
    pfmt_extent runs[PFMT_RUNS_KEPT]; /* the first runs, measured in blocks */
    uint64_t last_run_end;
} pfmt_bit_histogram;

static inline unsigned pfmt_bin_shift(pfmt_dtype dtype)
{
    return (unsigned)pfmt_max(pfmt_dtype_bits(dtype), PFMT_BIN_BITS) - PFMT_BIN_BITS;
}

/* Whether the tensor gets a histogram: it must hold floats, and be neither tied nor empty. */
bool pfmt_bit_histogram_applies_to(const pfmt_values *values);

typedef pfmt_status pfmt_bit_histogram_visitor(const void *context,
                                               const pfmt_bit_histogram *bit_histogram);

/* Computes each tensor's histogram, and visits the histograms in order on the calling thread. */
PFMT_MUST_CHECK pfmt_status pfmt_bit_histogram_run(const pfmt_value_list *list,
                                                   pfmt_bit_histogram_visitor *visit,
                                                   const void *context, pfmt_job *job,
                                                   pfmt_error *error);

#endif
