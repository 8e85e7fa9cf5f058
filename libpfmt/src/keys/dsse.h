/* The envelope of OpenSSF Model Signing's key method: a Sigstore bundle with an ECDSA signature in
 * DSSE. */
#ifndef PFMT_KEYS_DSSE_H
#define PFMT_KEYS_DSSE_H

#include "core/base/json.h"

#include <pfmt/key.h>

#define PFMT_MODEL_SIGNATURE "model.sig"
#define PFMT_MODEL_PREDICATE "https://model_signing/signature/v1.0"

typedef struct evp_pkey_st pfmt_ecdsa_key;

/* These read PEM, with a key on P-256, P-384 or P-521. Any other file is wrong usage. */
PFMT_MUST_CHECK pfmt_status pfmt_ecdsa_load_public(pfmt_ecdsa_key **out, const char *path,
                                                   pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_ecdsa_load_private(pfmt_ecdsa_key **out, const char *path,
                                                    pfmt_credential passphrase, pfmt_error *error);
void pfmt_ecdsa_free(pfmt_ecdsa_key *key);

PFMT_MUST_CHECK pfmt_status pfmt_dsse_sign(json_t **out, const json_t *statement,
                                           pfmt_ecdsa_key *key, pfmt_error *error);

/* Whether the bundle names a key, and not a certificate. */
bool pfmt_dsse_has_key(const json_t *bundle);

/* Gives the statement. It fails as untrusted if another key signed it, or as tampered. */
PFMT_MUST_CHECK pfmt_status pfmt_dsse_verify(json_t **out, const json_t *bundle,
                                             pfmt_ecdsa_key *key, pfmt_error *error);

/* What no signature covers, at the top of a model's folder; NULL past the last. */
const char *pfmt_dsse_ignored(size_t index);

#endif
