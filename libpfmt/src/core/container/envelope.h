/* The signed part of a file (spec, "Signing"): a public key, a signature, and the statement. */
#ifndef PFMT_CORE_CONTAINER_ENVELOPE_H
#define PFMT_CORE_CONTAINER_ENVELOPE_H

#include "core/base/sha256.h"
#include "core/trust/signature.h"

#define PFMT_MAX_MANIFEST_SIZE (64 * PFMT_MIB)
#define PFMT_MAX_ENVELOPE_SIZE (256 * PFMT_MIB)
#define PFMT_STATEMENT_OFFSET (PFMT_PUBLIC_KEY_SIZE + PFMT_SIGNATURE_SIZE)
#define PFMT_MANIFEST_LENGTH_SIZE 8
#define PFMT_MIN_ENVELOPE_SIZE (PFMT_STATEMENT_OFFSET + PFMT_MANIFEST_LENGTH_SIZE)

/* A zeroed envelope is empty. */
typedef struct {
    uint8_t *bytes;
    size_t size;
    pfmt_identity signer;
    pfmt_artifact_id id;
    pfmt_digest *digests; /* points into `bytes`: chunk digests, then file digests */
    size_t digest_count;
} pfmt_envelope;

/* The bytes that the signature covers: the manifest's length, the manifest, and the digests. */
static inline pfmt_bytes pfmt_envelope_statement(const pfmt_envelope *envelope)
{
    return (pfmt_bytes){envelope->bytes + PFMT_STATEMENT_OFFSET,
                        envelope->size - PFMT_STATEMENT_OFFSET};
}

/*
 * Verifies the signature with the envelope's own public key, and sets `signer` and `id`. This does
 * not check whether the signer is trusted.
 */
PFMT_MUST_CHECK pfmt_status pfmt_envelope_check(pfmt_envelope *envelope, pfmt_error *error);

/* Parses the manifest and locates the digests. Call pfmt_envelope_check first. */
PFMT_MUST_CHECK pfmt_status pfmt_envelope_open(json_t **out, pfmt_envelope *envelope,
                                               pfmt_error *error);

void pfmt_envelope_release(pfmt_envelope *envelope);

#endif
