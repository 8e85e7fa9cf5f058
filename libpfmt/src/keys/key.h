/* What the library does with a key. Secrets never leave key.c, so another store can stand here. */
#ifndef PFMT_KEYS_KEY_H
#define PFMT_KEYS_KEY_H

#include "keys/signature.h"

#include <pfmt/key.h>

#define PFMT_SECRET_SIZE 32

const pfmt_identity *pfmt_key_identity(const pfmt_key *key);

/* Reads only the public part of a key's file. */
PFMT_MUST_CHECK pfmt_status pfmt_key_load_identity(pfmt_identity *identity,
                                                   const pfmt_keyring *keyring, const char *name,
                                                   pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_key_sign(uint8_t signature[PFMT_SIGNATURE_SIZE],
                                          const pfmt_key *key, pfmt_bytes statement,
                                          pfmt_error *error);

/* HMAC-SHA-256 of `context` under the KCR secret of this version. */
PFMT_MUST_CHECK pfmt_status pfmt_key_derive(uint8_t derived[PFMT_SECRET_SIZE], const pfmt_key *key,
                                            uint32_t version, pfmt_bytes context,
                                            pfmt_error *error);

#endif
