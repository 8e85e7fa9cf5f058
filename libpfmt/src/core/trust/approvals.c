#include "core/trust/approvals.h"

#include "core/base/moment.h"

#include <stdio.h>

#define APPROVAL_HINT                                                                            \
    "an approver attests it with `pfmt attest`; a file's attestations lie beside it, under its " \
    "name and \".intoto.jsonl\", and must be copied with it"

bool pfmt_policy_has_approval(const pfmt_policy *policy, const json_t *entry)
{
    for (size_t index = 0; index < policy->approval_count; index++)
        if (json_equal(policy->approvals[index].json, entry))
            return true;
    return false;
}

static bool has_key(const pfmt_approval_rule *rule, const pfmt_identity *key)
{
    for (size_t index = 0; index < rule->key_count; index++)
        if (pfmt_identity_equal(&rule->keys[index], key))
            return true;
    return false;
}

pfmt_status pfmt_policy_add_approval(pfmt_policy *policy, json_t *entry, pfmt_error *error)
{
    const json_t *keys = json_object_get(entry, "keys");
    if (pfmt_policy_has_approval(policy, entry))
        return PFMT_OK;
    pfmt_approval_rule *rule = PFMT_APPEND(policy->approvals, policy->approval_count);
    if (!rule)
        return pfmt_fail_memory(error);
    *rule = (pfmt_approval_rule){json_incref(entry),
                                 pfmt_attestation_type(pfmt_json_text(entry, "type")),
                                 json_object_get(entry, "models"),
                                 (size_t)json_number_value(json_object_get(entry, "threshold"))};
    for (size_t index = 0; index < json_array_size(keys); index++) {
        pfmt_identity key;
        PFMT_TRY(pfmt_identity_parse(&key, json_string_value(json_array_get(keys, index)), error));
        if (!has_key(rule, &key))
            PFMT_TRY(PFMT_PUSH(rule->keys, rule->key_count, error, key));
    }
    return PFMT_OK;
}

const pfmt_identity *pfmt_policy_approver(const pfmt_policy *policy, size_t index)
{
    for (size_t rule = 0; policy && rule < policy->approval_count; rule++) {
        if (index < policy->approvals[rule].key_count)
            return &policy->approvals[rule].keys[index];
        index -= policy->approvals[rule].key_count;
    }
    return NULL;
}

bool pfmt_policy_needs_approvals(const pfmt_policy *policy, const char *name)
{
    for (size_t index = 0; policy && index < policy->approval_count; index++)
        if (pfmt_allowed_has(policy->approvals[index].models, name))
            return !(policy->waived & PFMT_WAIVE_APPROVALS);
    return false;
}

typedef struct {
    size_t keys;                   /* whose attestations count */
    bool has_revoked, has_expired; /* some others would have counted */
} tally;

static void count_key(tally *found, const pfmt_policy *policy, const pfmt_approval_rule *rule,
                      const char *key_id, pfmt_attestations *set)
{
    const bool is_revoked = pfmt_name_set_has(&policy->revoked_signers, key_id);
    bool has_attested = false, counts = false;
    for (pfmt_attestation *item = set->items; item < PFMT_END_OF(set->items, set->count); item++) {
        if (!pfmt_same_text(item->key_id, key_id) || strcmp(item->type, rule->type) != 0)
            continue;
        has_attested = true;
        if (!is_revoked &&
            ((policy->waived & PFMT_WAIVE_EXPIRY) || !pfmt_has_expired(item->expires)))
            item->counts = counts = true;
    }
    found->keys += counts;
    found->has_revoked |= has_attested && is_revoked;
    found->has_expired |= has_attested && !is_revoked && !counts;
}

static pfmt_status check_rule(const pfmt_policy *policy, const pfmt_approval_rule *rule,
                              pfmt_attestations *set, pfmt_error *error)
{
    tally found = {0};
    for (size_t index = 0; index < rule->key_count; index++)
        count_key(&found, policy, rule, rule->keys[index].id, set);
    if (found.keys >= rule->threshold)
        return PFMT_OK;
    return pfmt_fail_hint(
        error, PFMT_ERR_UNAPPROVED, APPROVAL_HINT,
        "the policy needs \"%.200s\" from %zu of its approvers, and it has that from %zu%s%s%s%s",
        rule->type, rule->threshold, found.keys,
        found.has_revoked ? "; the key of another is revoked" : "",
        found.has_expired ? "; the attestation of another has expired" : "",
        set->foreign_count && set->count == 0
            ? "; the attestations beside it are about another file"
            : "",
        set->unreadable_count ? "; some lines of its attestations cannot be read, as each must be "
                                "one whole envelope in UTF-8"
                              : "");
}

pfmt_status pfmt_policy_check_approvals(const pfmt_policy *policy, const char *name,
                                        pfmt_attestations *set, pfmt_error *error)
{
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; index < policy->approval_count; index++)
        if (pfmt_allowed_has(policy->approvals[index].models, name) &&
            check_rule(policy, &policy->approvals[index], set, status == PFMT_OK ? error : NULL) !=
                PFMT_OK)
            status = PFMT_ERR_UNAPPROVED;
    return status;
}
