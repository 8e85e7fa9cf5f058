/* An open .pdm file, and verified access to its payload. */
#ifndef PFMT_CORE_CONTAINER_READER_H
#define PFMT_CORE_CONTAINER_READER_H

#include "core/container/manifest.h"
#include "core/container/patch.h"
#include "core/trust/policy.h"

struct pfmt_reader {
    pfmt_job job;
    pfmt_input input;
    pfmt_copy *copies; /* the first is `input`, and the others lend what it lacks */
    size_t copy_count;
    size_t used_copy_count; /* the slow ones come last, and are left out until they are needed */
    bool has_lent_metadata; /* so nothing says yet that `input` is this model at all */
    pfmt_envelope envelope;
    pfmt_manifest manifest;
    char *signer_name;
    pfmt_error refusal; /* why the policy refused the file; its status is PFMT_OK if it did not */
    bool accepts_any_signer;
    pfmt_name_set revoked_signers; /* of the policy, which the reader does not keep */

    pthread_mutex_t lock; /* guards `damage` during a walk */
    pfmt_damage damage;
    uint8_t *chunk_states; /* a pfmt_chunk_state for each chunk */
    uint8_t *lost_rows;    /* a bit for each data row, unless the payload is compressed */
    /* some lost rows are missing or did not decode: damage, not tampering */
    bool undecodable;

    /* These caches let many small tensors be read without decoding or hashing anything twice. */
    pfmt_patch patch;
    const pfmt_output *spill; /* for the next patch, or NULL */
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

/* The same, with other copies of the file after the first input. It takes all of them. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_take_inputs(pfmt_reader **out, pfmt_input *inputs,
                                                    size_t count, const pfmt_policy *policy,
                                                    pfmt_trust_need need,
                                                    const pfmt_runtime *runtime, pfmt_error *error);

/* Fails if a caller names more than PFMT_MAX_COPIES other copies. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_check_copy_count(size_t count, pfmt_error *error);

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

/* Fails if a file that the policy refuses would expand to implausibly much, as an archive can. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_check_expansion(const pfmt_reader *reader,
                                                        pfmt_error *error);

/* Receives the very buffer that matched a chunk's digest, on any thread and in any order. */
typedef pfmt_status pfmt_chunk_visitor(void *context, uint64_t chunk, pfmt_bytes bytes,
                                       void *scratch, pfmt_error *error);

typedef struct {
    pfmt_extent chunks;
    pfmt_chunk_visitor *visit; /* reports its own progress; may be NULL */
    void *context;
    size_t scratch_size; /* what the visitor needs for each thread */
} pfmt_chunk_walk;

/* Hashes chunks of the reader's own file. It visits those that match, and marks the others as
 * damaged. */
PFMT_MUST_CHECK pfmt_status pfmt_chunks_check(pfmt_reader *reader, const pfmt_chunk_walk *walk,
                                              pfmt_error *error);

/*
 * Like pfmt_chunks_check, but it also mends and visits the damaged data chunks. If a chunk is lost,
 * the walk continues to its end, and then fails with an error that names every known loss.
 */
PFMT_MUST_CHECK pfmt_status pfmt_chunks_walk(pfmt_reader *reader, const pfmt_chunk_walk *walk,
                                             pfmt_error *error);

/* Expands a compressed chunk that has matched its digest. `scratch` is as large as `content`. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_expand(uint8_t *content, const pfmt_layout *layout,
                                                uint64_t chunk, pfmt_bytes stored, uint8_t *scratch,
                                                pfmt_error *error);

/* Receives verified bytes of the payload, on any thread and in any order. */
typedef pfmt_status pfmt_visitor(void *context, pfmt_extent extent, const uint8_t *bytes,
                                 pfmt_error *error);

/* Walks the chunks that hold an extent of the payload, and passes their content to `visitor`. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_walk(pfmt_reader *reader, pfmt_extent extent,
                                              pfmt_visitor *visitor, void *context,
                                              pfmt_error *error);

/* Copies an extent of the payload. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_read(pfmt_reader *reader, pfmt_extent extent, void *bytes,
                                              pfmt_error *error);

typedef struct {
    pfmt_extent extent;
    uint8_t *bytes;
} pfmt_payload_piece;

/*
 * Copies many extents, none of them empty, and sorts `pieces`. Neighbours share one walk, so the
 * threads stay busy however small the pieces are. Chunks that hold no piece are not read.
 */
PFMT_MUST_CHECK pfmt_status pfmt_payload_gather(pfmt_reader *reader, pfmt_payload_piece *pieces,
                                                size_t count, pfmt_error *error);

/* Copies an extent of the payload into new memory, which the caller frees. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_load(uint8_t **out, pfmt_reader *reader,
                                              pfmt_extent extent, pfmt_error *error);

/*
 * Passes through the status of a walk. If the status reports a loss, first walks the whole payload,
 * so that the error names every loss.
 */
PFMT_MUST_CHECK pfmt_status pfmt_payload_report_losses(pfmt_reader *reader, pfmt_status status,
                                                       pfmt_error *error);

/* Records that a chunk is beyond repair. `patch` is the decoder's attempt, or NULL if it made none.
 */
void pfmt_reader_mark_lost(pfmt_reader *reader, uint64_t chunk, const pfmt_patch *patch);

/* Brings the record of damage up to date with the sectors that could not be read. */
void pfmt_reader_note_bad_sectors(pfmt_reader *reader);

/* Marks the tensors and files that hold lost rows, and returns an error that names them. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_fail_lost(pfmt_reader *reader, pfmt_error *error);

/* Verifies the parity, the row checksums and the gap, and records any damage in the reader. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_check_redundancy(pfmt_reader *reader, pfmt_error *error);

/*
 * Reads a tensor into `values`, which holds pfmt_tensor.size bytes. If `unscaled` is set, the row
 * and column exponents of a quantized tensor are not applied.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_load(pfmt_reader *reader, const pfmt_stored_tensor *stored,
                                             bool unscaled, void *values, pfmt_error *error);

#endif
