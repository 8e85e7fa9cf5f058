/* The user's keyring folder, which holds keys/NAME.json for each key, and policy.json. */
#ifndef PFMT_KEYS_KEYRING_H
#define PFMT_KEYS_KEYRING_H

#include "core/base/name_set.h"
#include "core/base/path.h"

#include <pfmt/key.h>

#define PFMT_MODE_PRIVATE_FOLDER 0700

struct pfmt_keyring {
    char *home;
    char *key_folder;
    char *policy_path;
    char *following_path; /* of the record of a followed policy */
    pfmt_name_set names;
    pfmt_key_access access;
    char *lent_name;
    uint8_t *lent_text; /* in guarded memory */
    size_t lent_size;
};

/* Opens it anew, with the keys that it has by now, and with the lent one. */
PFMT_MUST_CHECK pfmt_status pfmt_keyring_open_again(pfmt_keyring **out, const pfmt_keyring *keyring,
                                                    pfmt_error *error);

/* Returns the path of the named key's file. Fails if `name` is not a valid key name. */
PFMT_MUST_CHECK pfmt_status pfmt_keyring_path(char **out, const pfmt_keyring *keyring,
                                              const char *name, pfmt_error *error);

bool pfmt_keyring_is_lent(const pfmt_keyring *keyring, const char *name);

/* Locks the keyring, waiting for any other process to finish. Close `descriptor` to unlock. */
PFMT_MUST_CHECK pfmt_status pfmt_keyring_lock(int *descriptor, const pfmt_keyring *keyring,
                                              pfmt_error *error);

#endif
