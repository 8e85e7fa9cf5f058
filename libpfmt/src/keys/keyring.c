#include "keys/keyring.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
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
    pfmt_names *names = &keyring->names;
    PFMT_TRY(pfmt_names_read(names, keyring->key_folder, error));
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
    pfmt_names_sort(names);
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
        status = keyring->key_folder && keyring->policy_path ? list_keys(keyring, error)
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
    pfmt_names_release(&keyring->names);
    free(keyring->policy_path);
    free(keyring->key_folder);
    free(keyring->home);
    free(keyring);
}

const char *pfmt_keyring_name(const pfmt_keyring *keyring, size_t index)
{
    return index < keyring->names.count ? keyring->names.names[index] : NULL;
}

pfmt_status pfmt_keyring_path(char **out, const pfmt_keyring *keyring, const char *name,
                              pfmt_error *error)
{
    *out = NULL;
    if (!is_key_name(name))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "use up to 64 letters, digits and .-_@, starting with a letter or a "
                              "digit",
                              "\"%s\" cannot be the name of a key", name);
    char file_name[MAX_NAME_LENGTH + sizeof KEY_SUFFIX];
    snprintf(file_name, sizeof file_name, "%s" KEY_SUFFIX, name);
    *out = pfmt_path_join(keyring->key_folder, file_name);
    return *out ? PFMT_OK : pfmt_fail_memory(error);
}
