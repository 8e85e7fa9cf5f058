/* Computes a block's parity and row checksums from its data rows. */
#ifndef PFMT_CORE_LDPC_ENCODER_H
#define PFMT_CORE_LDPC_ENCODER_H

#include "core/base/input.h"
#include "core/base/job.h"
#include "core/ldpc/interleaver.h"

/* Receives the bytes, or the checksums, of consecutive rows. */
typedef pfmt_status pfmt_row_sink(void *context, pfmt_extent rows, const void *bytes,
                                  pfmt_error *error);

typedef struct {
    const pfmt_interleaver *interleaver;
    const pfmt_input *data;
    uint64_t data_offset;       /* where the data rows start in `data` */
    pfmt_row_sink *take_parity; /* is called from any thread, in any order */
    pfmt_row_sink *take_checks; /* gets the checksums of both data rows and parity rows */
    void *context;
} pfmt_encoding;

/* Reads each data row once, with a stride, so memory does not grow with the size of a group. */
PFMT_MUST_CHECK pfmt_status pfmt_encode(const pfmt_encoding *block, const pfmt_job *job,
                                        pfmt_error *error);

#endif
