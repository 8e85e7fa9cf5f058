/* Finding scattered flips, in codewords whose syndrome is not zero, by layered min-sum. */
#ifndef PFMT_CORE_LDPC_MINSUM_H
#define PFMT_CORE_LDPC_MINSUM_H

#include "core/ldpc/syndrome.h"

/* A row that may hold flips. All other rows are taken as right, and drop out of the graph. */
typedef struct {
    uint8_t *bytes;
    uint16_t position;
    bool blank; /* its content says nothing */
} pfmt_suspect;

typedef struct {
    pfmt_lanes beliefs[PFMT_CODE_MAX_LENGTH];
    pfmt_lanes messages[PFMT_CODE_MAX_LENGTH * PFMT_CODE_WEIGHT];
    uint64_t flips[PFMT_CODE_MAX_LENGTH];
    uint64_t accepted[PFMT_CODE_MAX_LENGTH];
    uint64_t syndrome[PFMT_CODE_MAX_CHECKS];
    uint16_t first_member[PFMT_CODE_MAX_CHECKS + 1];
    uint16_t members[PFMT_CODE_MAX_LENGTH * PFMT_CODE_WEIGHT]; /* suspects, check by check */
} pfmt_minsum;

/*
 * Corrects the suspects and the syndrome in every codeword that converges, and leaves the other
 * codewords as they were. `work` need not be initialised.
 */
void pfmt_minsum_correct(pfmt_minsum *work, const pfmt_syndrome *syndrome,
                         const pfmt_suspect *suspects, size_t count);

#endif
