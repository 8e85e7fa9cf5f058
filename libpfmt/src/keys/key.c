#include "keys/key.h"

#include "base/output.h"
#include "keys/keyring.h"

#include <errno.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define KEY_FILE_VERSION 1
#define MAX_KEY_FILE_SIZE (4 * PFMT_MIB)

typedef struct {
    uint8_t signing[crypto_sign_SECRETKEYBYTES];
    uint8_t kcr[][PFMT_SECRET_SIZE]; /* version 1 first */
} key_secrets;

struct pfmt_key {
    pfmt_key_info info;
    pfmt_identity identity;
    char *name;
    char *path;
    key_secrets *secrets; /* in guarded memory */
};

static void wipe_string(const json_t *value)
{
    if (json_is_string(value))
        sodium_memzero((char *)json_string_value(value), json_string_length(value));
}

static void discard_key_json(json_t *root)
{
    const json_t *store = json_object_get(root, "store");
    const json_t *kcr_secrets = json_object_get(store, "kcr_secrets");
    wipe_string(json_object_get(store, "signing_seed"));
    for (size_t index = 0; index < json_array_size(kcr_secrets); index++)
        wipe_string(json_array_get(kcr_secrets, index));
    json_decref(root);
}

static pfmt_status read_public_part(json_t **root, pfmt_identity *identity, const char *path,
                                    pfmt_error *error)
{
    uint8_t *text;
    size_t size;
    PFMT_TRY(pfmt_read_small_file(&text, &size, path, MAX_KEY_FILE_SIZE, error));
    const pfmt_status status = pfmt_json_parse_edited(root, (pfmt_bytes){text, size}, error);
    sodium_memzero(text, size);
    free(text);
    /* The parser's message would quote the text, which is secret. */
    if (status == PFMT_ERR_MALFORMED)
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "restore it from a backup",
                              "the key file is not valid JSON");
    PFMT_TRY(status);

    json_int_t version;
    const char *public_key;
    PFMT_TRY(pfmt_json_unpack(*root, error, "{s:I}", "version", &version));
    if (version != KEY_FILE_VERSION)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "the key file has the unknown version %lld",
                         version);
    PFMT_TRY(pfmt_json_unpack(*root, error, "{s:s}", "public_key", &public_key));
    return pfmt_identity_parse(identity, public_key, error);
}

static pfmt_status allocate_secrets(pfmt_key *key, size_t version_count, pfmt_error *error)
{
    key->info.version = (uint32_t)version_count;
    key->secrets = sodium_malloc(sizeof(key_secrets) + version_count * PFMT_SECRET_SIZE);
    return key->secrets ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status read_secrets(pfmt_key *key, const json_t *root, pfmt_error *error)
{
    const char *type, *text;
    json_t *kcr_secrets;
    PFMT_TRY(pfmt_json_unpack(root, error, "{s:{s:s}}", "store", "type", &type));
    if (strcmp(type, "plain") != 0)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "the key store \"%s\" is not known", type);
    PFMT_TRY(pfmt_json_unpack(root, error, "{s:{s:s, s:o}}", "store", "signing_seed", &text,
                              "kcr_secrets", &kcr_secrets));
    if (json_array_size(kcr_secrets) == 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the key has no KCR secret");
    PFMT_TRY(allocate_secrets(key, json_array_size(kcr_secrets), error));

    uint8_t seed[crypto_sign_SEEDBYTES], public_key[PFMT_PUBLIC_KEY_SIZE];
    PFMT_TRY(pfmt_hex_decode(seed, sizeof seed, text, "the signing seed", error));
    crypto_sign_seed_keypair(public_key, key->secrets->signing, seed);
    sodium_memzero(seed, sizeof seed);
    if (memcmp(public_key, key->identity.public_key, sizeof public_key) != 0)
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "restore the key from a backup",
                              "the signing seed does not belong to the public key");

    for (size_t index = 0; index < key->info.version; index++) {
        PFMT_TRY(pfmt_json_unpack(json_array_get(kcr_secrets, index), error, "s", &text));
        PFMT_TRY(pfmt_hex_decode(key->secrets->kcr[index], PFMT_SECRET_SIZE, text, "a KCR secret",
                                 error));
    }
    return PFMT_OK;
}

static pfmt_status load(pfmt_key *key, const pfmt_keyring *keyring, pfmt_error *error)
{
    if (access(key->path, F_OK) != 0 && errno == ENOENT) {
        char hint[192];
        snprintf(hint, sizeof hint, "make it with `pfmt key new %s`, or see `pfmt key list`",
                 key->name);
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, hint, "there is no key \"%s\" in %s",
                              key->name, keyring->home);
    }
    json_t *root = NULL;
    pfmt_status status = read_public_part(&root, &key->identity, key->path, error);
    if (status == PFMT_OK)
        status = read_secrets(key, root, error);
    discard_key_json(root);
    return pfmt_error_locate(error, status, key->path);
}

static pfmt_status save_new(const pfmt_key *key, pfmt_error *error)
{
    uint8_t seed[crypto_sign_SEEDBYTES];
    crypto_sign_ed25519_sk_to_seed(seed, key->secrets->signing);
    json_t *root = json_pack("{s:i, s:o, s:{s:s, s:o, s:[o]}}", "version", KEY_FILE_VERSION,
                             "public_key", pfmt_identity_json(&key->identity), "store", "type",
                             "plain", "signing_seed", pfmt_json_hex(seed, sizeof seed),
                             "kcr_secrets", pfmt_json_hex(key->secrets->kcr[0], PFMT_SECRET_SIZE));
    char text[1024];
    size_t size = root ? json_dumpb(root, text, sizeof text - 1, JSON_INDENT(2)) : 0;
    pfmt_status status = size > 0 && size < sizeof text ? PFMT_OK : pfmt_fail_memory(error);
    if (status == PFMT_OK) {
        text[size++] = '\n';
        status = pfmt_write_file(key->path, (pfmt_bytes){(uint8_t *)text, size}, PFMT_MODE_PRIVATE,
                                 PFMT_KEEP_EXISTING, error);
    }
    sodium_memzero(text, sizeof text);
    sodium_memzero(seed, sizeof seed);
    discard_key_json(root);
    return status;
}

static pfmt_status create(pfmt_key *key, const pfmt_keyring *keyring, pfmt_error *error)
{
    if (access(key->path, F_OK) == 0)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "use that key, or choose another name",
                              "the key \"%s\" exists already, and will not be replaced", key->name);
    uint8_t public_key[PFMT_PUBLIC_KEY_SIZE];
    PFMT_TRY(allocate_secrets(key, 1, error));
    crypto_sign_keypair(public_key, key->secrets->signing);
    randombytes_buf(key->secrets->kcr[0], PFMT_SECRET_SIZE);
    PFMT_TRY(pfmt_identity_init(&key->identity, public_key, error));
    PFMT_TRY(pfmt_path_make_folders(keyring->key_folder, PFMT_MODE_PRIVATE_FOLDER, error));
    return save_new(key, error);
}

static pfmt_status obtain(pfmt_key **out, const pfmt_keyring *keyring, const char *name,
                          pfmt_status (*fill)(pfmt_key *, const pfmt_keyring *, pfmt_error *),
                          pfmt_error *error)
{
    *out = NULL;
    PFMT_TRY(pfmt_crypto_init(error));
    pfmt_key *key = calloc(1, sizeof *key);
    if (!key)
        return pfmt_fail_memory(error);
    key->name = strdup(name);
    pfmt_status status =
        key->name ? pfmt_keyring_path(&key->path, keyring, name, error) : pfmt_fail_memory(error);
    key->info = (pfmt_key_info){.name = key->name, .id = key->identity.id, .path = key->path};
    if (status == PFMT_OK)
        status = fill(key, keyring, error);
    if (status == PFMT_OK)
        *out = key;
    else
        pfmt_key_free(key);
    return status;
}

pfmt_status pfmt_key_create(pfmt_key **out, const pfmt_keyring *keyring, const char *name,
                            pfmt_error *error)
{
    return obtain(out, keyring, name, create, error);
}

pfmt_status pfmt_key_load(pfmt_key **out, const pfmt_keyring *keyring, const char *name,
                          pfmt_error *error)
{
    return obtain(out, keyring, name, load, error);
}

pfmt_status pfmt_key_load_identity(pfmt_identity *identity, const pfmt_keyring *keyring,
                                   const char *name, pfmt_error *error)
{
    char *path;
    PFMT_TRY(pfmt_keyring_path(&path, keyring, name, error));
    json_t *root = NULL;
    const pfmt_status status =
        pfmt_error_locate(error, read_public_part(&root, identity, path, error), path);
    discard_key_json(root);
    free(path);
    return status;
}

void pfmt_key_free(pfmt_key *key)
{
    if (!key)
        return;
    sodium_free(key->secrets);
    free(key->path);
    free(key->name);
    free(key);
}

const pfmt_key_info *pfmt_key_describe(const pfmt_key *key)
{
    return &key->info;
}

const pfmt_identity *pfmt_key_identity(const pfmt_key *key)
{
    return &key->identity;
}

pfmt_status pfmt_key_sign(uint8_t signature[PFMT_SIGNATURE_SIZE], const pfmt_key *key,
                          pfmt_bytes statement, pfmt_error *error)
{
    uint8_t *message;
    size_t size;
    PFMT_TRY(pfmt_signature_message(&message, &size, statement, error));
    crypto_sign_detached(signature, NULL, message, size, key->secrets->signing);
    free(message);
    return PFMT_OK;
}

pfmt_status pfmt_key_derive(uint8_t derived[PFMT_SECRET_SIZE], const pfmt_key *key,
                            uint32_t version, pfmt_bytes context, pfmt_error *error)
{
    if (version == 0 || version > key->info.version)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "use a newer copy of the key",
                              "the key \"%s\" has no KCR secret of version %u", key->name, version);
    crypto_auth_hmacsha256(derived, context.data, context.size, key->secrets->kcr[version - 1]);
    return PFMT_OK;
}
