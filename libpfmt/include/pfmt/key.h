/* One's own keys. A key is an Ed25519 signing identity with numbered KCR secrets. */
#ifndef PFMT_KEY_H
#define PFMT_KEY_H

#include <pfmt/status.h>

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

PFMT_BEGIN_DECLS

#define PFMT_MAX_KEY_VERSIONS 10000

typedef struct pfmt_keyring pfmt_keyring;
typedef struct pfmt_key pfmt_key;

typedef struct pfmt_key_info {
    const char *name;
    const char *id;    /* 32 hexadecimal digits, derived from the public key */
    const char *path;  /* of the key's file; NULL for a key that was lent */
    uint32_t version;  /* of the newest KCR secret */
    const char *store; /* "plain", "passphrase", "tpm" or "pkcs11" */
    unsigned tier;     /* 4 for a file, 3 for a TPM, 2 for an HSM; 0 for an unknown store */
} pfmt_key_info;

/*
 * Opens the keyring in the folder `home`, which need not exist yet. NULL means $PFMT_HOME, or else
 * pfmt in $XDG_CONFIG_HOME, or else ~/.config/pfmt.
 */
PFMT_MUST_CHECK pfmt_status pfmt_keyring_open(pfmt_keyring **out, const char *home,
                                              pfmt_error *error);
void pfmt_keyring_free(pfmt_keyring *keyring);

/* The names of its keys when it was opened, and of a lent one, sorted; NULL past the last. */
const char *pfmt_keyring_name(const pfmt_keyring *keyring, size_t index);

/* A passphrase or a PIN. The file, of which the first line counts, comes before the text. */
typedef struct pfmt_credential {
    const char *file;
    const char *text;
} pfmt_credential;

/* What opens keys. A store uses only what it needs, and calls `ask` for what was not given. */
typedef struct pfmt_key_access {
    size_t struct_size;
    pfmt_credential passphrase;
    pfmt_credential new_passphrase; /* default: `passphrase`, unless that opened the key */
    pfmt_credential pin;
    const char *tcti; /* the way to the TPM, in place of the one that a key names */

    /* Puts a person's answer into `answer`, as a string. Returning false cancels. */
    bool (*ask)(void *user, const char *question, char *answer, size_t capacity);
    void *user;
} pfmt_key_access;

/* The strings are not copied, and must last as long as the keyring. */
PFMT_MUST_CHECK pfmt_status pfmt_keyring_set_access(pfmt_keyring *keyring,
                                                    const pfmt_key_access *access,
                                                    pfmt_error *error);

/*
 * Lends the keyring one key that is never written anywhere, such as a secret of a CI job. `text` is
 * a key's file, as it is or in base64. It hides a stored key of that name, and cannot be changed.
 */
PFMT_MUST_CHECK pfmt_status pfmt_keyring_lend(pfmt_keyring *keyring, const char *name,
                                              const char *text, pfmt_error *error);

/* Loads a key and unlocks it. */
PFMT_MUST_CHECK pfmt_status pfmt_key_load(pfmt_key **out, const pfmt_keyring *keyring,
                                          const char *name, pfmt_error *error);

/* Loads a key without unlocking it. It serves pfmt_key_describe and pfmt_policy_from_key. */
PFMT_MUST_CHECK pfmt_status pfmt_key_peek(pfmt_key **out, const pfmt_keyring *keyring,
                                          const char *name, pfmt_error *error);

/* Finds the name of the key with this id, such as a file's signer. Fails as wrong usage if there is
 * none. */
PFMT_MUST_CHECK pfmt_status pfmt_keyring_find(const char **name, const pfmt_keyring *keyring,
                                              const char *id, pfmt_error *error);

const pfmt_key_info *pfmt_key_describe(const pfmt_key *key);

/* Wipes the key's secrets from memory. */
void pfmt_key_free(pfmt_key *key);

/*
 * The functions below give the key as it then is. Processes may call them concurrently, and a
 * key's file is replaced whole or not at all.
 */

typedef struct pfmt_store_options {
    size_t struct_size;

    /*
     * "plain", "passphrase", "tpm", or the PKCS#11 URI of a token. The default is "passphrase" if
     * one is given or answered, and otherwise "plain".
     */
    const char *store;
    uint32_t pcrs; /* a bit for each PCR that a TPM seals the key to; default: PCR 7 */
} pfmt_store_options;

/*
 * Makes a key, whose file only its owner can read. It never replaces one. A name is 1 to 64 ASCII
 * letters, digits and ".-_@", and starts with a letter or a digit.
 */
PFMT_MUST_CHECK pfmt_status pfmt_key_create(pfmt_key **out, const pfmt_keyring *keyring,
                                            const char *name, const pfmt_store_options *options,
                                            pfmt_error *error);

/* Adds a KCR secret, which new files then use. It refuses nothing. */
PFMT_MUST_CHECK pfmt_status pfmt_key_rotate(pfmt_key **out, const pfmt_keyring *keyring,
                                            const char *name, pfmt_error *error);

/* Each field that is set counts. */
typedef struct pfmt_revocation {
    size_t struct_size;
    uint32_t version;
    uint32_t below;       /* every version below this one is stale */
    const char *signer;   /* a key's id: this key's, or that of one that it replaces */
    const char *artifact; /* as pfmt_model_info.id */
} pfmt_revocation;

/* Adds to what every policy that is made from the key refuses. It does not unlock the key. */
PFMT_MUST_CHECK pfmt_status pfmt_key_revoke(pfmt_key **out, const pfmt_keyring *keyring,
                                            const char *name, const pfmt_revocation *revocation,
                                            pfmt_error *error);

/*
 * Moves a key's secrets to another store, by default under a new passphrase. With `copy_path`, the
 * key stays as it is, and that new file gets the result. Secrets neither enter nor leave a token.
 */
PFMT_MUST_CHECK pfmt_status pfmt_key_protect(pfmt_key **out, const pfmt_keyring *keyring,
                                             const char *name, const pfmt_store_options *options,
                                             const char *copy_path, pfmt_error *error);

PFMT_END_DECLS

#endif
