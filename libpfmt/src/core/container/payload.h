/*
 * The one way to the content of a .pdm. Each chunk is fetched, checked against its signed digest,
 * repaired if need be, and expanded. Any number of threads can read at once.
 */
#ifndef PFMT_CORE_CONTAINER_PAYLOAD_H
#define PFMT_CORE_CONTAINER_PAYLOAD_H

#include "core/container/reader.h"

/* One caller's use of a reader. */
typedef struct {
    pfmt_reader *reader;
    pfmt_job *job; /* gives the threads, and takes the progress */
    /* Reads what the policy refuses. It is for analysing content, and never for handing it out. */
    bool takes_any_signer;
} pfmt_access;

static inline pfmt_access pfmt_trusted(pfmt_reader *reader)
{
    return (pfmt_access){reader, pfmt_reader_job(reader), false};
}

static inline pfmt_access pfmt_untrusted(pfmt_reader *reader)
{
    return (pfmt_access){reader, pfmt_reader_job(reader), true};
}

/* Receives verified bytes of the payload, on any thread and in any order. */
typedef pfmt_status pfmt_visitor(void *context, pfmt_extent extent, const uint8_t *bytes,
                                 pfmt_error *error);

/* Walks the chunks that hold an extent of the payload, and passes their content to `visitor`. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_walk(pfmt_access access, pfmt_extent extent,
                                              pfmt_visitor *visitor, void *context,
                                              pfmt_error *error);

/* Copies an extent of the payload. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_read(pfmt_access access, pfmt_extent extent, void *bytes,
                                              pfmt_error *error);

typedef struct {
    pfmt_extent extent;
    uint8_t *bytes;
} pfmt_payload_piece;

/*
 * Copies many extents, none of them empty, and sorts `pieces`. Neighbours share one walk, so the
 * threads stay busy however small the pieces are. Chunks that hold no piece are not read.
 */
PFMT_MUST_CHECK pfmt_status pfmt_payload_gather(pfmt_access access, pfmt_payload_piece *pieces,
                                                size_t count, pfmt_error *error);

/* Copies an extent of the payload into new memory, which the caller frees. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_load(uint8_t **out, pfmt_access access, pfmt_extent extent,
                                              pfmt_error *error);

/*
 * Reads a tensor into `values`, which holds pfmt_tensor.size bytes. If `unscaled` is set, the row
 * and column exponents of a quantized tensor are not applied.
 */
PFMT_MUST_CHECK pfmt_status pfmt_payload_read_tensor(pfmt_access access,
                                                     const pfmt_stored_tensor *stored,
                                                     bool unscaled, void *values,
                                                     pfmt_error *error);

/*
 * The payload as a byte source, which borrows `access`. It is for callers that have threads and
 * progress of their own, so a read starts no thread and counts nothing.
 */
pfmt_input pfmt_payload_as_input(const pfmt_access *access);

/* As pfmt_reader_verify. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_verify(pfmt_access access, pfmt_error *error);

/* Verifies the parity, the row checksums and the gap, and records any damage in the reader. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_check_redundancy(pfmt_access access, pfmt_error *error);

/*
 * Passes through the status of a walk. If the status reports a loss, first walks the whole payload,
 * so that the error names every loss.
 */
PFMT_MUST_CHECK pfmt_status pfmt_payload_report_losses(pfmt_access access, pfmt_status status,
                                                       pfmt_error *error);

/* Drops what is kept of earlier reads, so that later ones read and verify the file again. */
void pfmt_payload_forget(pfmt_reader *reader);

#endif
