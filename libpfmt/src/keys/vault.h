/*
 * The stores whose secrets this process handles. Each secret is encrypted under a master key, and
 * the stores differ only in where that comes from. The plain store has none.
 */
#ifndef PFMT_KEYS_VAULT_H
#define PFMT_KEYS_VAULT_H

#include "keys/store.h"

extern const pfmt_store_methods pfmt_vault_methods;

/* Makes room for PFMT_SECRET_SIZE bytes of master key, which the store owns. NULL without memory.
 */
uint8_t *pfmt_vault_add_master(pfmt_store *store);

/* Whether the master key is the one that the secrets are encrypted under. */
bool pfmt_vault_is_unlocked(const pfmt_store *store);

/* Copies every secret of an open vault into one that has none. */
PFMT_MUST_CHECK pfmt_status pfmt_vault_copy(pfmt_store *to, const pfmt_store *from,
                                            pfmt_error *error);

#endif
