/* Changes to keys. Each change reads, edits and replaces a key file under the keyring's lock. */
#include "core/base/memory.h"
#include "core/base/output.h"
#include "core/trust/policy.h"
#include "keys/credential.h"
#include "keys/key.h"
#include "keys/keyring.h"
#include "keys/own_policy.h"
#include "keys/vault.h"

#include <sodium.h>
#include <unistd.h>

typedef struct {
    const pfmt_keyring *keyring;
    pfmt_key *key;
    pfmt_store_request request;
    const pfmt_store_type *new_type;
    pfmt_revocation revocation;
    const char *copy_path;
} key_change;

static pfmt_status save_as(const pfmt_key *key, const char *path, pfmt_output_kind kind,
                           pfmt_error *error)
{
    const size_t size = json_dumpb(key->file, NULL, 0, JSON_INDENT(2));
    if (size >= PFMT_MAX_KEY_FILE_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the key's file would grow past 4 MiB");
    char *text = sodium_malloc(size + 1);
    pfmt_status status = text && size && json_dumpb(key->file, text, size, JSON_INDENT(2)) == size
                             ? PFMT_OK
                             : pfmt_fail_memory(error);
    if (status == PFMT_OK) {
        text[size] = '\n';
        status = pfmt_write_file(path, (pfmt_bytes){(uint8_t *)text, size + 1}, PFMT_MODE_PRIVATE,
                                 kind, error);
    }
    sodium_free(text);
    return status;
}

/* The key file may be a symlink to a safer place, so replace the target and keep the link. */
static pfmt_status save(const pfmt_key *key, pfmt_error *error)
{
    char *target = realpath(key->path, NULL);
    const pfmt_status status = target ? save_as(key, target, PFMT_REPLACE_OWN, error)
                                      : pfmt_fail_errno(error, "find", key->path);
    free(target);
    return status;
}

static pfmt_status read_for_change(const key_change *self, pfmt_error *error)
{
    if (self->key->path)
        return pfmt_key_read(self->key, self->keyring, error);
    return pfmt_fail_hint(
        error, PFMT_ERR_USAGE, "change it where its file is, and then renew PFMT_SECRET_KEY",
        "the key \"%s\" was handed in as a secret, and cannot be changed here", self->key->name);
}

/*
 * Without a new passphrase, the ordinary one is used for the new store, unless it is the passphrase
 * that opened the old store.
 */
static pfmt_status create_store(key_change *self, pfmt_store *store, pfmt_error *error)
{
    pfmt_key_access *access = &self->request.access;
    if (!pfmt_credential_is_given(access->new_passphrase) &&
        self->key->store.type != &pfmt_passphrase_store)
        access->new_passphrase = access->passphrase;
    return pfmt_store_create(store, self->new_type, &self->request, error);
}

static pfmt_status make_key(key_change *self, pfmt_error *error)
{
    pfmt_key *key = self->key;
    uint8_t public_key[PFMT_PUBLIC_KEY_SIZE], signature[PFMT_SIGNATURE_SIZE];
    if (!key->path || access(key->path, F_OK) == 0)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "use that key, or choose another name",
                              "the key \"%s\" exists already, and will not be replaced", key->name);
    PFMT_TRY(create_store(self, &key->store, error));
    PFMT_TRY(key->store.type->methods->create_signing_key(&key->store, public_key, error));
    PFMT_TRY(key->store.type->methods->add_kcr_secret(&key->store, error));
    PFMT_TRY(pfmt_identity_init(&key->identity, public_key, error));
    PFMT_TRY(pfmt_key_sign(signature, key, pfmt_bytes_of("a trial"), error));
    key->file = json_pack("{s:i, s:o, s:O}", "version", PFMT_KEY_FILE_VERSION, "public_key",
                          pfmt_identity_json(&key->identity), "store", key->store.json);
    if (!key->file)
        return pfmt_fail_memory(error);
    PFMT_TRY(pfmt_path_make_folders(self->keyring->key_folder, PFMT_MODE_PRIVATE_FOLDER, error));
    return save_as(key, key->path, PFMT_KEEP_EXISTING, error);
}

static pfmt_status create(key_change *self, pfmt_error *error)
{
    pfmt_store *store = &self->key->store;
    const pfmt_status status = make_key(self, error);
    if (status != PFMT_OK && store->type && store->type->methods->discard)
        store->type->methods->discard(store);
    return status;
}

static pfmt_status rotate(key_change *self, pfmt_error *error)
{
    pfmt_store *store = &self->key->store;
    PFMT_TRY(read_for_change(self, error));
    if (pfmt_store_newest_version(store) >= PFMT_MAX_KEY_VERSIONS)
        return pfmt_fail_hint(error, PFMT_ERR_LIMIT, "make a new key, and rekey with --new-key",
                              "a key has at most %d versions", PFMT_MAX_KEY_VERSIONS);
    PFMT_TRY(pfmt_key_unlock(self->key, self->keyring, error));
    PFMT_TRY(store->type->methods->add_kcr_secret(store, error));
    return save(self->key, error);
}

static pfmt_status revoke_in_file(key_change *self, pfmt_error *error)
{
    pfmt_key *key = self->key;
    const pfmt_revocation *wanted = &self->revocation;
    PFMT_TRY(read_for_change(self, error));
    const uint32_t newest = pfmt_store_newest_version(&key->store);
    if (wanted->version > newest || wanted->below > newest)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "`pfmt key rotate` adds a version",
                              "the key \"%s\" has no version %u; its newest is %u", key->name,
                              wanted->version > newest ? wanted->version : wanted->below, newest);
    PFMT_TRY(pfmt_key_add_revocation(key, wanted, error));
    return save(key, error);
}

static pfmt_status move_secrets(key_change *self, pfmt_store *moved, pfmt_error *error)
{
    pfmt_key *key = self->key;
    PFMT_TRY(create_store(self, moved, error));
    PFMT_TRY(pfmt_vault_copy(moved, &key->store, error));
    PFMT_TRY(pfmt_json_set(key->file, "store", json_incref(moved->json), error));
    pfmt_store_release(&key->store);
    key->store = *moved;
    *moved = (pfmt_store){0};
    return self->copy_path ? save_as(key, self->copy_path, PFMT_KEEP_EXISTING, error)
                           : save(key, error);
}

static pfmt_status protect(key_change *self, pfmt_error *error)
{
    PFMT_TRY(read_for_change(self, error));
    if (pfmt_store_is_on_token(self->key->store.type) || pfmt_store_is_on_token(self->new_type))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "make a new key in the other store, and rekey with --new-key",
                              "a key cannot be moved into or out of a token");
    if (self->copy_path)
        PFMT_TRY(pfmt_output_check(self->copy_path, PFMT_KEEP_EXISTING, error));
    PFMT_TRY(pfmt_key_unlock(self->key, self->keyring, error));
    pfmt_store moved = {0};
    const pfmt_status status = move_secrets(self, &moved, error);
    pfmt_store_release(&moved);
    return status;
}

static pfmt_status apply_change(pfmt_key **out, key_change *self, const char *name,
                                pfmt_status (*edit)(key_change *, pfmt_error *), pfmt_error *error)
{
    int lock;
    pfmt_status status = pfmt_key_allocate(&self->key, self->keyring, name, error);
    if (status == PFMT_OK)
        status = pfmt_keyring_lock(&lock, self->keyring, error);
    if (status == PFMT_OK) {
        status = edit(self, error);
        close(lock);
    }
    return pfmt_key_return_or_free(out, self->key, status, error);
}

static pfmt_status choose_store(key_change *self, const char *name,
                                const pfmt_store_options *options, pfmt_error *error)
{
    pfmt_store_request *request = &self->request;
    *request = (pfmt_store_request){name, self->keyring->access};
    PFMT_TRY(pfmt_options_copy(&request->options, sizeof request->options, options, error));
    return pfmt_store_choose(&self->new_type, &request->options, error);
}

pfmt_status pfmt_key_create(pfmt_key **out, const pfmt_keyring *keyring, const char *name,
                            const pfmt_store_options *options, pfmt_error *error)
{
    key_change self = {keyring};
    *out = NULL;
    PFMT_TRY(choose_store(&self, name, options, error));
    return apply_change(out, &self, name, create, error);
}

pfmt_status pfmt_key_rotate(pfmt_key **out, const pfmt_keyring *keyring, const char *name,
                            pfmt_error *error)
{
    return apply_change(out, &(key_change){keyring}, name, rotate, error);
}

pfmt_status pfmt_key_revoke(pfmt_key **out, const pfmt_keyring *keyring, const char *name,
                            const pfmt_revocation *revocation, pfmt_error *error)
{
    key_change self = {keyring};
    *out = NULL;
    PFMT_TRY(pfmt_options_copy(&self.revocation, sizeof self.revocation, revocation, error));
    return apply_change(out, &self, name, revoke_in_file, error);
}

pfmt_status pfmt_key_protect(pfmt_key **out, const pfmt_keyring *keyring, const char *name,
                             const pfmt_store_options *options, const char *copy_path,
                             pfmt_error *error)
{
    key_change self = {keyring, .copy_path = copy_path};
    *out = NULL;
    PFMT_TRY(choose_store(&self, name, options, error));
    /* Unlike a new key, a protected one never falls back to the plain store. */
    if (!self.request.options.store)
        self.request.options.store = self.new_type->name;
    return apply_change(out, &self, name, protect, error);
}
