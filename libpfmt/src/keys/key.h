/* The library's internal operations on a key. No secret leaves its store. */
#ifndef PFMT_KEYS_KEY_H
#define PFMT_KEYS_KEY_H

#include "keys/store.h"

#define PFMT_KEY_FILE_VERSION 1
#define PFMT_MAX_KEY_FILE_SIZE (4 * PFMT_MIB)

struct pfmt_key {
    pfmt_key_info info;
    pfmt_identity identity;
    char *name;
    char *path;
    char *home;   /* of its keyring */
    json_t *file; /* the whole key file */
    pfmt_store store;
};

/* Allocates a key with only its name and path set. A lent key has no path. */
PFMT_MUST_CHECK pfmt_status pfmt_key_allocate(pfmt_key **out, const pfmt_keyring *keyring,
                                              const char *name, pfmt_error *error);

/* pfmt_key_read fills the key from its file. pfmt_key_unlock then opens the key's store. */
PFMT_MUST_CHECK pfmt_status pfmt_key_read(pfmt_key *key, const pfmt_keyring *keyring,
                                          pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_key_unlock(pfmt_key *key, const pfmt_keyring *keyring,
                                            pfmt_error *error);

/*
 * If `status` is PFMT_OK, fills in the key's info and sets `*out` to the key. Otherwise frees the
 * key and sets `*out` to NULL. Returns `status`.
 */
PFMT_MUST_CHECK pfmt_status pfmt_key_return_or_free(pfmt_key **out, pfmt_key *key,
                                                    pfmt_status status, pfmt_error *error);

/* Fails unless the key can sign. */
PFMT_MUST_CHECK pfmt_status pfmt_key_check_unlocked(const pfmt_key *key, pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_key_sign(uint8_t signature[PFMT_SIGNATURE_SIZE],
                                          const pfmt_key *key, pfmt_bytes message,
                                          pfmt_error *error);

/* HMAC-SHA-256 of `context` under the KCR secret of this version. */
PFMT_MUST_CHECK pfmt_status pfmt_key_derive(uint8_t derived[PFMT_SECRET_SIZE], const pfmt_key *key,
                                            uint32_t version, pfmt_bytes context,
                                            pfmt_error *error);

#endif
