/* Ed25519 identities, and signatures in the encoding of DSSE (spec, "Signing"). */
#ifndef PFMT_KEYS_SIGNATURE_H
#define PFMT_KEYS_SIGNATURE_H

#include "base/json.h"

#define PFMT_PUBLIC_KEY_SIZE 32
#define PFMT_SIGNATURE_SIZE 64
#define PFMT_KEY_ID_LENGTH 32

typedef struct {
    uint8_t public_key[PFMT_PUBLIC_KEY_SIZE];
    char id[PFMT_KEY_ID_LENGTH + 1];
} pfmt_identity;

/* Makes libsodium ready. Any thread may call it, any number of times. */
PFMT_MUST_CHECK pfmt_status pfmt_crypto_init(pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_identity_init(pfmt_identity *identity, const uint8_t *public_key,
                                               pfmt_error *error);

/* A public key in key files and policies: "ed25519:" and 64 hexadecimal digits. */
PFMT_MUST_CHECK pfmt_status pfmt_identity_parse(pfmt_identity *identity, const char *text,
                                                pfmt_error *error);
json_t *pfmt_identity_json(const pfmt_identity *identity);

static inline bool pfmt_identity_equal(const pfmt_identity *left, const pfmt_identity *right)
{
    return memcmp(left->public_key, right->public_key, PFMT_PUBLIC_KEY_SIZE) == 0;
}

/* The bytes that Ed25519 signs for a statement. */
PFMT_MUST_CHECK pfmt_status pfmt_signature_message(uint8_t **out, size_t *size,
                                                   pfmt_bytes statement, pfmt_error *error);

/* Fails with PFMT_ERR_TAMPERED if the signature is not the identity's over this statement. */
PFMT_MUST_CHECK pfmt_status pfmt_signature_check(const pfmt_identity *identity,
                                                 const uint8_t *signature, pfmt_bytes statement,
                                                 pfmt_error *error);

#endif
