/*
 * Erasure decoding: solves for unknown rows at known positions. One elimination over GF(2) finds
 * which syndrome rows add up to each unknown row, and the answer holds for every codeword of the
 * stripe.
 */
#ifndef PFMT_CORE_LDPC_ERASURE_H
#define PFMT_CORE_LDPC_ERASURE_H

#include "core/ldpc/equations.h"
#include "core/ldpc/syndrome.h"

typedef struct {
    size_t count;
    bool solved[PFMT_CODE_MAX_CHECKS]; /* false if the checks do not determine the unknown */
    pfmt_equations equations;
    uint32_t first_term[PFMT_CODE_MAX_CHECKS + 1];
    uint32_t terms[]; /* for each unknown, offsets into the syndrome */
} pfmt_erasure;

/* The bytes that a pfmt_erasure needs for this code. */
size_t pfmt_erasure_size(const pfmt_code *code);

/*
 * Solves for up to m positions, for syndromes with this stride. Returns whether the checks
 * determine all of them.
 */
bool pfmt_erasure_solve(pfmt_erasure *erasure, const pfmt_code *code, size_t stride,
                        const uint16_t *positions, size_t count);

/*
 * Sets rows[i] to the correction for the i-th position, or to zeros if that position is unsolved.
 */
void pfmt_erasure_apply(const pfmt_erasure *erasure, const pfmt_syndrome *syndrome,
                        uint8_t *const *rows);

#endif
