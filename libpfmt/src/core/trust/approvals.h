/* A policy's rules about who must have attested a model. */
#ifndef PFMT_CORE_TRUST_APPROVALS_H
#define PFMT_CORE_TRUST_APPROVALS_H

#include "core/trust/attestations.h"

/* Adds one entry of "approvals" whose form is valid, unless the policy has an equal one. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_add_approval(pfmt_policy *policy, json_t *entry,
                                                     pfmt_error *error);
bool pfmt_policy_has_approval(const pfmt_policy *policy, const json_t *entry);

/* Lists the keys of all its rules. Returns NULL past the last. `policy` may be NULL. */
const pfmt_identity *pfmt_policy_approver(const pfmt_policy *policy, size_t index);

/* Whether a rule applies to the model with this name, and is not waived. `policy` may be NULL. */
bool pfmt_policy_needs_approvals(const pfmt_policy *policy, const char *name);

/* Fails unless the attestations meet every rule that applies. Marks those that count. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_check_approvals(const pfmt_policy *policy, const char *name,
                                                        pfmt_attestations *set, pfmt_error *error);

#endif
