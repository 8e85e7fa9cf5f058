#include "keys/key.h"

#include "core/base/input.h"
#include "keys/keyring.h"

#include <errno.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define RESTORE_HINT "restore the key from a backup"

pfmt_status pfmt_key_allocate(pfmt_key **out, const pfmt_keyring *keyring, const char *name,
                              pfmt_error *error)
{
    pfmt_key *key = *out = calloc(1, sizeof *key);
    if (!key || !(key->name = strdup(name)) || !(key->home = strdup(keyring->home)))
        return pfmt_fail_memory(error);
    PFMT_TRY(pfmt_crypto_init(error));
    return pfmt_keyring_is_lent(keyring, name)
               ? PFMT_OK
               : pfmt_keyring_path(&key->path, keyring, name, error);
}

static pfmt_status parse(pfmt_key *key, pfmt_bytes text, pfmt_error *error)
{
    /* The parser's message would quote the text, which is secret. */
    const pfmt_status status = pfmt_json_parse_edited(&key->file, text, error);
    if (status == PFMT_ERR_MALFORMED)
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, RESTORE_HINT,
                              "the key \"%s\" is not valid JSON", key->name);
    PFMT_TRY(status);

    json_int_t version;
    const char *public_key;
    json_t *store;
    PFMT_TRY(pfmt_json_unpack(key->file, error, "{s:I}", "version", &version));
    if (version != PFMT_KEY_FILE_VERSION)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "the key file has the unknown version %lld",
                         version);
    if (json_object_get(key->file, "signers"))
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "a key is a file of $PFMT_HOME/keys",
                              "the key \"%s\" is a policy, which has no secrets", key->name);
    PFMT_TRY(pfmt_json_unpack(key->file, error, "{s:s, s:o}", "public_key", &public_key, "store",
                              &store));
    PFMT_TRY(pfmt_store_parse(&key->store, store, error));
    return pfmt_identity_parse(&key->identity, public_key, error);
}

pfmt_status pfmt_key_read(pfmt_key *key, const pfmt_keyring *keyring, pfmt_error *error)
{
    if (!key->path)
        return parse(key, (pfmt_bytes){keyring->lent_text, keyring->lent_size}, error);
    if (access(key->path, F_OK) != 0 && errno == ENOENT) {
        char hint[192];
        snprintf(hint, sizeof hint, "make it with `pfmt key new %s`, or see `pfmt key list`",
                 key->name);
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, hint, "there is no key \"%s\"", key->name);
    }
    uint8_t *text;
    size_t size;
    PFMT_TRY(pfmt_read_small_file(&text, &size, key->path, PFMT_MAX_KEY_FILE_SIZE, error));
    const pfmt_status status = parse(key, (pfmt_bytes){text, size}, error);
    sodium_memzero(text, size);
    free(text);
    return status;
}

/* A test signature reveals a broken key now, rather than at the end of a long job. */
pfmt_status pfmt_key_unlock(pfmt_key *key, const pfmt_keyring *keyring, pfmt_error *error)
{
    uint8_t signature[PFMT_SIGNATURE_SIZE];
    PFMT_TRY(
        pfmt_store_open(&key->store, &(pfmt_store_request){key->name, keyring->access}, error));
    return pfmt_key_sign(signature, key, pfmt_bytes_of("a trial"), error);
}

pfmt_status pfmt_key_return_or_free(pfmt_key **out, pfmt_key *key, pfmt_status status,
                                    pfmt_error *error)
{
    *out = NULL;
    if (status != PFMT_OK) {
        if (key && key->path)
            pfmt_error_locate(error, status, key->path);
        pfmt_key_free(key);
        return status;
    }
    key->info = (pfmt_key_info){key->name,
                                key->identity.id,
                                key->path,
                                pfmt_store_newest_version(&key->store),
                                pfmt_json_text(key->store.json, "type"),
                                key->store.type ? key->store.type->tier : 0};
    *out = key;
    return PFMT_OK;
}

pfmt_status pfmt_key_peek(pfmt_key **out, const pfmt_keyring *keyring, const char *name,
                          pfmt_error *error)
{
    pfmt_key *key;
    pfmt_status status = pfmt_key_allocate(&key, keyring, name, error);
    if (status == PFMT_OK)
        status = pfmt_key_read(key, keyring, error);
    return pfmt_key_return_or_free(out, key, status, error);
}

pfmt_status pfmt_key_load(pfmt_key **out, const pfmt_keyring *keyring, const char *name,
                          pfmt_error *error)
{
    PFMT_TRY(pfmt_key_peek(out, keyring, name, error));
    return pfmt_key_return_or_free(out, *out, pfmt_key_unlock(*out, keyring, error), error);
}

void pfmt_key_free(pfmt_key *key)
{
    if (!key)
        return;
    pfmt_store_release(&key->store);
    json_decref(key->file);
    free(key->home);
    free(key->path);
    free(key->name);
    free(key);
}

pfmt_status pfmt_keyring_find(const char **name, const pfmt_keyring *keyring, const char *id,
                              pfmt_error *error)
{
    for (size_t index = 0; (*name = pfmt_keyring_name(keyring, index)); index++) {
        pfmt_key *key;
        PFMT_TRY(pfmt_key_peek(&key, keyring, *name, error));
        const bool is_wanted = strcmp(key->identity.id, id) == 0;
        pfmt_key_free(key);
        if (is_wanted)
            return PFMT_OK;
    }
    return pfmt_fail(error, PFMT_ERR_USAGE,
                     "this needs the publisher's secret key %s, which is not among yours", id);
}

const pfmt_key_info *pfmt_key_describe(const pfmt_key *key)
{
    return &key->info;
}

pfmt_status pfmt_key_check_unlocked(const pfmt_key *key, pfmt_error *error)
{
    return key->store.is_open ? PFMT_OK
                              : pfmt_fail_hint(error, PFMT_ERR_USAGE, "use pfmt_key_load",
                                               "the key \"%s\" is locked", key->name);
}

pfmt_status pfmt_key_sign(uint8_t signature[PFMT_SIGNATURE_SIZE], const pfmt_key *key,
                          pfmt_bytes message, pfmt_error *error)
{
    PFMT_TRY(pfmt_key_check_unlocked(key, error));
    PFMT_TRY(key->store.type->methods->sign(&key->store, message, signature, error));
    if (!pfmt_identity_has_signed(&key->identity, signature, message))
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, RESTORE_HINT,
                              "the signing key of \"%s\" does not belong to its public key",
                              key->name);
    return PFMT_OK;
}

pfmt_status pfmt_key_derive(uint8_t derived[PFMT_SECRET_SIZE], const pfmt_key *key,
                            uint32_t version, pfmt_bytes context, pfmt_error *error)
{
    PFMT_TRY(pfmt_key_check_unlocked(key, error));
    if (version == 0 || version > key->info.version)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "use a newer copy of the key",
                              "the key \"%s\" has no KCR secret of version %u", key->name, version);
    pfmt_status status =
        key->store.type->methods->derive(&key->store, version, context, derived, error);
    /*
     * A damaged secret is found in the middle of a job. Report a usage error, because
     * PFMT_ERR_MALFORMED would suggest that the model is damaged.
     */
    if (status == PFMT_ERR_MALFORMED)
        status = pfmt_fail_hint(error, PFMT_ERR_USAGE, RESTORE_HINT,
                                "version %u of the key \"%s\" is damaged", version, key->name);
    return key->path ? pfmt_error_locate(error, status, key->path) : status;
}
