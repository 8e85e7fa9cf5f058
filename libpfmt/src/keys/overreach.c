#include "keys/overreach.h"

#include "core/trust/approvals.h"

#include "core/trust/policy.h"

#include <stdarg.h>
#include <stdio.h>

typedef struct {
    pfmt_name_set *entries;
    const pfmt_policy *offered, *current;
    pfmt_error *error;
} review;

typedef struct {
    char text[200];
} key_label;

PFMT_PRINTF(2, 3) static pfmt_status add_entry(const review *self, const char *format, ...)
{
    char entry[400];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(entry, sizeof entry, format, arguments);
    va_end(arguments);
    return pfmt_name_set_add(self->entries, entry, self->error);
}

static const pfmt_signer *find_known(const review *self, const char *id)
{
    const pfmt_signer *signer;
    for (size_t index = 0; (signer = pfmt_policy_signer(self->current, index)); index++)
        if (strcmp(signer->id, id) == 0)
            break;
    return signer;
}

/* A key goes by the user's name for it, since the offered policy can call it anything. */
static key_label label_of(const review *self, const char *id)
{
    const pfmt_signer *known = find_known(self, id);
    key_label label;
    if (known)
        snprintf(label.text, sizeof label.text, "%s \"%.100s\" (%s)",
                 known->own ? "your own key" : "the signer", known->name, id);
    else
        snprintf(label.text, sizeof label.text, "the key %s", id);
    return label;
}

/* An export has one signer. Among several, nothing tells which of them wrote the file. */
static bool is_author(const review *self, const char *id)
{
    const pfmt_signer *known = find_known(self, id);
    return self->offered->signer_count == 1 && strcmp(self->offered->signers->signer.id, id) == 0 &&
           !(known && known->own);
}

static bool refuses_version(const pfmt_signer *signer, uint32_t version)
{
    return signer &&
           (version < signer->min_key_version || pfmt_signer_has_revoked(signer, version));
}

static pfmt_status review_versions(const review *self, const pfmt_signer *offered)
{
    const pfmt_signer *known = find_known(self, offered->id);
    const key_label key = label_of(self, offered->id);
    if (offered->min_key_version > (known ? known->min_key_version : 1))
        PFMT_TRY(add_entry(self, "refuse every version below %u of %s", offered->min_key_version,
                           key.text));
    for (size_t index = 0; index < offered->revoked_version_count; index++)
        if (!refuses_version(known, offered->revoked_versions[index]))
            PFMT_TRY(add_entry(self, "revoke version %u of %s", offered->revoked_versions[index],
                               key.text));
    return PFMT_OK;
}

/* The lists that bear on one signer's models, or on its deployments. NULL allows any string. */
typedef struct {
    const char *kind;
    json_t *current;
    json_t *offered, *offered_for_all;
    bool is_callers; /* pfmt_policy_expect has narrowed `offered_for_all` */
} allowed_lists;

static bool includes(const json_t *allowed, const json_t *others)
{
    for (size_t index = 0; index < json_array_size(others); index++)
        if (!pfmt_allowed_has(allowed, json_string_value(json_array_get(others, index))))
            return false;
    return others || !allowed;
}

/* A publisher may narrow what its key can sign. Only the user may widen it. */
static pfmt_status review_allowed(const review *self, const char *id, allowed_lists lists)
{
    const bool is_for_caller = lists.is_callers && (self->offered->signer_count == 1 ||
                                                    (!lists.offered && !find_known(self, id)));
    if (is_for_caller || (!lists.offered && !lists.offered_for_all))
        return PFMT_OK;
    json_t *merged = json_incref(lists.offered);
    pfmt_status status = pfmt_allowed_intersect(&merged, lists.offered_for_all, self->error);
    if (status == PFMT_OK && !includes(lists.current, merged))
        status = add_entry(self, "allow other %s of %s than you do", lists.kind,
                           label_of(self, id).text);
    else if (status == PFMT_OK && !includes(merged, lists.current) && !is_author(self, id))
        status = add_entry(self, "limit the %s of %s", lists.kind, label_of(self, id).text);
    json_decref(merged);
    return status;
}

static pfmt_status review_signer(const review *self, const pfmt_signer_rules *offered)
{
    const pfmt_signer_rules *known = pfmt_policy_find(self->current, &offered->identity);
    const pfmt_expectation current = known ? known->expected : (pfmt_expectation){0};
    const pfmt_policy *policy = self->offered;
    const char *id = offered->signer.id;
    if (!is_author(self, id))
        PFMT_TRY(review_versions(self, &offered->signer));
    PFMT_TRY(review_allowed(self, id,
                            (allowed_lists){"models", current.models, offered->expected.models,
                                            policy->expected.models, policy->caller_expects_name}));
    return review_allowed(
        self, id,
        (allowed_lists){"deployments", current.deployments, offered->expected.deployments,
                        policy->expected.deployments, policy->caller_expects_deployment});
}

/* Both kinds of rule go by a model's name, so they bind other signers' files too. */
static pfmt_status review_releases(const review *self)
{
    const pfmt_policy *offered = self->offered;
    const char *name;
    json_t *least;
    json_object_foreach (offered->min_releases, name, least)
        if (pfmt_policy_least_release(offered, name) >
            pfmt_policy_least_release(self->current, name))
            PFMT_TRY(add_entry(self,
                               "refuse every release of \"%.200s\" below %lld, whoever signed it",
                               name, json_integer_value(least)));
    for (size_t index = 0; index < offered->approval_count; index++)
        if (!pfmt_policy_has_approval(self->current, offered->approvals[index].json))
            PFMT_TRY(add_entry(self, "require attestations of the type \"%.200s\"",
                               offered->approvals[index].type));
    return PFMT_OK;
}

pfmt_status pfmt_list_overreach(pfmt_name_set *entries, const pfmt_policy *offered,
                                const pfmt_policy *current, pfmt_error *error)
{
    const review self = {entries, offered, current, error};
    const char *id;
    for (size_t index = 0; (id = pfmt_policy_revoked_signer(offered, index)); index++)
        if (!is_author(&self, id) && !pfmt_name_set_has(&current->revoked_signers, id))
            PFMT_TRY(add_entry(&self, "revoke %s", label_of(&self, id).text));
    for (size_t index = 0; index < offered->signer_count; index++)
        PFMT_TRY(review_signer(&self, &offered->signers[index]));
    /* A file's id is a digest, which does not show who signed the file. */
    for (size_t index = 0; (id = pfmt_policy_revoked_artifact(offered, index)); index++)
        if (!pfmt_name_set_has(&current->revoked_artifacts, id))
            PFMT_TRY(add_entry(&self, "revoke the file %s, whoever signed it", id));
    return review_releases(&self);
}
