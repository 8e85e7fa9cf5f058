#include "attest/bundle.h"

#include "keys/dsse.h"
#include "model/formats/base/name_pattern.h"

#include <errno.h>
#include <stdio.h>

#define MEDIA_TYPE "application/vnd.dev.sigstore.bundle"
#define MAX_PROOF_HASHES 64

const char *const pfmt_bundle_endings[] = {".sigstore.json", ".sigstore", ".sig", NULL};
const char *const pfmt_folder_bundle_names[] = {PFMT_MODEL_SIGNATURE, "result.sigstore",
                                                "model.sigstore", "model.sigstore.json", NULL};

bool pfmt_is_bundle_name(const char *path)
{
    return PFMT_NAME_IS(path, PFMT_MODEL_SIGNATURE, "*.sigstore", "*.sigstore.json");
}

static pfmt_status read_version(pfmt_bundle *self, pfmt_error *error)
{
    static const char *const endings[] = {"+json;version=0.1", "+json;version=0.2",
                                          "+json;version=0.3", ".v0.3+json"};
    const char *type = json_string_value(pfmt_json_at(self->json, "mediaType"));
    if (!type || !pfmt_starts_with(type, MEDIA_TYPE))
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED,
                              "check that this is the signature; cosign 2 writes a bundle only "
                              "with --new-bundle-format",
                              "it is not a Sigstore bundle");
    for (unsigned index = 0; index < PFMT_COUNT_OF(endings); index++)
        if (strcmp(type + strlen(MEDIA_TYPE), endings[index]) == 0)
            self->version = (unsigned)pfmt_min(index + 1, 3);
    return self->version
               ? PFMT_OK
               : pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED, "a newer version of pfmt may read it",
                                "the bundle's version is not known: %.200s", type);
}

/* A missing list is empty. */
static pfmt_status check_list(const json_t *list, size_t limit, pfmt_error *error)
{
    if (list && !json_is_array(list))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "a list of the bundle is no array");
    return json_array_size(list) <= limit
               ? PFMT_OK
               : pfmt_fail(error, PFMT_ERR_LIMIT, "a list of the bundle has more than %zu items",
                           limit);
}

/* Decodes the member at `path` of each item of a list. */
static pfmt_status decode_list(pfmt_bytes **items, size_t *count, pfmt_bundle *self,
                               const json_t *list, const char *path, pfmt_error *error)
{
    *items = pfmt_arena_allocate(&self->arena, json_array_size(list) + 1, sizeof **items);
    if (!*items)
        return pfmt_fail_memory(error);
    for (*count = 0; *count < json_array_size(list); ++*count)
        PFMT_TRY(pfmt_base64_member(*items + *count, &self->arena, json_array_get(list, *count),
                                    path, error));
    return PFMT_OK;
}

/* Protobuf's JSON writes a 64-bit number as a string, and leaves out a zero. */
static pfmt_status read_number(int64_t *number, const json_t *object, const char *path,
                               pfmt_error *error)
{
    const json_t *value = pfmt_json_at(object, path);
    char *end = "";
    errno = 0;
    *number = json_is_string(value) ? strtoll(json_string_value(value), &end, 10)
                                    : json_integer_value(value);
    if (errno || *end || *number < 0 ||
        (value && !json_is_integer(value) && json_string_length(value) == 0))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "%s is negative, or no whole number", path);
    return PFMT_OK;
}

static pfmt_status read_proof(pfmt_log_entry *entry, pfmt_bundle *self, const json_t *proof,
                              pfmt_error *error)
{
    const json_t *hashes = pfmt_json_at(proof, "hashes");
    entry->has_proof = proof != NULL;
    entry->checkpoint = json_string_value(pfmt_json_at(proof, "checkpoint.envelope"));
    PFMT_TRY(read_number(&entry->proof_index, proof, "logIndex", error));
    PFMT_TRY(read_number(&entry->tree_size, proof, "treeSize", error));
    PFMT_TRY(pfmt_base64_member(&entry->root_hash, &self->arena, proof, "rootHash", error));
    PFMT_TRY(check_list(hashes, MAX_PROOF_HASHES, error));
    return decode_list(&entry->hashes, &entry->hash_count, self, hashes, "", error);
}

static pfmt_status read_entry(pfmt_log_entry *entry, pfmt_bundle *self, const json_t *json,
                              pfmt_error *error)
{
    PFMT_TRY(pfmt_json_unpack(json, error, "{s:{s:s, s:s}}", "kindVersion", "kind", &entry->kind,
                              "version", &entry->version));
    PFMT_TRY(read_number(&entry->index, json, "logIndex", error));
    PFMT_TRY(read_number(&entry->time, json, "integratedTime", error));
    PFMT_TRY(pfmt_base64_member(&entry->log_id, &self->arena, json, "logId.keyId", error));
    PFMT_TRY(pfmt_base64_member(&entry->body, &self->arena, json, "canonicalizedBody", error));
    PFMT_TRY(pfmt_base64_member(&entry->promise, &self->arena, json,
                                "inclusionPromise.signedEntryTimestamp", error));
    return read_proof(entry, self, pfmt_json_at(json, "inclusionProof"), error);
}

static pfmt_status read_signer(pfmt_bundle *self, const json_t *material, pfmt_error *error)
{
    const json_t *key = pfmt_json_at(material, "publicKey"),
                 *leaf = pfmt_json_at(material, "certificate");
    const json_t *chain = pfmt_json_at(material, "x509CertificateChain"),
                 *list = pfmt_json_at(chain, "certificates");
    if (!!key + !!leaf + !!chain != 1 || (chain && json_array_size(list) == 0))
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "it must have one key, one certificate, or a chain that is not empty");
    PFMT_TRY(check_list(list, PFMT_MAX_BUNDLE_ITEMS, error));
    self->key_hint = json_string_value(pfmt_json_at(key, "hint"));
    self->certificates = sk_X509_new_null();
    for (size_t index = 0; index < (leaf ? 1 : json_array_size(list)); index++)
        PFMT_TRY(pfmt_certificates_add(self->certificates, &self->arena,
                                       leaf ? leaf : json_array_get(list, index), error));
    return PFMT_OK;
}

static pfmt_status read_material(pfmt_bundle *self, const json_t *material, pfmt_error *error)
{
    const json_t *entries = pfmt_json_at(material, "tlogEntries");
    const json_t *timestamps =
        pfmt_json_at(material, "timestampVerificationData.rfc3161Timestamps");
    PFMT_TRY(read_signer(self, material, error));
    PFMT_TRY(check_list(entries, PFMT_MAX_BUNDLE_ITEMS, error));
    PFMT_TRY(check_list(timestamps, PFMT_MAX_BUNDLE_ITEMS, error));
    self->entries =
        pfmt_arena_allocate(&self->arena, json_array_size(entries) + 1, sizeof *self->entries);
    if (!self->entries)
        return pfmt_fail_memory(error);
    self->entry_count = json_array_size(entries);
    for (size_t index = 0; index < self->entry_count; index++)
        PFMT_TRY(read_entry(&self->entries[index], self, json_array_get(entries, index), error));
    return decode_list(&self->timestamps, &self->timestamp_count, self, timestamps,
                       "signedTimestamp", error);
}

static pfmt_status read_envelope(pfmt_bundle *self, const json_t *envelope, pfmt_error *error)
{
    const json_t *signatures = pfmt_json_at(envelope, "signatures");
    const char *type = json_string_value(pfmt_json_at(envelope, "payloadType"));
    if (!type || strcmp(type, PFMT_IN_TOTO) != 0 || json_array_size(signatures) != 1)
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "its envelope must hold an in-toto statement, and one signature");
    PFMT_TRY(pfmt_base64_member(&self->signature, &self->arena, json_array_get(signatures, 0),
                                "sig", error));
    PFMT_TRY(pfmt_base64_member(&self->payload, &self->arena, envelope, "payload", error));
    char *encoding = pfmt_arena_allocate(&self->arena, self->payload.size + 96, 1);
    if (!encoding)
        return pfmt_fail_memory(error);
    const size_t length = (size_t)sprintf(encoding, "DSSEv1 %zu %s %zu ", strlen(PFMT_IN_TOTO),
                                          PFMT_IN_TOTO, self->payload.size);
    memcpy(encoding + length, self->payload.data, self->payload.size);
    self->encoding = (pfmt_bytes){(uint8_t *)encoding, length + self->payload.size};
    self->has_envelope = true;
    return PFMT_OK;
}

static pfmt_status read_message(pfmt_bundle *self, const json_t *message, pfmt_error *error)
{
    const char *name = json_string_value(pfmt_json_at(message, "messageDigest.algorithm"));
    PFMT_TRY(pfmt_base64_member(&self->signature, &self->arena, message, "signature", error));
    PFMT_TRY(
        pfmt_base64_member(&self->digest, &self->arena, message, "messageDigest.digest", error));
    self->algorithm = pfmt_hash_named(name);
    if (name && !self->algorithm)
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED, "a newer version of pfmt may read it",
                              "the hash %.100s is not known", name);
    return self->digest.size == (self->algorithm ? (size_t)EVP_MD_get_size(self->algorithm) : 0)
               ? PFMT_OK
               : pfmt_fail(error, PFMT_ERR_MALFORMED, "its digest has the wrong size");
}

pfmt_status pfmt_bundle_read(pfmt_bundle *bundle, const pfmt_input *input, pfmt_error *error)
{
    *bundle = (pfmt_bundle){0};
    PFMT_TRY(pfmt_json_parse_input(&bundle->json, input, error));
    const json_t *envelope = pfmt_json_at(bundle->json, "dsseEnvelope"),
                 *message = pfmt_json_at(bundle->json, "messageSignature");
    PFMT_TRY(read_version(bundle, error));
    PFMT_TRY(read_material(bundle, pfmt_json_at(bundle->json, "verificationMaterial"), error));
    if (!envelope == !message)
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "it must have either an envelope or a signature of a message");
    PFMT_TRY(envelope ? read_envelope(bundle, envelope, error)
                      : read_message(bundle, message, error));
    return bundle->signature.size > 0
               ? PFMT_OK
               : pfmt_fail(error, PFMT_ERR_MALFORMED, "its signature is empty");
}

void pfmt_bundle_release(pfmt_bundle *bundle)
{
    pfmt_certificates_free(bundle->certificates);
    pfmt_arena_release(&bundle->arena);
    json_decref(bundle->json);
    *bundle = (pfmt_bundle){0};
}

bool pfmt_bundle_is_signed_by(const pfmt_bundle *bundle, EVP_PKEY *key)
{
    return bundle->has_envelope
               ? pfmt_message_is_signed(key, bundle->encoding, bundle->signature)
               : pfmt_digest_is_signed(key, bundle->algorithm, bundle->digest, bundle->signature);
}

/* That version signed the payload as Python prints bytes. A statement has double quotes, so Python
 * takes single ones. */
bool pfmt_bundle_is_signed_by_old_tool(const pfmt_bundle *bundle, EVP_PKEY *key)
{
    static const char plain[] = "\\'\n\r\t", escaped[] = "\\'nrt";
    char *text = bundle->has_envelope ? malloc(4 * bundle->payload.size + 96) : NULL;
    if (!text)
        return false;
    char *end = text + sprintf(text, "DSSEV1 %zu %s %zu b'", strlen(PFMT_IN_TOTO), PFMT_IN_TOTO,
                               bundle->payload.size);
    for (size_t at = 0; at < bundle->payload.size; at++) {
        const uint8_t byte = bundle->payload.data[at];
        const char *special = memchr(plain, byte, strlen(plain));
        end += special ? sprintf(end, "\\%c", escaped[special - plain])
                       : sprintf(end, byte < ' ' || byte > '~' ? "\\x%02x" : "%c", byte);
    }
    *end++ = '\'';
    const bool is_signed = pfmt_message_is_signed(
        key, (pfmt_bytes){(uint8_t *)text, (size_t)(end - text)}, bundle->signature);
    free(text);
    return is_signed;
}
