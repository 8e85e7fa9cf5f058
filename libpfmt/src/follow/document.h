/* The policy files that are published or serve as roots, and the checks that they must pass. */
#ifndef PFMT_FOLLOW_DOCUMENT_H
#define PFMT_FOLLOW_DOCUMENT_H

#include "core/base/memory.h"
#include "core/trust/policy.h"

/*
 * Reads a policy file as UTF-8 into `arena`, and gives its rules too. A fault in it is wrong usage,
 * and so is a rule for approvals that cannot be met.
 */
PFMT_MUST_CHECK pfmt_status pfmt_document_read(pfmt_policy **out, const char **text,
                                               const char *path, pfmt_arena *arena,
                                               pfmt_error *error);

/* The same for a root, which must also list a signer that it has not revoked. */
PFMT_MUST_CHECK pfmt_status pfmt_document_read_root(pfmt_policy **out, const char **text,
                                                    const char *path, pfmt_arena *arena,
                                                    pfmt_error *error);

bool pfmt_policy_trusts_anyone(const pfmt_policy *policy);

/* Whether the policy lists the signer, and has not revoked it. `policy` may be NULL. */
bool pfmt_policy_trusts(const pfmt_policy *policy, const pfmt_identity *signer);

#endif
