/* The policies that a user's keys imply, and the revocations that a key's file keeps. */
#ifndef PFMT_KEYS_OWN_POLICY_H
#define PFMT_KEYS_OWN_POLICY_H

#include <pfmt/policy.h>

/* Adds the rules of the keyring's stored policy, if it has one. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_add_adopted(pfmt_policy *policy,
                                                    const pfmt_keyring *keyring, pfmt_error *error);

/* Adds a revocation to the key's file in memory. The caller saves the file. */
PFMT_MUST_CHECK pfmt_status pfmt_key_add_revocation(pfmt_key *key, const pfmt_revocation *wanted,
                                                    pfmt_error *error);

#endif
