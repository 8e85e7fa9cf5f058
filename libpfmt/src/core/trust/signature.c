#include "core/trust/signature.h"

#include <sodium.h>

#define KEY_PREFIX "ed25519:"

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
    if (!pfmt_starts_with(text, KEY_PREFIX))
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

pfmt_artifact_id pfmt_artifact_id_of(const pfmt_digest *statement)
{
    pfmt_artifact_id id = {PFMT_ARTIFACT_PREFIX};
    const size_t start = strlen(PFMT_ARTIFACT_PREFIX);
    sodium_bin2hex(id.text + start, sizeof id.text - start, statement->bytes, sizeof *statement);
    return id;
}

static bool is_hex(const char *text, size_t length)
{
    return strlen(text) == length && strspn(text, "0123456789abcdefABCDEF") == length;
}

bool pfmt_is_key_id(const char *text)
{
    return is_hex(text, PFMT_KEY_ID_LENGTH);
}

bool pfmt_is_artifact_id(const char *text)
{
    return pfmt_starts_with(text, PFMT_ARTIFACT_PREFIX) &&
           is_hex(text + strlen(PFMT_ARTIFACT_PREFIX), 2 * sizeof(pfmt_digest));
}

pfmt_message pfmt_signature_message(const pfmt_digest *statement)
{
    pfmt_message message = {PFMT_SIGNED_PREAMBLE};
    memcpy(message.bytes + strlen(PFMT_SIGNED_PREAMBLE), statement, sizeof *statement);
    return message;
}

bool pfmt_identity_has_signed(const pfmt_identity *identity, const uint8_t *signature,
                              pfmt_bytes message)
{
    return crypto_sign_verify_detached(signature, message.data, message.size,
                                       identity->public_key) == 0;
}

pfmt_status pfmt_signature_check(const pfmt_identity *identity, const uint8_t *signature,
                                 const pfmt_digest *statement, pfmt_error *error)
{
    const pfmt_message message = pfmt_signature_message(statement);
    PFMT_TRY(pfmt_crypto_init(error));
    if (!pfmt_identity_has_signed(identity, signature, (pfmt_bytes){message.bytes, sizeof message}))
        return pfmt_fail(error, PFMT_ERR_TAMPERED, "the signature does not match the manifest");
    return PFMT_OK;
}
