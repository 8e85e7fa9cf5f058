/*
 * Layered min-sum decoding, which finds scattered bit flips in codewords with a nonzero syndrome.
 */
#ifndef PFMT_CORE_LDPC_MINSUM_H
#define PFMT_CORE_LDPC_MINSUM_H

#include "core/ldpc/interleaver.h"
#include "core/ldpc/syndrome.h"

/* Each failed codeword leaves several rows wrong, so past this many the stripe is lost anyway. */
#define PFMT_MAX_FAILED_CODEWORDS 256

/*
 * A row that may have flipped bits. All other rows count as correct and are left out of the graph.
 */
typedef struct {
    uint8_t *bytes;
    uint16_t position;
    bool is_erased;  /* the row is blank or junk, so its bits carry no information */
    bool is_changed; /* set by the decoders */
} pfmt_suspect;

typedef struct {
    pfmt_lanes beliefs[PFMT_CODE_MAX_LENGTH];
    pfmt_lanes messages[PFMT_CODE_MAX_LENGTH * PFMT_CODE_WEIGHT];
    uint64_t flips[PFMT_CODE_MAX_LENGTH];
    uint64_t accepted[PFMT_CODE_MAX_LENGTH];
    uint64_t syndrome[PFMT_CODE_MAX_CHECKS];
    uint16_t broken[8 * PFMT_MAX_ROW_SIZE]; /* as pfmt_syndrome_list_broken lists them */
    uint32_t first_edge[PFMT_CODE_MAX_CHECKS + 1];
    uint16_t variables[PFMT_CODE_MAX_LENGTH * PFMT_CODE_WEIGHT]; /* each check's suspect indices */
} pfmt_minsum;

/*
 * Corrects the suspects and the syndrome in every codeword that converges, and leaves the other
 * codewords as they were. Returns false if it gave up, because too many do not converge. `work`
 * need not be initialised.
 */
bool pfmt_minsum_correct(pfmt_minsum *work, const pfmt_syndrome *syndrome, pfmt_suspect *suspects,
                         size_t count);

#endif
