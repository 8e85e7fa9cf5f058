/* An open .pdm file, and verified access to its payload. */
#ifndef PFMT_CORE_CONTAINER_READER_H
#define PFMT_CORE_CONTAINER_READER_H

#include "core/container/manifest.h"
#include "core/container/patch.h"
#include "core/trust/policy.h"

struct pfmt_reader {
    pfmt_job job;
    pfmt_input input;
    pfmt_envelope envelope;
    pfmt_manifest manifest;
    char *signer_name;
    pfmt_error refusal; /* why the policy refused the file; its status is PFMT_OK if it did not */
    bool accepts_any_signer;

    pfmt_damage damage;
    uint8_t *chunk_states; /* a pfmt_chunk_state for each chunk */
    uint8_t *lost_rows;    /* a bit for each data row */
    /* some lost rows are missing or did not decode: damage, not tampering */
    bool undecodable;

    /* These caches let many small tensors be read without decoding or hashing anything twice. */
    pfmt_patch patch;
    uint8_t *cache;
    pfmt_extent cached;
};

typedef enum {
    PFMT_TRUST_REQUIRED, /* as for pfmt_reader_open */
    PFMT_TRUST_OPTIONAL, /* as for pfmt_reader_inspect */
} pfmt_trust_need;

/* Opens a reader on any input. The reader takes ownership of the input, even on failure. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_take_input(pfmt_reader **out, pfmt_input *input,
                                                   const pfmt_policy *policy, pfmt_trust_need need,
                                                   const pfmt_runtime *runtime, pfmt_error *error);

/*
 * Like pfmt_reader_inspect, but borrows `input`, and allows reading the content whoever signed it.
 * Use this only to analyse the content, never to return the content to the user.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_open_any_signer(pfmt_reader **out, const pfmt_input *input,
                                                        const pfmt_policy *policy,
                                                        const pfmt_runtime *runtime,
                                                        pfmt_error *error);

/* Checks the open file against a policy. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_check_policy(const pfmt_reader *reader,
                                                     const pfmt_policy *policy, pfmt_waiver waiver,
                                                     pfmt_error *error);

/* Fails if the policy refused the file. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_check_trust(const pfmt_reader *reader, pfmt_error *error);

/* Receives verified bytes of the payload, on any thread and in any order. */
typedef pfmt_status pfmt_visitor(void *context, pfmt_extent extent, const uint8_t *bytes,
                                 pfmt_error *error);

/*
 * Hashes the chunks that hold an extent of the payload. Chunks that do not match are repaired and
 * hashed again. `visitor`, which may be NULL, receives the same buffer that was hashed. If a chunk
 * is lost, the walk continues to the end of the extent, and then fails with an error that names
 * every known loss.
 */
PFMT_MUST_CHECK pfmt_status pfmt_payload_walk(pfmt_reader *reader, pfmt_extent extent,
                                              pfmt_visitor *visitor, void *context,
                                              pfmt_error *error);

/* Copies an extent of the payload. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_read(pfmt_reader *reader, pfmt_extent extent, void *bytes,
                                              pfmt_error *error);

/* Copies an extent of the payload into new memory, which the caller frees. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_load(uint8_t **out, pfmt_reader *reader,
                                              pfmt_extent extent, pfmt_error *error);

/*
 * Passes through the status of a walk. If the status reports a loss, first walks the whole payload,
 * so that the error names every loss.
 */
PFMT_MUST_CHECK pfmt_status pfmt_payload_report_losses(pfmt_reader *reader, pfmt_status status,
                                                       pfmt_error *error);

/* Marks the tensors and files that hold lost rows, and returns an error that names them. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_fail_lost(pfmt_reader *reader, pfmt_error *error);

/* Verifies the parity and the row checksums, and records any damage in the reader. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_check_redundancy(pfmt_reader *reader, pfmt_error *error);

/*
 * Reads a tensor into `values`, which holds pfmt_tensor.size bytes. If `unscaled` is set, the row
 * and column exponents of a quantized tensor are not applied.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_load(pfmt_reader *reader, const pfmt_stored_tensor *stored,
                                             bool unscaled, void *values, pfmt_error *error);

#endif
