/*
 * Code shared by the vaults: the plain, passphrase and TPM stores, whose secrets this process
 * handles in memory. Each secret is encrypted under a master key, and the stores differ only in
 * where the master key comes from. The plain store has no master key and does not encrypt.
 */
#ifndef PFMT_KEYS_VAULT_H
#define PFMT_KEYS_VAULT_H

#include "keys/store.h"

extern const pfmt_store_methods pfmt_vault_methods;

/*
 * Allocates the master key, of PFMT_SECRET_SIZE bytes, which the store owns. Returns NULL if memory
 * runs out.
 */
uint8_t *pfmt_vault_add_master(pfmt_store *store);

/* Whether the master key is the one that the secrets are encrypted under. */
bool pfmt_vault_is_unlocked(const pfmt_store *store);

/* Copies every secret of an open vault into an empty vault. */
PFMT_MUST_CHECK pfmt_status pfmt_vault_copy(pfmt_store *to, const pfmt_store *from,
                                            pfmt_error *error);

#endif
