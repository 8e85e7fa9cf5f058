/* Ed25519 identities, and signatures in the encoding of DSSE (spec, "Signing"). */
#ifndef PFMT_CORE_TRUST_SIGNATURE_H
#define PFMT_CORE_TRUST_SIGNATURE_H

#include "core/base/json.h"
#include "core/base/sha256.h"

#define PFMT_PUBLIC_KEY_SIZE 32
#define PFMT_SIGNATURE_SIZE 64
#define PFMT_KEY_ID_LENGTH 32
#define PFMT_ARTIFACT_PREFIX "pdm:"

typedef struct {
    uint8_t public_key[PFMT_PUBLIC_KEY_SIZE];
    char id[PFMT_KEY_ID_LENGTH + 1];
} pfmt_identity;

/* Initialises libsodium. Any thread may call this function, any number of times. */
PFMT_MUST_CHECK pfmt_status pfmt_crypto_init(pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_identity_init(pfmt_identity *identity, const uint8_t *public_key,
                                               pfmt_error *error);

/* Key files and policies write a public key as "ed25519:" and 64 hexadecimal digits. */
PFMT_MUST_CHECK pfmt_status pfmt_identity_parse(pfmt_identity *identity, const char *text,
                                                pfmt_error *error);
json_t *pfmt_identity_json(const pfmt_identity *identity);

static inline bool pfmt_identity_equal(const pfmt_identity *left, const pfmt_identity *right)
{
    return memcmp(left->public_key, right->public_key, PFMT_PUBLIC_KEY_SIZE) == 0;
}

/*
 * An artifact id is the digest of the signed statement, so damage to the file does not change it.
 */
typedef struct {
    char text[sizeof PFMT_ARTIFACT_PREFIX + 2 * sizeof(pfmt_digest)];
} pfmt_artifact_id;

pfmt_artifact_id pfmt_artifact_id_of(const pfmt_digest *statement);

/* Whether a string has the form of an id. The hexadecimal digits may be upper or lower case. */
#define PFMT_KEY_ID_FORM "a key's id, of 32 hexadecimal digits"
#define PFMT_ARTIFACT_ID_FORM "an artifact's id: \"pdm:\" and 64 hexadecimal digits"
bool pfmt_is_key_id(const char *text);
bool pfmt_is_artifact_id(const char *text);

#define PFMT_SIGNED_PREAMBLE "DSSEv1 40 application/vnd.pfmt.statement.v1+sha256 32 "

/* The bytes that Ed25519 signs for the statement with this digest. */
typedef struct {
    uint8_t bytes[sizeof PFMT_SIGNED_PREAMBLE - 1 + sizeof(pfmt_digest)];
} pfmt_message;

pfmt_message pfmt_signature_message(const pfmt_digest *statement);

/* libsodium must have been initialised. */
bool pfmt_identity_has_signed(const pfmt_identity *identity, const uint8_t *signature,
                              pfmt_bytes message);

/* Fails with PFMT_ERR_TAMPERED unless `identity` made this signature over this statement. */
PFMT_MUST_CHECK pfmt_status pfmt_signature_check(const pfmt_identity *identity,
                                                 const uint8_t *signature,
                                                 const pfmt_digest *statement, pfmt_error *error);

#endif
