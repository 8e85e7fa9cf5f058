/* The signed part of a file (spec, "Signing"): a public key, a signature, and the statement. */
#ifndef PFMT_CORE_CONTAINER_ENVELOPE_H
#define PFMT_CORE_CONTAINER_ENVELOPE_H

#include "core/base/sha256.h"
#include "keys/key.h"

#define PFMT_MAX_MANIFEST_SIZE (64 * PFMT_MIB)
#define PFMT_MAX_ENVELOPE_SIZE (256 * PFMT_MIB)
#define PFMT_MIN_ENVELOPE_SIZE (PFMT_PUBLIC_KEY_SIZE + PFMT_SIGNATURE_SIZE + 8)

/* A zeroed envelope is empty. */
typedef struct {
    uint8_t *bytes;
    size_t size;
    pfmt_identity signer;
    pfmt_artifact_id id;
    pfmt_digest *digests; /* within `bytes`: those of the chunks, and then those of the files */
    size_t digest_count;
} pfmt_envelope;

/* Starts an envelope around a manifest. The caller fills in the digests, and then signs it. */
PFMT_MUST_CHECK pfmt_status pfmt_envelope_start(pfmt_envelope *envelope, pfmt_bytes manifest,
                                                size_t digest_count, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_envelope_sign(pfmt_envelope *envelope, const pfmt_key *key,
                                               pfmt_error *error);

/* Checks `bytes` against the public key in them, and sets `signer` and `id`. This says nothing of
 * trust. */
PFMT_MUST_CHECK pfmt_status pfmt_envelope_check(pfmt_envelope *envelope, pfmt_error *error);

/* Parses the manifest of an envelope that was checked, and finds its digests. */
PFMT_MUST_CHECK pfmt_status pfmt_envelope_open(json_t **out, pfmt_envelope *envelope,
                                               pfmt_error *error);

void pfmt_envelope_release(pfmt_envelope *envelope);

#endif
