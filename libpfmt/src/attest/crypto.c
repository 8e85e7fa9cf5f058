#include "attest/crypto.h"

#include <openssl/pem.h>
#include <openssl/rsa.h>
#include <sodium.h>

pfmt_hash pfmt_hash_of(const EVP_MD *algorithm, pfmt_bytes bytes)
{
    pfmt_hash hash = {0};
    if (!algorithm || !EVP_Digest(bytes.data, bytes.size, hash.bytes, &hash.size, algorithm, NULL))
        hash.size = 0;
    return hash;
}

bool pfmt_hash_is(pfmt_hash hash, pfmt_bytes expected)
{
    return hash.size > 0 && pfmt_bytes_same((pfmt_bytes){hash.bytes, hash.size}, expected);
}

const EVP_MD *pfmt_hash_named(const char *name)
{
    static const struct {
        const char *name, *other_name;
        const EVP_MD *(*get)(void);
    } hashes[] = {{"sha256", "SHA2_256", EVP_sha256},     {"sha384", "SHA2_384", EVP_sha384},
                  {"sha512", "SHA2_512", EVP_sha512},     {"sha3_256", "SHA3_256", EVP_sha3_256},
                  {"sha3_384", "SHA3_384", EVP_sha3_384}, {"blake2b", "blake2", EVP_blake2b512}};
    for (size_t index = 0; name && index < PFMT_COUNT_OF(hashes); index++)
        if (strcmp(name, hashes[index].name) == 0 || strcmp(name, hashes[index].other_name) == 0)
            return hashes[index].get();
    return NULL;
}

const json_t *pfmt_json_at(const json_t *object, const char *path)
{
    for (size_t length; object && *path; path += length + (path[length] == '.')) {
        char name[64];
        length = strcspn(path, ".");
        snprintf(name, sizeof name, "%.*s", (int)length, path);
        object = json_object_get(object, name);
    }
    return json_is_null(object) ? NULL : object;
}

bool pfmt_base64_decode(pfmt_bytes *out, pfmt_arena *arena, pfmt_bytes text)
{
    const bool is_url_safe = memchr(text.data, '-', text.size) || memchr(text.data, '_', text.size);
    uint8_t *bytes = pfmt_arena_allocate(arena, text.size + 1, 1);
    *out = (pfmt_bytes){bytes, 0};
    while (text.size > 0 && strchr("=\r\n", text.data[text.size - 1]))
        text.size--;
    return bytes && sodium_base642bin(bytes, text.size, (const char *)text.data, text.size, "\r\n",
                                      &out->size, NULL,
                                      is_url_safe ? sodium_base64_VARIANT_URLSAFE_NO_PADDING
                                                  : sodium_base64_VARIANT_ORIGINAL_NO_PADDING) == 0;
}

pfmt_status pfmt_base64_member(pfmt_bytes *out, pfmt_arena *arena, const json_t *object,
                               const char *path, pfmt_error *error)
{
    const json_t *text = pfmt_json_at(object, path);
    *out = pfmt_bytes_of("");
    if (!text || (json_is_string(text) &&
                  pfmt_base64_decode(out, arena, pfmt_bytes_of(json_string_value(text)))))
        return PFMT_OK;
    return out->data
               ? pfmt_fail(error, PFMT_ERR_MALFORMED, "%s is not base64", *path ? path : "a hash")
               : pfmt_fail_memory(error);
}

pfmt_status pfmt_certificates_add(pfmt_certificates *list, pfmt_arena *arena, const json_t *item,
                                  pfmt_error *error)
{
    pfmt_bytes der;
    PFMT_TRY(pfmt_base64_member(&der, arena, item, "rawBytes", error));
    const uint8_t *end = der.data;
    X509 *certificate = d2i_X509(NULL, &end, (long)der.size);
    const bool is_valid =
        certificate && end == der.data + der.size && X509_get0_pubkey(certificate);
    if (is_valid && list && sk_X509_push(list, certificate) > 0)
        return PFMT_OK;
    X509_free(certificate);
    return is_valid ? pfmt_fail_memory(error)
                    : pfmt_fail(error, PFMT_ERR_MALFORMED, "a certificate is not valid DER");
}

void pfmt_certificates_free(pfmt_certificates *list)
{
    sk_X509_pop_free(list, X509_free);
}

/* libcrypto always gets a passphrase, so that it never prompts. */
pfmt_certificates *pfmt_certificates_from_pem(pfmt_bytes text)
{
    BIO *source = BIO_new_mem_buf(text.data, (int)text.size);
    pfmt_certificates *list = sk_X509_new_null();
    X509 *certificate = NULL;
    while (source && list && (certificate = PEM_read_bio_X509(source, NULL, NULL, "")) &&
           sk_X509_push(list, certificate) > 0)
        continue;
    BIO_free(source);
    X509_free(certificate);
    if (!certificate && sk_X509_num(list) > 0)
        return list;
    pfmt_certificates_free(list);
    return NULL;
}

EVP_PKEY *pfmt_public_key_from_pem(pfmt_bytes text)
{
    BIO *source = BIO_new_mem_buf(text.data, (int)text.size);
    EVP_PKEY *key = source ? PEM_read_bio_PUBKEY(source, NULL, NULL, "") : NULL;
    BIO_free(source);
    return key;
}

static bool is_signed_with(EVP_PKEY *key, const EVP_MD *algorithm, pfmt_bytes digest,
                           pfmt_bytes signature, bool uses_pss)
{
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new(key, NULL);
    const bool is_signed =
        context && EVP_PKEY_verify_init(context) == 1 &&
        EVP_PKEY_CTX_set_signature_md(context, algorithm) == 1 &&
        (!uses_pss || (EVP_PKEY_CTX_set_rsa_padding(context, RSA_PKCS1_PSS_PADDING) == 1 &&
                       EVP_PKEY_CTX_set_rsa_pss_saltlen(context, RSA_PSS_SALTLEN_AUTO) == 1)) &&
        EVP_PKEY_verify(context, signature.data, signature.size, digest.data, digest.size) == 1;
    EVP_PKEY_CTX_free(context);
    return is_signed;
}

bool pfmt_digest_is_signed(EVP_PKEY *key, const EVP_MD *algorithm, pfmt_bytes digest,
                           pfmt_bytes signature)
{
    if (!key || digest.size == 0 || EVP_PKEY_get_security_bits(key) < 112)
        return false;
    const bool is_rsa = EVP_PKEY_is_a(key, "RSA");
    return ((is_rsa || EVP_PKEY_is_a(key, "EC")) &&
            is_signed_with(key, algorithm, digest, signature, false)) ||
           (is_rsa && is_signed_with(key, algorithm, digest, signature, true));
}

const EVP_MD *pfmt_hash_for_key(const EVP_PKEY *key)
{
    const int bits = key && EVP_PKEY_is_a(key, "EC") ? EVP_PKEY_get_bits(key) : 0;
    return bits > 384 ? EVP_sha512() : bits > 256 ? EVP_sha384() : EVP_sha256();
}

/* Older signers used SHA-256 with every curve. */
bool pfmt_message_is_signed(EVP_PKEY *key, pfmt_bytes message, pfmt_bytes signature)
{
    if (key && EVP_PKEY_is_a(key, "ED25519")) {
        EVP_MD_CTX *context = EVP_MD_CTX_new();
        const bool is_signed =
            context && EVP_DigestVerifyInit(context, NULL, NULL, NULL, key) == 1 &&
            EVP_DigestVerify(context, signature.data, signature.size, message.data, message.size) ==
                1;
        EVP_MD_CTX_free(context);
        return is_signed;
    }
    const EVP_MD *const algorithms[] = {pfmt_hash_for_key(key), EVP_sha256()};
    for (size_t index = 0; index < 2; index++) {
        const pfmt_hash hash = pfmt_hash_of(algorithms[index], message);
        if (pfmt_digest_is_signed(key, algorithms[index], (pfmt_bytes){hash.bytes, hash.size},
                                  signature))
            return true;
    }
    return false;
}

bool pfmt_time_from_asn1(int64_t *seconds, const ASN1_TIME *time)
{
    struct tm parts = {0};
    const bool is_valid = time && ASN1_TIME_to_tm(time, &parts) == 1;
    *seconds = timegm(&parts);
    return is_valid;
}

pfmt_time_text pfmt_time_show(int64_t seconds)
{
    pfmt_time_text shown = {"an impossible time"};
    struct tm parts;
    if (gmtime_r(&(time_t){seconds}, &parts))
        strftime(shown.text, sizeof shown.text, "%Y-%m-%d %H:%M:%S UTC", &parts);
    return shown;
}
