/* Asking a policy about a signer. */
#ifndef PFMT_KEYS_POLICY_H
#define PFMT_KEYS_POLICY_H

#include "keys/signature.h"

#include <pfmt/policy.h>

/* The policy's name for this signer, or NULL if the policy is NULL or does not trust it. */
const char *pfmt_policy_find(const pfmt_policy *policy, const pfmt_identity *identity);

#endif
