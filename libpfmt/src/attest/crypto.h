/* The calls to libcrypto that bundles and trusted roots share. */
#ifndef PFMT_ATTEST_CRYPTO_H
#define PFMT_ATTEST_CRYPTO_H

#include "core/base/json.h"
#include "core/base/memory.h"

#include <openssl/x509.h>

/* The next steps for a signature that fails. */
#define pfmt_fail_forged(error, ...)                                                            \
    pfmt_fail_hint(error, PFMT_ERR_TAMPERED,                                                    \
                   "do not use it; get the model and its signature again from their publisher", \
                   __VA_ARGS__)
#define pfmt_fail_foreign(error, ...)                                                            \
    pfmt_fail_hint(error, PFMT_ERR_UNTRUSTED,                                                    \
                   "check whom you expect as the signer, and that your trusted root is current", \
                   __VA_ARGS__)

typedef STACK_OF(X509) pfmt_certificates;

typedef struct {
    uint8_t bytes[EVP_MAX_MD_SIZE];
    unsigned size;
} pfmt_hash;

/* The hash is empty if libcrypto fails, and then equals nothing. */
pfmt_hash pfmt_hash_of(const EVP_MD *algorithm, pfmt_bytes bytes);
bool pfmt_hash_is(pfmt_hash hash, pfmt_bytes expected);

static inline bool pfmt_bytes_same(pfmt_bytes left, pfmt_bytes right)
{
    return left.size == right.size &&
           (left.size == 0 || memcmp(left.data, right.data, left.size) == 0);
}

/* Takes a name such as "SHA2_256" or "sha256". Returns NULL for one that is not known. */
const EVP_MD *pfmt_hash_named(const char *name);

/* Follows a path of member names, such as "logId.keyId". Returns NULL if one is missing. */
const json_t *pfmt_json_at(const json_t *object, const char *path);

/* Decodes base64 as protobuf's JSON allows it. A missing value is empty. */
PFMT_MUST_CHECK pfmt_status pfmt_base64_member(pfmt_bytes *out, pfmt_arena *arena,
                                               const json_t *object, const char *path,
                                               pfmt_error *error);
bool pfmt_base64_decode(pfmt_bytes *out, pfmt_arena *arena, pfmt_bytes text);

/* Appends the certificate in the item's "rawBytes". */
PFMT_MUST_CHECK pfmt_status pfmt_certificates_add(pfmt_certificates *list, pfmt_arena *arena,
                                                  const json_t *item, pfmt_error *error);
void pfmt_certificates_free(pfmt_certificates *list);

/* Each returns NULL if the text holds none. */
pfmt_certificates *pfmt_certificates_from_pem(pfmt_bytes text);
EVP_PKEY *pfmt_public_key_from_pem(pfmt_bytes text);

/* These accept ECDSA and RSA, with PKCS #1 or PSS padding. Only the second accepts Ed25519. */
bool pfmt_digest_is_signed(EVP_PKEY *key, const EVP_MD *algorithm, pfmt_bytes digest,
                           pfmt_bytes signature);
bool pfmt_message_is_signed(EVP_PKEY *key, pfmt_bytes message, pfmt_bytes signature);

/* The hash that goes with the key's size. */
const EVP_MD *pfmt_hash_for_key(const EVP_PKEY *key);

/* A time as seconds since 1970, and as text such as "2026-01-31 12:00:00 UTC". */
bool pfmt_time_from_asn1(int64_t *seconds, const ASN1_TIME *time);

typedef struct {
    char text[48];
} pfmt_time_text;

pfmt_time_text pfmt_time_show(int64_t seconds);

#endif
