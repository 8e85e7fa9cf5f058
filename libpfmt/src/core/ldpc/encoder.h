/* Computes a block's parity and row checksums from streamed data, one group at a time. */
#ifndef PFMT_CORE_LDPC_ENCODER_H
#define PFMT_CORE_LDPC_ENCODER_H

#include "core/base/job.h"
#include "core/ldpc/interleaver.h"

typedef struct pfmt_encoder pfmt_encoder;

/*
 * Receives consecutive rows and their checksums. `rows` is NULL for data rows, which the caller
 * already has.
 */
typedef pfmt_status pfmt_row_sink(void *context, uint64_t first_row, size_t count,
                                  const uint8_t *rows, const uint64_t *checks, pfmt_error *error);

/* The encoder borrows the interleaver and the job. */
PFMT_MUST_CHECK pfmt_status pfmt_encoder_new(pfmt_encoder **out,
                                             const pfmt_interleaver *interleaver,
                                             const pfmt_job *job, pfmt_error *error);
void pfmt_encoder_free(pfmt_encoder *encoder);

void pfmt_encoder_begin(pfmt_encoder *encoder, uint64_t group);

/* Adds data rows of the current group. Add each row once, in any order and from any thread. */
void pfmt_encoder_add(pfmt_encoder *encoder, uint64_t first_row, size_t count, const uint8_t *rows);

/* Computes the group's parity, and passes the parity and all of the group's checksums to `sink`. */
PFMT_MUST_CHECK pfmt_status pfmt_encoder_finish(pfmt_encoder *encoder, pfmt_row_sink *sink,
                                                void *context, pfmt_error *error);

#endif
