/* What a change of the policy allows that the old policy did not, for its reviewer. */
#ifndef PFMT_GIT_POLICY_CHANGE_H
#define PFMT_GIT_POLICY_CHANGE_H

#include "git/policy.h"

/* Adds a clause for each new signer or approver, and each rule of releases that is relaxed. */
void pfmt_git_describe_weakening(pfmt_line *line, const pfmt_git_rules *before,
                                 const pfmt_policy *after);

/* Whether `after` can find a model unapproved that `before` finds approved. */
bool pfmt_git_tightens_approvals(const pfmt_policy *before, const pfmt_policy *after);

#endif
