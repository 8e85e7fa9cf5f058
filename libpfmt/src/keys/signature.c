#include "keys/signature.h"

#include "base/sha256.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

#define KEY_PREFIX "ed25519:"
#define STATEMENT_TYPE "application/vnd.pfmt.statement.v1"

pfmt_status pfmt_crypto_init(pfmt_error *error)
{
    return sodium_init() < 0 ? pfmt_fail(error, PFMT_ERR_IO, "libsodium cannot start") : PFMT_OK;
}

pfmt_status pfmt_identity_init(pfmt_identity *identity, const uint8_t *public_key,
                               pfmt_error *error)
{
    pfmt_digest digest;
    PFMT_TRY(pfmt_sha256_bytes(&digest, (pfmt_bytes){public_key, PFMT_PUBLIC_KEY_SIZE}, error));
    memcpy(identity->public_key, public_key, PFMT_PUBLIC_KEY_SIZE);
    sodium_bin2hex(identity->id, sizeof identity->id, digest.bytes, PFMT_KEY_ID_LENGTH / 2);
    return PFMT_OK;
}

pfmt_status pfmt_identity_parse(pfmt_identity *identity, const char *text, pfmt_error *error)
{
    uint8_t public_key[PFMT_PUBLIC_KEY_SIZE];
    if (strncmp(text, KEY_PREFIX, strlen(KEY_PREFIX)) != 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the public key must start with " KEY_PREFIX);
    PFMT_TRY(pfmt_hex_decode(public_key, sizeof public_key, text + strlen(KEY_PREFIX),
                             "the public key", error));
    return pfmt_identity_init(identity, public_key, error);
}

json_t *pfmt_identity_json(const pfmt_identity *identity)
{
    char digits[2 * PFMT_PUBLIC_KEY_SIZE + 1];
    sodium_bin2hex(digits, sizeof digits, identity->public_key, PFMT_PUBLIC_KEY_SIZE);
    return json_pack("s+", KEY_PREFIX, digits);
}

pfmt_status pfmt_signature_message(uint8_t **out, size_t *size, pfmt_bytes statement,
                                   pfmt_error *error)
{
    char preamble[96];
    const size_t length = (size_t)snprintf(preamble, sizeof preamble, "DSSEv1 %zu %s %zu ",
                                           strlen(STATEMENT_TYPE), STATEMENT_TYPE, statement.size);
    *size = length + statement.size;
    *out = malloc(*size);
    if (!*out)
        return pfmt_fail_memory(error);
    memcpy(*out, preamble, length);
    memcpy(*out + length, statement.data, statement.size);
    return PFMT_OK;
}

pfmt_status pfmt_signature_check(const pfmt_identity *identity, const uint8_t *signature,
                                 pfmt_bytes statement, pfmt_error *error)
{
    uint8_t *message;
    size_t size;
    PFMT_TRY(pfmt_crypto_init(error));
    PFMT_TRY(pfmt_signature_message(&message, &size, statement, error));
    const int result = crypto_sign_verify_detached(signature, message, size, identity->public_key);
    free(message);
    return result == 0
               ? PFMT_OK
               : pfmt_fail(error, PFMT_ERR_TAMPERED, "the signature does not match the manifest");
}
