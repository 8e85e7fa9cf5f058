/*
 * Repairs one stripe. The result is not authenticated: anyone can write valid codewords, so the
 * caller must compare the result with a signed digest.
 */
#ifndef PFMT_CORE_LDPC_DECODER_H
#define PFMT_CORE_LDPC_DECODER_H

#include "core/base/cpu.h"
#include "core/ldpc/interleaver.h"

#define PFMT_CHECKSUM_COPIES 2

typedef struct {
    uint64_t row;   /* the row's number in the block, or PFMT_NO_ROW */
    uint8_t *bytes; /* row_size bytes, zeros where the file lacks them */
    uint64_t
        checks[PFMT_CHECKSUM_COPIES]; /* the row's stored checksums, which may be damaged too */
    bool touched;                     /* set by decoding: the row is worth taking from `bytes` */
    bool suspect;                     /* set by decoding: the row is probably still wrong */
} pfmt_slot;

typedef struct pfmt_decoder pfmt_decoder;

/* The decoder lives in `memory`: pfmt_decoder_size bytes, aligned to a cache line. */
size_t pfmt_decoder_size(const pfmt_interleaver *interleaver);
pfmt_decoder *pfmt_decoder_init(void *memory, const pfmt_interleaver *interleaver,
                                pfmt_cpu_level cpu);

/*
 * Returns the stripe's n slots. Before decoding, the caller sets `row` and `checks`, and fills
 * `bytes`.
 */
pfmt_slot *pfmt_decoder_slots(pfmt_decoder *decoder);

/*
 * Corrects the rows in the slots. `stripe` is the stripe's number within the block. Returns true if
 * no suspect row remains.
 */
bool pfmt_decoder_run(pfmt_decoder *decoder, uint64_t stripe);

/* Whether the stripe is certainly still wrong. If not, a suspect row may just have lost its
 * checksums.
 */
bool pfmt_decoder_is_broken(const pfmt_decoder *decoder);

#endif
