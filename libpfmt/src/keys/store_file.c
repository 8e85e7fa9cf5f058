/* Tier 4 stores: the secrets are in the key file, in the clear or encrypted under a passphrase. */
#include "keys/credential.h"
#include "keys/vault.h"

#include <sodium.h>
#include <stdio.h>

#define PASSES 3
#define MEMORY_MIB 256
#define MAX_PASSES 16
#define MAX_MEMORY_MIB 4096

#define PASSPHRASE_HINT "give it with --passphrase-file or PFMT_PASSPHRASE, or use a terminal"

static pfmt_status open_plain(pfmt_store *store, const pfmt_store_request *request,
                              pfmt_error *error)
{
    (void)store, (void)request, (void)error;
    return PFMT_OK;
}

const pfmt_store_type pfmt_plain_store = {"plain", 4, open_plain, open_plain, &pfmt_vault_methods};

static pfmt_status derive_master_key(pfmt_store *store, const char *passphrase, pfmt_error *error)
{
    uint8_t salt[crypto_pwhash_SALTBYTES];
    const char *salt_text;
    json_int_t passes, memory;
    PFMT_TRY(pfmt_json_unpack(store->json, error, "{s:{s:s, s:I, s:I}}", "argon2id", "salt",
                              &salt_text, "passes", &passes, "memory_mib", &memory));
    PFMT_TRY(pfmt_hex_decode(salt, sizeof salt, salt_text, "the salt", error));
    if (passes < 1 || passes > MAX_PASSES || memory < 1 || memory > MAX_MEMORY_MIB)
        return pfmt_fail_hint(error, PFMT_ERR_LIMIT, "restore the key from a backup",
                              "Argon2id may take 1 to %d passes over 1 to %d MiB", MAX_PASSES,
                              MAX_MEMORY_MIB);
    uint8_t *master = pfmt_vault_add_master(store);
    if (!master ||
        crypto_pwhash(master, PFMT_SECRET_SIZE, passphrase, strlen(passphrase), salt,
                      (uint64_t)passes, (size_t)memory * PFMT_MIB, crypto_pwhash_ALG_ARGON2ID13))
        return pfmt_fail_memory(error);
    return PFMT_OK;
}

static pfmt_status open_with(pfmt_store *store, const char *passphrase, const char *key_name,
                             pfmt_error *error)
{
    if (!*passphrase)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, PASSPHRASE_HINT,
                              "the key \"%s\" needs its passphrase", key_name);
    PFMT_TRY(derive_master_key(store, passphrase, error));
    if (!pfmt_vault_is_unlocked(store))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "try again with the right one",
                              "the passphrase of the key \"%s\" is wrong", key_name);
    return PFMT_OK;
}

static pfmt_status open_encrypted(pfmt_store *store, const pfmt_store_request *request,
                                  pfmt_error *error)
{
    char question[128], *passphrase;
    snprintf(question, sizeof question, "Passphrase of the key \"%s\"", request->key_name);
    PFMT_TRY(pfmt_credential_obtain(&passphrase, request->access.passphrase, &request->access,
                                    question, error));
    const pfmt_status status = open_with(store, passphrase, request->key_name, error);
    sodium_free(passphrase);
    return status;
}

static pfmt_status confirm(const char *passphrase, const pfmt_key_access *access, pfmt_error *error)
{
    char *again;
    PFMT_TRY(pfmt_credential_obtain(&again, (pfmt_credential){0}, access, "Once more", error));
    const bool agree = strcmp(passphrase, again) == 0;
    sodium_free(again);
    return agree ? PFMT_OK
                 : pfmt_fail_hint(error, PFMT_ERR_USAGE, "try again", "the two passphrases differ");
}

static pfmt_status create_with(pfmt_store *store, const char *passphrase,
                               const pfmt_store_request *request, pfmt_error *error)
{
    if (!*passphrase && request->options.store)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "give it with --new-passphrase-file or PFMT_NEW_PASSPHRASE, or use a "
                              "terminal",
                              "the key \"%s\" needs a new passphrase", request->key_name);
    if (!*passphrase) {
        store->type = &pfmt_plain_store;
        return pfmt_json_set(store->json, "type", json_string(store->type->name), error);
    }
    if (!pfmt_credential_is_given(request->access.new_passphrase))
        PFMT_TRY(confirm(passphrase, &request->access, error));
    uint8_t salt[crypto_pwhash_SALTBYTES];
    randombytes_buf(salt, sizeof salt);
    PFMT_TRY(pfmt_json_set(store->json, "argon2id",
                           json_pack("{s:o, s:i, s:i}", "salt", pfmt_json_hex(salt, sizeof salt),
                                     "passes", PASSES, "memory_mib", MEMORY_MIB),
                           error));
    return derive_master_key(store, passphrase, error);
}

/* If the user named no store type and gives no passphrase, this creates a plain store. */
static pfmt_status create_encrypted(pfmt_store *store, const pfmt_store_request *request,
                                    pfmt_error *error)
{
    char question[128], *passphrase;
    snprintf(question, sizeof question, "New passphrase of the key \"%s\"%s", request->key_name,
             request->options.store ? "" : " (empty for none)");
    PFMT_TRY(pfmt_credential_obtain(&passphrase, request->access.new_passphrase, &request->access,
                                    question, error));
    const pfmt_status status = create_with(store, passphrase, request, error);
    sodium_free(passphrase);
    return status;
}

const pfmt_store_type pfmt_passphrase_store = {"passphrase", 4, create_encrypted, open_encrypted,
                                               &pfmt_vault_methods};
