/* The folder of one's keys: keys/NAME.json for each, and policy.json. */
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
    pfmt_name_set names;
    pfmt_key_access access;
    char *lent_name;
    uint8_t *lent_text; /* in guarded memory */
    size_t lent_size;
};

/* The file of the key with this name. Fails if no key can have that name. */
PFMT_MUST_CHECK pfmt_status pfmt_keyring_path(char **out, const pfmt_keyring *keyring,
                                              const char *name, pfmt_error *error);

bool pfmt_keyring_is_lent(const pfmt_keyring *keyring, const char *name);

/* Waits until no other process is changing the keyring. Closing `descriptor` lets the next in. */
PFMT_MUST_CHECK pfmt_status pfmt_keyring_lock(int *descriptor, const pfmt_keyring *keyring,
                                              pfmt_error *error);

#endif
