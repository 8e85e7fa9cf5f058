#include "keys/dsse.h"

#include "core/base/sha256.h"
#include "core/trust/signature.h"
#include "keys/credential.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <sodium.h>

#define BUNDLE_TYPE "application/vnd.dev.sigstore.bundle.v0.3+json"
#define MAX_PEM_SIZE (64 * PFMT_KIB)
#define MAX_SIGNATURE_SIZE 160

static const struct {
    const char *curve;
    const char *hash;
} curves[] = {{"prime256v1", "SHA256"}, {"secp384r1", "SHA384"}, {"secp521r1", "SHA512"}};

const char *pfmt_dsse_ignored(size_t index)
{
    static const char *const names[] = {".git", ".gitattributes", ".github", ".gitignore",
                                        PFMT_MODEL_SIGNATURE};
    return index < PFMT_COUNT_OF(names) ? names[index] : NULL;
}

static const char *hash_name_for(const EVP_PKEY *key)
{
    char curve[64] = "";
    for (size_t index = 0; key && index < PFMT_COUNT_OF(curves); index++)
        if (EVP_PKEY_get_group_name(key, curve, sizeof curve, NULL) &&
            strcmp(curve, curves[index].curve) == 0)
            return curves[index].hash;
    return NULL;
}

/* libcrypto always gets a passphrase, even an empty one, so that it never prompts. */
static pfmt_status load_pem(EVP_PKEY **out, const char *path, char *passphrase, pfmt_error *error)
{
    uint8_t *text;
    size_t size;
    PFMT_TRY(pfmt_read_small_file(&text, &size, path, MAX_PEM_SIZE, error));
    BIO *source = BIO_new_mem_buf(text, (int)size);
    *out = source ? PEM_read_bio_PrivateKey(source, NULL, NULL, passphrase) : NULL;
    BIO_free(source);
    sodium_memzero(text, size);
    free(text);
    ERR_clear_error();
    if (hash_name_for(*out))
        return PFMT_OK;
    EVP_PKEY_free(*out);
    *out = NULL;
    return pfmt_fail_in(
        error, PFMT_ERR_USAGE, path, "`openssl ecparam -name prime256v1 -genkey -noout` makes one",
        "this is no private key on P-256, P-384 or P-521 in PEM, or its passphrase is another");
}

pfmt_status pfmt_ecdsa_load_private(pfmt_ecdsa_key **out, const char *path,
                                    pfmt_credential passphrase, pfmt_error *error)
{
    char *secret;
    *out = NULL;
    PFMT_TRY(pfmt_crypto_init(error));
    PFMT_TRY(pfmt_credential_obtain(&secret, passphrase, &(pfmt_key_access){0}, "", error));
    const pfmt_status status = load_pem(out, path, secret, error);
    sodium_free(secret);
    return status;
}

void pfmt_ecdsa_free(pfmt_ecdsa_key *key)
{
    EVP_PKEY_free(key);
}

/* Returns the SHA-256 of the public key's PEM text, or NULL if memory runs out. */
static json_t *hint_of(const EVP_PKEY *key)
{
    BIO *text = BIO_new(BIO_s_mem());
    char *bytes = NULL;
    pfmt_digest digest;
    const long size = text && PEM_write_bio_PUBKEY(text, key) ? BIO_get_mem_data(text, &bytes) : 0;
    const bool is_hashed =
        size > 0 &&
        pfmt_sha256_bytes(&digest, (pfmt_bytes){(uint8_t *)bytes, (size_t)size}, NULL) == PFMT_OK;
    BIO_free(text);
    return is_hashed ? pfmt_json_hex(digest.bytes, sizeof digest) : NULL;
}

json_t *pfmt_json_base64(const void *bytes, size_t size)
{
    const size_t length = sodium_base64_ENCODED_LEN(size, sodium_base64_VARIANT_ORIGINAL);
    char *text = malloc(length);
    json_t *value = text ? json_string(sodium_bin2base64(text, length, bytes, size,
                                                         sodium_base64_VARIANT_ORIGINAL))
                         : NULL;
    free(text);
    return value;
}

/* Signs the DSSE pre-authentication encoding of a payload. */
static bool sign_payload(uint8_t *signature, size_t *size, pfmt_bytes payload, EVP_PKEY *key)
{
    size_t length;
    uint8_t *message = pfmt_dsse_encode(&length, payload);
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    const bool succeeded =
        message && context &&
        EVP_DigestSignInit_ex(context, NULL, hash_name_for(key), NULL, NULL, key, NULL) == 1 &&
        EVP_DigestSign(context, signature, size, message, length) == 1;
    EVP_MD_CTX_free(context);
    free(message);
    ERR_clear_error();
    return succeeded;
}

pfmt_status pfmt_dsse_sign(json_t **out, const json_t *statement, pfmt_ecdsa_key *key,
                           pfmt_error *error)
{
    uint8_t signature[MAX_SIGNATURE_SIZE];
    size_t size = sizeof signature;
    char *payload = pfmt_json_format(statement, JSON_COMPACT);
    *out = NULL;
    if (payload && sign_payload(signature, &size, pfmt_bytes_of(payload), key))
        *out = json_pack("{s:s, s:{s:{s:o}, s:[]}, s:{s:o, s:s, s:[{s:o, s:s}]}}", "mediaType",
                         BUNDLE_TYPE, "verificationMaterial", "publicKey", "hint", hint_of(key),
                         "tlogEntries", "dsseEnvelope", "payload",
                         pfmt_json_base64(payload, strlen(payload)), "payloadType", PFMT_IN_TOTO,
                         "signatures", "sig", pfmt_json_base64(signature, size), "keyid", "");
    free(payload);
    return *out ? PFMT_OK : pfmt_fail_memory(error);
}
