/*
 * Decodes a stripe that has rows of junk beside scattered flips. The row checksums fail for both,
 * so only the syndromes can tell them apart.
 *
 * A row of junk is wrong in half of all codewords, so the syndromes of a few hundred codewords keep
 * returning to the space that the junk's positions span. A flip leaves that space once. So one
 * elimination finds the sums of checks that no junk reaches (as in Metzner and Kapturowski's
 * decoder). Those sums then show each codeword's flips alone, and one or two can be looked up.
 */
#ifndef PFMT_CORE_LDPC_JUNK_H
#define PFMT_CORE_LDPC_JUNK_H

#include "core/ldpc/erasure.h"
#include "core/ldpc/minsum.h"

#define PFMT_JUNK_TABLE_SIZE 131072
#define PFMT_MAX_GUESSES 16

typedef struct {
    pfmt_erasure *erasure;       /* scratch memory that the caller lends */
    uint8_t *const *corrections; /* likewise: one row for each parity position */

    /* A signature is what a wrong bit adds to the sums of checks that no junk reaches. */
    uint64_t check_signatures[PFMT_CODE_MAX_CHECKS];
    uint64_t signatures[PFMT_CODE_MAX_LENGTH];
    uint16_t table[PFMT_JUNK_TABLE_SIZE]; /* a hash table of the suspects, each plus one */
    size_t table_size;                    /* the part of it that is in use: a power of two */
    bool has_twin[PFMT_CODE_MAX_LENGTH];  /* another suspect has the same signature */

    /* The first few codewords in which a flip was put down to one of two twins. */
    uint16_t guesses[PFMT_MAX_GUESSES];
    size_t guess_count;

    uint16_t checks[PFMT_CODE_MAX_LENGTH][PFMT_CODE_WEIGHT];
    uint16_t junk_windows[PFMT_CODE_MAX_LENGTH]; /* in how many each suspect was junk */
} pfmt_junk;

/*
 * Corrects the suspects and the syndrome in the codewords that have at most two flips beside the
 * junk, and marks the rows of junk as erased. Only the first two fields of `work` need to be set.
 */
void pfmt_junk_correct(pfmt_junk *work, const pfmt_syndrome *syndrome, pfmt_suspect *suspects,
                       size_t count);

#endif
