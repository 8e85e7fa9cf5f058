#include "follow/document.h"

#include "core/base/text.h"

#include <pfmt/audit.h>

bool pfmt_policy_trusts_anyone(const pfmt_policy *policy)
{
    for (size_t index = 0; index < policy->signer_count; index++)
        if (!policy->signers[index].signer.revoked)
            return true;
    return false;
}

bool pfmt_policy_trusts(const pfmt_policy *policy, const pfmt_identity *signer)
{
    const pfmt_signer_rules *rules = pfmt_policy_find(policy, signer);
    return rules && !rules->signer.revoked;
}

static pfmt_status check_thresholds(const pfmt_policy *policy, pfmt_error *error)
{
    for (size_t index = 0; index < policy->approval_count; index++) {
        const pfmt_approval_rule *rule = &policy->approvals[index];
        size_t count = 0;
        for (size_t key = 0; key < rule->key_count; key++)
            count += !pfmt_name_set_has(&policy->revoked_signers, rule->keys[key].id);
        if (count < rule->threshold)
            return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "add a key, or lower the threshold",
                                  "approvals[%zu] can never be met: its threshold is %zu, and it "
                                  "lists %zu distinct key%s without a revocation",
                                  index, rule->threshold, count, pfmt_plural(count));
    }
    return PFMT_OK;
}

/* Only an audit knows its rules, and the forms of the publishers' certificates. */
static pfmt_status check_audit_rules(const pfmt_policy *policy, pfmt_error *error)
{
    const pfmt_audit_options options = {sizeof options, .policy = policy};
    pfmt_audit *audit;
    PFMT_TRY(pfmt_audit_new(&audit, &options, NULL, error));
    pfmt_audit_free(audit);
    return PFMT_OK;
}

static pfmt_status read_checked(pfmt_policy **out, const char **text, const char *path,
                                pfmt_arena *arena, pfmt_error *error)
{
    void *memory;
    pfmt_bytes bytes;
    pfmt_status status = pfmt_text_read(&memory, &bytes, path, PFMT_MAX_POLICY_SIZE, error);
    if (status == PFMT_OK)
        status = pfmt_policy_from_text(out, bytes.data, bytes.size, error);
    if (status == PFMT_OK)
        *text = pfmt_arena_format(arena, "%.*s", (int)bytes.size, bytes.data);
    free(memory);
    PFMT_TRY(status);
    if (!*text)
        return pfmt_fail_memory(error);
    /* What cannot be written out could not be shown on a follower. */
    char *formatted;
    PFMT_TRY(pfmt_policy_format(&formatted, *out, error));
    free(formatted);
    PFMT_TRY(check_thresholds(*out, error));
    return check_audit_rules(*out, error);
}

pfmt_status pfmt_document_read(pfmt_policy **out, const char **text, const char *path,
                               pfmt_arena *arena, pfmt_error *error)
{
    *out = NULL;
    pfmt_status status = read_checked(out, text, path, arena, error);
    if (pfmt_is_input_error(status) && error)
        error->status = PFMT_ERR_USAGE;
    status = pfmt_is_input_error(status) ? PFMT_ERR_USAGE : status;
    return pfmt_policy_free_on_error(out, pfmt_error_locate(error, status, path));
}

pfmt_status pfmt_document_read_root(pfmt_policy **out, const char **text, const char *path,
                                    pfmt_arena *arena, pfmt_error *error)
{
    PFMT_TRY(pfmt_document_read(out, text, path, arena, error));
    if (pfmt_policy_trusts_anyone(*out))
        return PFMT_OK;
    return pfmt_policy_free_on_error(
        out, pfmt_fail_in(error, PFMT_ERR_USAGE, path,
                          "use the `pfmt key export` of the key that publishes the policy",
                          "a root must list a signer that it has not revoked"));
}
