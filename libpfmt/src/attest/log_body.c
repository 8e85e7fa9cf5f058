/* What a log entry says was signed. Each kind of entry has the same facts in other places. */
#include "attest/log_entry.h"

typedef struct {
    const char *kind, *version;
    const char *algorithm, *digest;
    const char *signatures; /* an array of one, or an object */
    const char *signature;
    const char *verifier; /* in PEM; NULL where the certificate or the key is in DER, and the digest
                             in base64 */
    bool hashes_payload;  /* and not what was signed */
    bool is_encoded_twice;
} body_layout;

static const body_layout layouts[] = {
    {"hashedrekord", "0.0.1", "data.hash.algorithm", "data.hash.value", "signature", "content",
     "publicKey.content"},
    {"hashedrekord", "0.0.2", "hashedRekordV002.data.algorithm", "hashedRekordV002.data.digest",
     "hashedRekordV002.signature", "content"},
    {"dsse", "0.0.1", "payloadHash.algorithm", "payloadHash.value", "signatures", "signature",
     "verifier", true},
    {"intoto", "0.0.2", "content.payloadHash.algorithm", "content.payloadHash.value",
     "content.envelope.signatures", "sig", "publicKey", true, true},
};

typedef struct {
    const body_layout *layout;
    const pfmt_bundle *bundle;
    pfmt_arena arena;
} comparison;

static pfmt_bytes decoded(comparison *self, const json_t *object, const char *path)
{
    pfmt_bytes bytes;
    return pfmt_base64_member(&bytes, &self->arena, object, path, NULL) == PFMT_OK
               ? bytes
               : pfmt_bytes_of("");
}

static bool has_same_content(comparison *self, const json_t *spec)
{
    const pfmt_bundle *bundle = self->bundle;
    const EVP_MD *algorithm =
        pfmt_hash_named(json_string_value(pfmt_json_at(spec, self->layout->algorithm)));
    const char *text = json_string_value(pfmt_json_at(spec, self->layout->digest));
    uint8_t bytes[EVP_MAX_MD_SIZE];
    if (!algorithm || !text)
        return false;
    const size_t size = (size_t)EVP_MD_get_size(algorithm);
    const pfmt_bytes digest =
        !self->layout->verifier
            ? decoded(self, spec, self->layout->digest)
            : (pfmt_bytes){bytes,
                           pfmt_hex_decode(bytes, size, text, "", NULL) == PFMT_OK ? size : 0};
    if (bundle->has_envelope)
        return pfmt_hash_is(pfmt_hash_of(algorithm, self->layout->hashes_payload
                                                        ? bundle->payload
                                                        : bundle->encoding),
                            digest);
    return !self->layout->hashes_payload && algorithm == bundle->algorithm &&
           pfmt_bytes_same(digest, bundle->digest);
}

static bool has_same_signature(comparison *self, const json_t *item)
{
    pfmt_bytes signature = decoded(self, item, self->layout->signature);
    return (!self->layout->is_encoded_twice ||
            pfmt_base64_decode(&signature, &self->arena, signature)) &&
           pfmt_bytes_same(signature, self->bundle->signature);
}

static bool has_same_certificate(comparison *self, const json_t *item, const X509 *leaf)
{
    const char *path = self->layout->verifier;
    pfmt_certificates *found =
        path ? pfmt_certificates_from_pem(decoded(self, item, path)) : sk_X509_new_null();
    const bool is_read = path
                             ? found != NULL
                             : pfmt_certificates_add(found, &self->arena,
                                                     pfmt_json_at(item, "verifier.x509Certificate"),
                                                     NULL) == PFMT_OK;
    const bool is_same = is_read && X509_cmp(sk_X509_value(found, 0), leaf) == 0;
    pfmt_certificates_free(found);
    return is_same;
}

static bool has_same_key(comparison *self, const json_t *item, const EVP_PKEY *key)
{
    const char *path = self->layout->verifier;
    pfmt_bytes text = decoded(self, item, path ? path : "verifier.publicKey.rawBytes");
    EVP_PKEY *found =
        path ? pfmt_public_key_from_pem(text) : d2i_PUBKEY(NULL, &text.data, (long)text.size);
    const bool is_same = found && EVP_PKEY_eq(found, key) == 1;
    EVP_PKEY_free(found);
    return is_same;
}

/* Returns the part in which the entry differs from the bundle, or NULL. */
static const char *find_difference(comparison *self, const json_t *body, EVP_PKEY *key)
{
    const char *kind = json_string_value(pfmt_json_at(body, "kind")),
               *version = json_string_value(pfmt_json_at(body, "apiVersion"));
    const json_t *spec = pfmt_json_at(body, "spec"),
                 *signatures = pfmt_json_at(spec, self->layout->signatures);
    const json_t *item =
        json_array_size(signatures) == 1 ? json_array_get(signatures, 0) : signatures;
    const X509 *leaf = pfmt_bundle_leaf(self->bundle);
    if (!pfmt_same_text(kind, self->layout->kind) ||
        !pfmt_same_text(version, self->layout->version))
        return "kind of entry";
    if (!has_same_content(self, spec))
        return "content";
    if (leaf ? !has_same_certificate(self, item, leaf) : !has_same_key(self, item, key))
        return "signer";
    return has_same_signature(self, item) ? NULL : "signature";
}

pfmt_status pfmt_log_entry_check_body(const pfmt_log_entry *entry, const pfmt_bundle *bundle,
                                      EVP_PKEY *key, pfmt_error *error)
{
    comparison self = {.bundle = bundle};
    json_t *body;
    for (const body_layout *layout = layouts; layout < layouts + PFMT_COUNT_OF(layouts); layout++)
        if (strcmp(entry->kind, layout->kind) == 0 && strcmp(entry->version, layout->version) == 0)
            self.layout = layout;
    if (!self.layout)
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED, "check it with cosign",
                              "its log entry is of the unknown kind %.50s %.50s", entry->kind,
                              entry->version);
    PFMT_TRY(pfmt_error_about(error, pfmt_json_parse(&body, entry->body, error), "the log entry",
                              entry->kind));
    const char *difference = find_difference(&self, body, key);
    pfmt_arena_release(&self.arena);
    json_decref(body);
    return difference
               ? pfmt_fail_forged(error, "its log entry records another %s than the bundle has",
                                  difference)
               : PFMT_OK;
}
