/* One's own keys. A key is an Ed25519 signing identity with numbered KCR secrets. */
#ifndef PFMT_KEY_H
#define PFMT_KEY_H

#include <pfmt/status.h>

#include <stddef.h>
#include <stdint.h>

PFMT_BEGIN_DECLS

typedef struct pfmt_keyring pfmt_keyring;
typedef struct pfmt_key pfmt_key;

typedef struct pfmt_key_info {
    const char *name;
    const char *id;   /* 32 hexadecimal digits, derived from the public key */
    const char *path; /* of the key's file */
    uint32_t version; /* of the newest KCR secret */
} pfmt_key_info;

/*
 * Opens the keyring in the folder `home`, which need not exist yet. NULL means $PFMT_HOME, or else
 * pfmt in $XDG_CONFIG_HOME, or else ~/.config/pfmt.
 */
PFMT_MUST_CHECK pfmt_status pfmt_keyring_open(pfmt_keyring **out, const char *home,
                                              pfmt_error *error);
void pfmt_keyring_free(pfmt_keyring *keyring);

/* The names of the keys that the keyring held when it was opened, sorted; NULL past the last. */
const char *pfmt_keyring_name(const pfmt_keyring *keyring, size_t index);

/*
 * Makes a key and stores it, unencrypted, in a file that only its owner can read. It never replaces
 * a key. A name is 1 to 64 ASCII letters, digits and ".-_@", and starts with a letter or a digit.
 */
PFMT_MUST_CHECK pfmt_status pfmt_key_create(pfmt_key **out, const pfmt_keyring *keyring,
                                            const char *name, pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_key_load(pfmt_key **out, const pfmt_keyring *keyring,
                                          const char *name, pfmt_error *error);

const pfmt_key_info *pfmt_key_describe(const pfmt_key *key);

/* Wipes the key's secrets from memory. */
void pfmt_key_free(pfmt_key *key);

PFMT_END_DECLS

#endif
