/*
 * Signing by OpenSSF Model Signing's key method: a Sigstore bundle that holds a DSSE
 * envelope with an ECDSA signature.
 */
#ifndef PFMT_KEYS_DSSE_H
#define PFMT_KEYS_DSSE_H

#include "core/trust/attestations.h"

#include <pfmt/key.h>

#define PFMT_MODEL_SIGNATURE "model.sig"
#define PFMT_MODEL_PREDICATE "https://model_signing/signature/v1.0"

typedef struct evp_pkey_st pfmt_ecdsa_key;

/* Reads a PEM key on P-256, P-384 or P-521. Any other content fails with PFMT_ERR_USAGE. */
PFMT_MUST_CHECK pfmt_status pfmt_ecdsa_load_private(pfmt_ecdsa_key **out, const char *path,
                                                    pfmt_credential passphrase, pfmt_error *error);
void pfmt_ecdsa_free(pfmt_ecdsa_key *key);

PFMT_MUST_CHECK pfmt_status pfmt_dsse_sign(json_t **out, const json_t *statement,
                                           pfmt_ecdsa_key *key, pfmt_error *error);

/*
 * Enumerates the top-level names in a model's folder that signatures do not cover. Returns NULL
 * past the last name.
 */
const char *pfmt_dsse_ignored(size_t index);

/* Returns NULL if memory is short. */
json_t *pfmt_json_base64(const void *bytes, size_t size);

#endif
