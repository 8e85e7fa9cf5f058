#include "git/policy_change.h"

#include "core/trust/approvals.h"

#include <inttypes.h>

/* The key's first place among the policy's approvers, or PFMT_NONE. */
static size_t find_approver(const pfmt_policy *policy, const pfmt_identity *key)
{
    const pfmt_identity *known;
    for (size_t index = 0; (known = pfmt_policy_approver(policy, index)); index++)
        if (pfmt_identity_equal(known, key))
            return index;
    return PFMT_NONE;
}

static void name_new_keys(pfmt_line *line, const pfmt_policy *before, const pfmt_policy *after)
{
    const pfmt_identity *key;
    for (size_t index = 0; index < after->signer_count; index++) {
        const pfmt_signer_rules *new = &after->signers[index];
        if (!pfmt_policy_find(before, &new->identity))
            pfmt_line_add(line, "; it adds the signer \"%.100s\", key %s", new->name,
                          new->identity.id);
    }
    for (size_t index = 0; (key = pfmt_policy_approver(after, index)); index++)
        if (find_approver(before, key) == PFMT_NONE && find_approver(after, key) == index)
            pfmt_line_add(line, "; it adds the approver %s", key->id);
}

static void name_lost_rule(pfmt_line *line, const pfmt_approval_rule *old, const pfmt_policy *after)
{
    size_t threshold = 0;
    for (const pfmt_approval_rule *new = after->approvals;
         new < PFMT_END_OF(after->approvals, after->approval_count); new ++)
        if (strcmp(new->type, old->type) == 0 &&
            (!new->models || json_equal(new->models, old->models)))
            threshold = pfmt_max(threshold, new->threshold);
    if (threshold == 0)
        pfmt_line_add(line, "; it drops a rule for \"%.100s\", or changes that rule's models",
                      old->type);
    else if (threshold < old->threshold)
        pfmt_line_add(line, "; it lowers the threshold for \"%.100s\" from %zu to %zu", old->type,
                      old->threshold, threshold);
}

void pfmt_git_describe_weakening(pfmt_line *line, const pfmt_git_rules *before,
                                 const pfmt_policy *after)
{
    const pfmt_policy *old = before->is_own_trust ? NULL : before->policy;
    const char *name;
    json_t *least;
    name_new_keys(line, old, after);
    if (!old)
        return;
    for (size_t index = 0; index < old->approval_count; index++)
        name_lost_rule(line, &old->approvals[index], after);
    json_object_foreach (old->min_releases, name, least)
        if (pfmt_policy_least_release(after, name) < pfmt_policy_least_release(old, name))
            pfmt_line_add(line, "; it lowers the least release of \"%.100s\" from %lld to %" PRIu64,
                          name, json_integer_value(least), pfmt_policy_least_release(after, name));
}

bool pfmt_git_tightens_approvals(const pfmt_policy *before, const pfmt_policy *after)
{
    const pfmt_identity *key;
    for (size_t index = 0; index < after->approval_count; index++)
        if (!pfmt_policy_has_approval(before, after->approvals[index].json))
            return true;
    for (size_t index = 0; (key = pfmt_policy_approver(after, index)); index++)
        if (pfmt_name_set_has(&after->revoked_signers, key->id) &&
            !pfmt_name_set_has(&before->revoked_signers, key->id))
            return true;
    return false;
}
