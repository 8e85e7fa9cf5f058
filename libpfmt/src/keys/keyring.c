#include "keys/keyring.h"

#include "core/base/memory.h"
#include "core/trust/signature.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#define KEY_SUFFIX ".json"
#define MAX_NAME_LENGTH 64
#define ALPHANUMERIC "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

static bool is_key_name(const char *name)
{
    return strspn(name, ALPHANUMERIC) > 0 && strlen(name) <= MAX_NAME_LENGTH &&
           strspn(name, ALPHANUMERIC ".-_@") == strlen(name);
}

static pfmt_status find_home(char **out, const char *given, pfmt_error *error)
{
    const char *own = given ? given : getenv("PFMT_HOME");
    const char *config = getenv("XDG_CONFIG_HOME");
    const char *user = getenv("HOME");
    if (own && *own)
        *out = strdup(own);
    else if (config && *config == '/')
        *out = pfmt_path_join(config, "pfmt");
    else if (user && *user)
        *out = pfmt_path_join(user, ".config/pfmt");
    else
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "set PFMT_HOME to a folder",
                              "there is no place for keys, because HOME is not set");
    return *out ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status list_keys(pfmt_keyring *keyring, pfmt_error *error)
{
    if (access(keyring->key_folder, F_OK) != 0 && errno == ENOENT)
        return PFMT_OK;
    pfmt_name_set *names = &keyring->names;
    PFMT_TRY(pfmt_name_set_read(names, keyring->key_folder, error));
    size_t kept = 0;
    for (size_t index = 0; index < names->count; index++) {
        char *name = names->names[index];
        char *suffix = strrchr(name, '.');
        const bool has_suffix = suffix && strcmp(suffix, KEY_SUFFIX) == 0;
        if (has_suffix)
            *suffix = '\0';
        if (has_suffix && is_key_name(name))
            names->names[kept++] = name;
        else
            free(name);
    }
    names->count = kept;
    pfmt_name_set_sort(names);
    return PFMT_OK;
}

pfmt_status pfmt_keyring_open(pfmt_keyring **out, const char *home, pfmt_error *error)
{
    *out = NULL;
    pfmt_keyring *keyring = calloc(1, sizeof *keyring);
    pfmt_status status = keyring ? find_home(&keyring->home, home, error) : pfmt_fail_memory(error);
    if (status == PFMT_OK) {
        keyring->key_folder = pfmt_path_join(keyring->home, "keys");
        keyring->policy_path = pfmt_path_join(keyring->home, "policy.json");
        keyring->following_path = pfmt_path_join(keyring->home, "following");
        status = keyring->key_folder && keyring->policy_path && keyring->following_path
                     ? list_keys(keyring, error)
                     : pfmt_fail_memory(error);
    }
    if (status == PFMT_OK)
        *out = keyring;
    else
        pfmt_keyring_free(keyring);
    return status;
}

void pfmt_keyring_free(pfmt_keyring *keyring)
{
    if (!keyring)
        return;
    sodium_free(keyring->lent_text);
    free(keyring->lent_name);
    pfmt_name_set_release(&keyring->names);
    free(keyring->following_path);
    free(keyring->policy_path);
    free(keyring->key_folder);
    free(keyring->home);
    free(keyring);
}

const char *pfmt_keyring_name(const pfmt_keyring *keyring, size_t index)
{
    return index < keyring->names.count ? keyring->names.names[index] : NULL;
}

pfmt_status pfmt_keyring_set_access(pfmt_keyring *keyring, const pfmt_key_access *access,
                                    pfmt_error *error)
{
    return pfmt_options_copy(&keyring->access, sizeof keyring->access, access, error);
}

static pfmt_status check_name(const char *name, pfmt_error *error)
{
    if (is_key_name(name))
        return PFMT_OK;
    return pfmt_fail_hint(
        error, PFMT_ERR_USAGE,
        "use up to 64 letters, digits and .-_@, starting with a letter or a digit",
        "\"%s\" cannot be the name of a key", name);
}

static pfmt_status lend(pfmt_keyring *keyring, const char *name, const char *text, size_t size,
                        pfmt_error *error)
{
    PFMT_TRY(check_name(name, error));
    PFMT_TRY(pfmt_crypto_init(error));
    if (keyring->lent_text)
        return pfmt_fail(error, PFMT_ERR_USAGE, "a keyring can be lent only one key");
    keyring->lent_text = sodium_malloc(size);
    if (!keyring->lent_text || !(keyring->lent_name = strdup(name)))
        return pfmt_fail_memory(error);
    if (sodium_base642bin(keyring->lent_text, size, text, size, " \t\r\n", &keyring->lent_size,
                          NULL, sodium_base64_VARIANT_ORIGINAL) != 0) {
        memcpy(keyring->lent_text, text, size);
        keyring->lent_size = size;
    }
    PFMT_TRY(pfmt_name_set_add(&keyring->names, name, error));
    pfmt_name_set_sort(&keyring->names);
    return PFMT_OK;
}

pfmt_status pfmt_keyring_lend(pfmt_keyring *keyring, const char *name, const char *text,
                              pfmt_error *error)
{
    return lend(keyring, name, text, strlen(text), error);
}

pfmt_status pfmt_keyring_open_again(pfmt_keyring **out, const pfmt_keyring *keyring,
                                    pfmt_error *error)
{
    PFMT_TRY(pfmt_keyring_open(out, keyring->home, error));
    const pfmt_status status =
        keyring->lent_name ? lend(*out, keyring->lent_name, (const char *)keyring->lent_text,
                                  keyring->lent_size, error)
                           : PFMT_OK;
    if (status != PFMT_OK) {
        pfmt_keyring_free(*out);
        *out = NULL;
    }
    return status;
}

bool pfmt_keyring_is_lent(const pfmt_keyring *keyring, const char *name)
{
    return keyring->lent_name && strcmp(name, keyring->lent_name) == 0;
}

/*
 * A killed process can leave behind a temporary name for a key file, which would preserve an old
 * copy of the secrets.
 */
static void remove_leftovers(const char *folder)
{
    pfmt_name_set names;
    if (pfmt_name_set_read(&names, folder, NULL) != PFMT_OK)
        return;
    for (size_t index = 0; index < names.count; index++) {
        char *path = pfmt_path_join(folder, names.names[index]);
        if (path && pfmt_starts_with(names.names[index], PFMT_TEMPORARY_PREFIX))
            unlink(path);
        free(path);
    }
    pfmt_name_set_release(&names);
}

pfmt_status pfmt_keyring_lock(int *descriptor, const pfmt_keyring *keyring, pfmt_error *error)
{
    PFMT_TRY(pfmt_path_make_folders(keyring->home, PFMT_MODE_PRIVATE_FOLDER, error));
    *descriptor = open(keyring->home, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (*descriptor < 0)
        return pfmt_fail_errno(error, "open", keyring->home);
    if (flock(*descriptor, LOCK_EX) != 0) {
        const pfmt_status status = pfmt_fail_errno(error, "lock", keyring->home);
        close(*descriptor);
        return status;
    }
    remove_leftovers(keyring->key_folder);
    return PFMT_OK;
}

pfmt_status pfmt_keyring_path(char **out, const pfmt_keyring *keyring, const char *name,
                              pfmt_error *error)
{
    *out = NULL;
    PFMT_TRY(check_name(name, error));
    char file_name[MAX_NAME_LENGTH + sizeof KEY_SUFFIX];
    snprintf(file_name, sizeof file_name, "%s" KEY_SUFFIX, name);
    *out = pfmt_path_join(keyring->key_folder, file_name);
    return *out ? PFMT_OK : pfmt_fail_memory(error);
}
