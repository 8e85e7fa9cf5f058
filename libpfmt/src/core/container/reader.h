/* An open .pdm file, and the one way to its payload. */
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
    pfmt_error refusal; /* the policy's; its status is PFMT_OK if the content may be read */
    bool accepts_any_signer;

    pfmt_damage damage;
    uint8_t *chunk_states; /* a pfmt_chunk_state for each chunk */
    uint8_t *lost_rows;    /* a bit for each data row */
    bool undecodable;      /* some loss is plain damage, and not valid codewords */

    /* Kept so that reading many small tensors neither decodes nor hashes anything twice. */
    pfmt_patch patch;
    uint8_t *cache;
    pfmt_extent cached;
};

typedef enum {
    PFMT_TRUST_REQUIRED, /* as for pfmt_reader_open */
    PFMT_TRUST_OPTIONAL, /* as for pfmt_reader_inspect */
} pfmt_trust_need;

/* Opens a reader on any input. The reader takes the input over, even on failure. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_take_input(pfmt_reader **out, pfmt_input *input,
                                                   const pfmt_policy *policy, pfmt_trust_need need,
                                                   const pfmt_runtime *runtime, pfmt_error *error);

/*
 * Like pfmt_reader_inspect, on an input that it borrows, but the content can be read whoever signed
 * it. That is only for saying things about the content, and never for handing it out.
 */
PFMT_MUST_CHECK pfmt_status pfmt_reader_examine(pfmt_reader **out, const pfmt_input *input,
                                                const pfmt_policy *policy,
                                                const pfmt_runtime *runtime, pfmt_error *error);

/* What a policy says of the open file. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_judge(const pfmt_reader *reader, const pfmt_policy *policy,
                                              pfmt_waiver waiver, pfmt_error *error);

/* Fails if the policy refused the file. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_check_trust(const pfmt_reader *reader, pfmt_error *error);

/* Receives verified bytes of the payload, on any thread and in any order. */
typedef pfmt_status pfmt_visitor(void *context, pfmt_extent extent, const uint8_t *bytes,
                                 pfmt_error *error);

/*
 * Hashes the chunks that hold an extent of the payload, repairs those that differ, hashes them
 * again, and hands the very bytes that matched to `visitor`, which may be NULL. If any are lost, it
 * goes on to the end of the extent, and then fails naming all that is known to be lost.
 */
PFMT_MUST_CHECK pfmt_status pfmt_payload_walk(pfmt_reader *reader, pfmt_extent extent,
                                              pfmt_visitor *visitor, void *context,
                                              pfmt_error *error);

/* Copies an extent of the payload. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_read(pfmt_reader *reader, pfmt_extent extent, void *bytes,
                                              pfmt_error *error);

/* Copies it into new memory, which the caller frees. */
PFMT_MUST_CHECK pfmt_status pfmt_payload_load(uint8_t **out, pfmt_reader *reader,
                                              pfmt_extent extent, pfmt_error *error);

/* Passes on the status of a walk. After a loss it first walks all the payload, to name every loss.
 */
PFMT_MUST_CHECK pfmt_status pfmt_payload_assess(pfmt_reader *reader, pfmt_status status,
                                                pfmt_error *error);

/* Marks the tensors and files that hold lost rows, and fails naming them. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_fail_lost(pfmt_reader *reader, pfmt_error *error);

/* Notes the damage in the parity and the checks. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_check_redundancy(pfmt_reader *reader, pfmt_error *error);

/* Reads a tensor into pfmt_tensor.size bytes. `unscaled` leaves out a quantized one's exponents. */
PFMT_MUST_CHECK pfmt_status pfmt_reader_load(pfmt_reader *reader, const pfmt_stored_tensor *stored,
                                             bool unscaled, void *values, pfmt_error *error);

#endif
