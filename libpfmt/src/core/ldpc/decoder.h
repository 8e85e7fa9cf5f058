/*
 * Repairing one stripe. The result is a proposal: anyone can write valid codewords, so the caller
 * must compare it with a signed digest.
 */
#ifndef PFMT_CORE_LDPC_DECODER_H
#define PFMT_CORE_LDPC_DECODER_H

#include "core/base/cpu.h"
#include "core/ldpc/interleaver.h"

#define PFMT_CHECK_COPIES 2

typedef struct {
    uint64_t row;                       /* its number in the block, or PFMT_NO_ROW */
    uint8_t *bytes;                     /* row_size bytes, zeros where the file lacks them */
    uint64_t checks[PFMT_CHECK_COPIES]; /* as stored, so they may be damaged too */
    bool touched;                       /* set by decoding: the row may have been changed */
    bool suspect;                       /* set by decoding: the row is probably still wrong */
} pfmt_slot;

typedef struct pfmt_decoder pfmt_decoder;

/* The decoder lives in `memory`: pfmt_decoder_size bytes, aligned to a cache line. */
size_t pfmt_decoder_size(const pfmt_interleaver *interleaver);
pfmt_decoder *pfmt_decoder_init(void *memory, const pfmt_interleaver *interleaver,
                                pfmt_cpu_level cpu);

/* The n slots. Before decoding, the caller sets `row` and `checks`, and fills `bytes`. */
pfmt_slot *pfmt_decoder_slots(pfmt_decoder *decoder);

/* Corrects the rows of this stripe of the block. Returns whether no row is suspect any more. */
bool pfmt_decoder_run(pfmt_decoder *decoder, uint64_t stripe);

#endif
