#include "core/trust/policy.h"

#include "core/base/memory.h"
#include "core/base/moment.h"
#include "core/trust/approvals.h"

#include <pfmt/follow.h>

#include <inttypes.h>

#define NEWER_HINT "get a current file from its publisher, who makes one with `pfmt rekey`"

const pfmt_signer_rules *pfmt_policy_find(const pfmt_policy *policy, const pfmt_identity *identity)
{
    for (size_t index = 0; policy && index < policy->signer_count; index++)
        if (pfmt_identity_equal(&policy->signers[index].identity, identity))
            return &policy->signers[index];
    return NULL;
}

pfmt_status pfmt_policy_add_signer(pfmt_signer_rules **rules, pfmt_policy *policy, const char *name,
                                   const pfmt_identity *identity, pfmt_error *error)
{
    *rules = (pfmt_signer_rules *)pfmt_policy_find(policy, identity);
    if (*rules)
        return PFMT_OK;
    if (policy->signer_count == PFMT_MAX_SIGNERS)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "a policy has at most %d signers",
                         PFMT_MAX_SIGNERS);
    *rules = PFMT_APPEND(policy->signers, policy->signer_count);
    if (!*rules)
        return pfmt_fail_memory(error);
    **rules = (pfmt_signer_rules){{.min_key_version = 1}, *identity, strdup(name)};
    return (*rules)->name ? PFMT_OK : pfmt_fail_memory(error);
}

pfmt_status pfmt_signer_revoke(pfmt_signer_rules *rules, uint32_t version, pfmt_error *error)
{
    return PFMT_PUSH(rules->revoked_versions, rules->signer.revoked_version_count, error, version);
}

bool pfmt_allowed_has(const json_t *allowed, const char *text)
{
    for (size_t index = 0; text && index < json_array_size(allowed); index++)
        if (strcmp(json_string_value(json_array_get(allowed, index)), text) == 0)
            return true;
    return !allowed;
}

pfmt_status pfmt_allowed_intersect(json_t **allowed, json_t *also, pfmt_error *error)
{
    if (!also)
        return PFMT_OK;
    json_t *both = json_array();
    for (size_t index = 0; index < json_array_size(also); index++)
        if (pfmt_allowed_has(*allowed, json_string_value(json_array_get(also, index))))
            pfmt_json_push(&both, json_incref(json_array_get(also, index)));
    if (!both)
        return pfmt_fail_memory(error);
    json_decref(*allowed);
    *allowed = both;
    return PFMT_OK;
}

static pfmt_status expect_one(json_t **allowed, const char *text, pfmt_error *error)
{
    if (!text)
        return PFMT_OK;
    json_t *one = json_pack("[s]", text);
    const pfmt_status status =
        one ? pfmt_allowed_intersect(allowed, one, error)
            : pfmt_fail(error, PFMT_ERR_USAGE, "an expected name or deployment must be UTF-8");
    json_decref(one);
    return status;
}

pfmt_status pfmt_policy_expect(pfmt_policy *policy, const char *name, const char *deployment,
                               pfmt_error *error)
{
    policy->caller_expects_name |= name != NULL;
    policy->caller_expects_deployment |= deployment != NULL;
    PFMT_TRY(expect_one(&policy->expected.models, name, error));
    return expect_one(&policy->expected.deployments, deployment, error);
}

/*
 * A merged policy's global list is copied into each of its own signers, so that the list does not
 * apply to the signers of the other policy.
 */
static pfmt_status replace_allowed(json_t **allowed, json_t *signer_list, json_t *global,
                                   pfmt_error *error)
{
    if (!signer_list && !global)
        return PFMT_OK;
    json_decref(*allowed);
    *allowed = json_incref(signer_list);
    return pfmt_allowed_intersect(allowed, global, error);
}

static pfmt_status merge_signer(pfmt_policy *policy, const pfmt_signer_rules *from,
                                const pfmt_expectation *global, pfmt_error *error)
{
    pfmt_signer_rules *rules;
    PFMT_TRY(pfmt_policy_add_signer(&rules, policy, from->name, &from->identity, error));
    PFMT_TRY(
        replace_allowed(&rules->expected.models, from->expected.models, global->models, error));
    return replace_allowed(&rules->expected.deployments, from->expected.deployments,
                           global->deployments, error);
}

uint64_t pfmt_policy_least_release(const pfmt_policy *policy, const char *name)
{
    return (uint64_t)json_integer_value(json_object_get(policy->min_releases, name));
}

pfmt_status pfmt_policy_require_release(pfmt_policy *policy, const char *name, uint64_t release,
                                        pfmt_error *error)
{
    if (release <= pfmt_policy_least_release(policy, name))
        return PFMT_OK;
    if (!policy->min_releases && !(policy->min_releases = json_object()))
        return pfmt_fail_memory(error);
    return pfmt_json_set(policy->min_releases, name, json_integer((json_int_t)release), error);
}

static pfmt_status add_revoked_versions(pfmt_signer_rules *rules, const pfmt_signer_rules *from,
                                        pfmt_error *error)
{
    rules->signer.min_key_version =
        (uint32_t)pfmt_max(rules->signer.min_key_version, from->signer.min_key_version);
    for (size_t index = 0; index < from->signer.revoked_version_count; index++)
        PFMT_TRY(pfmt_signer_revoke(rules, from->revoked_versions[index], error));
    return PFMT_OK;
}

static pfmt_status add_ids(pfmt_name_set *ids, const pfmt_name_set *from, pfmt_error *error)
{
    for (size_t index = 0; index < from->count; index++)
        PFMT_TRY(pfmt_name_set_add(ids, from->names[index], error));
    return PFMT_OK;
}

pfmt_status pfmt_policy_add_revocations(pfmt_policy *policy, const pfmt_policy *from,
                                        pfmt_error *error)
{
    for (size_t index = 0; index < from->signer_count; index++) {
        const pfmt_signer_rules *rules = pfmt_policy_find(policy, &from->signers[index].identity);
        if (rules)
            PFMT_TRY(
                add_revoked_versions((pfmt_signer_rules *)rules, &from->signers[index], error));
    }
    PFMT_TRY(add_ids(&policy->revoked_signers, &from->revoked_signers, error));
    PFMT_TRY(add_ids(&policy->revoked_artifacts, &from->revoked_artifacts, error));
    pfmt_policy_finalize(policy);
    return PFMT_OK;
}

pfmt_status pfmt_policy_merge(pfmt_policy *policy, const pfmt_policy *from, pfmt_error *error)
{
    const char *name;
    json_t *least;
    json_object_foreach (from->min_releases, name, least)
        PFMT_TRY(
            pfmt_policy_require_release(policy, name, (uint64_t)json_integer_value(least), error));
    for (size_t index = 0; index < from->approval_count; index++)
        PFMT_TRY(pfmt_policy_add_approval(policy, from->approvals[index].json, error));
    for (size_t index = 0; index < from->signer_count; index++)
        PFMT_TRY(merge_signer(policy, &from->signers[index], &from->expected, error));
    return pfmt_policy_add_revocations(policy, from, error);
}

static int compare_versions(const void *left, const void *right)
{
    const uint32_t *first = left, *second = right;
    return (*first > *second) - (*first < *second);
}

static size_t sort_versions(uint32_t *versions, size_t count)
{
    size_t kept = 0;
    if (count > 0)
        qsort(versions, count, sizeof *versions, compare_versions);
    for (size_t index = 0; index < count; index++)
        if (kept == 0 || versions[index] != versions[kept - 1])
            versions[kept++] = versions[index];
    return kept;
}

bool pfmt_signer_has_revoked(const pfmt_signer *signer, uint32_t version)
{
    return signer->revoked_version_count > 0 &&
           bsearch(&version, signer->revoked_versions, signer->revoked_version_count,
                   sizeof version, compare_versions) != NULL;
}

void pfmt_policy_finalize(pfmt_policy *policy)
{
    pfmt_name_set_sort(&policy->revoked_signers);
    pfmt_name_set_sort(&policy->revoked_artifacts);
    for (size_t index = 0; index < policy->signer_count; index++) {
        pfmt_signer_rules *rules = &policy->signers[index];
        pfmt_signer *signer = &rules->signer;
        signer->name = rules->name;
        signer->id = rules->identity.id;
        signer->revoked = pfmt_name_set_has(&policy->revoked_signers, signer->id);
        signer->revoked_versions = rules->revoked_versions;
        signer->revoked_version_count =
            sort_versions(rules->revoked_versions, signer->revoked_version_count);
    }
}

/* `key trust` helps only where the keyring's own policy holds. */
static const char *hint_for_stranger(const pfmt_policy *policy)
{
    const char *source = policy && policy->info ? policy->info->source : "";
    if (strcmp(source, "followed") == 0)
        return "have the key added to the followed policy, which `pfmt policy show` names, or name "
               "another with --policy";
    if (strcmp(source, "variable") == 0)
        return "add the key to the file that PFMT_POLICY names, or name another with --policy";
    return "get the publisher's `pfmt key export` by a way that you trust, and add it with `pfmt "
           "key trust` or name it with --policy";
}

pfmt_status pfmt_policy_check_envelope(const pfmt_policy *policy, const pfmt_claim *claim,
                                       pfmt_error *error)
{
    const char *key_id = claim->signer->id;
    if (policy && pfmt_has_expired(policy->expires))
        return pfmt_fail_hint(error, PFMT_ERR_EXPIRED,
                              "`pfmt policy show` tells why there is no newer one",
                              "nothing loads, because the policy expired at %s",
                              pfmt_describe_moment(policy->expires).text);
    if (policy && pfmt_name_set_has(&policy->revoked_artifacts, claim->artifact))
        return pfmt_fail_hint(error, PFMT_ERR_REVOKED, "ask its publisher what replaces it",
                              "the artifact %s is revoked", claim->artifact);
    if (policy && !(policy->waived & PFMT_WAIVE_SIGNER) &&
        pfmt_name_set_has(&policy->revoked_signers, key_id))
        return pfmt_fail_hint(error, PFMT_ERR_REVOKED,
                              "get a file that the publisher's new key has signed",
                              "its signer, the key %s, is revoked", key_id);
    if (!pfmt_policy_find(policy, claim->signer))
        return pfmt_fail_hint(error, PFMT_ERR_UNTRUSTED, hint_for_stranger(policy),
                              "it is signed by the key %s, which the policy does not trust",
                              key_id);
    return PFMT_OK;
}

static pfmt_status check_version(const pfmt_signer *signer, uint32_t version, pfmt_error *error)
{
    if (pfmt_signer_has_revoked(signer, version))
        return pfmt_fail_hint(error, PFMT_ERR_REVOKED, NEWER_HINT,
                              "version %u of the key \"%.200s\" is revoked", version, signer->name);
    if (version < signer->min_key_version)
        return pfmt_fail_hint(error, PFMT_ERR_STALE, NEWER_HINT,
                              "version %u of the key \"%.200s\" is stale; the policy needs at "
                              "least version %u",
                              version, signer->name, signer->min_key_version);
    return PFMT_OK;
}

static pfmt_status check_label(const json_t *allowed, const char *kind, const char *label,
                               pfmt_error *error)
{
    if (pfmt_allowed_has(allowed, label))
        return PFMT_OK;
    const char *first = json_string_value(json_array_get(allowed, 0));
    const char *quote = label ? "\"" : "", *other_quote = first ? "\"" : "";
    return pfmt_fail_hint(error, PFMT_ERR_UNEXPECTED,
                          "it is validly signed, but may have been swapped in; check where it came "
                          "from",
                          "its %s is %s%.255s%s, but the policy expects %s%.255s%s%s", kind, quote,
                          label ? label : "not set", quote, other_quote,
                          first ? first : "one from an empty list", other_quote,
                          json_array_size(allowed) > 1 ? " or another that it lists" : "");
}

static pfmt_status check_labels(const pfmt_expectation *expected, const pfmt_claim *claim,
                                pfmt_error *error)
{
    PFMT_TRY(check_label(expected->models, "name", claim->name, error));
    return check_label(expected->deployments, "deployment", claim->deployment, error);
}

static pfmt_status check_release(const pfmt_policy *policy, const pfmt_claim *claim,
                                 pfmt_error *error)
{
    const uint64_t least = pfmt_policy_least_release(policy, claim->name);
    if (claim->release >= least)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_STALE, "get a newer release from its publisher",
                          "it is release %" PRIu64 "%s, and the policy needs at least %" PRIu64,
                          claim->release, claim->release ? "" : " (it has no number)", least);
}

pfmt_status pfmt_policy_check(const pfmt_policy *policy, const pfmt_claim *claim, pfmt_error *error)
{
    PFMT_TRY(pfmt_policy_check_envelope(policy, claim, error));
    const pfmt_signer_rules *rules = pfmt_policy_find(policy, claim->signer);
    if (!(policy->waived & PFMT_WAIVE_VERSION))
        PFMT_TRY(check_version(&rules->signer, claim->key_version, error));
    PFMT_TRY(check_labels(&rules->expected, claim, error));
    PFMT_TRY(check_labels(&policy->expected, claim, error));
    if (!(policy->waived & PFMT_WAIVE_RELEASE))
        PFMT_TRY(check_release(policy, claim, error));
    if (!(policy->waived & PFMT_WAIVE_EXPIRY) && pfmt_has_expired(claim->expires))
        return pfmt_fail_hint(error, PFMT_ERR_EXPIRED,
                              "get a newer file; its publisher can renew this one with `pfmt rekey "
                              "--expires`",
                              "it expired at %s", pfmt_describe_moment(claim->expires).text);
    return PFMT_OK;
}

const pfmt_policy *pfmt_policy_waive(pfmt_policy *view, const pfmt_policy *policy,
                                     pfmt_waiver waiver)
{
    if (!policy)
        return NULL;
    *view = *policy;
    view->waived |= waiver;
    return view;
}

const pfmt_signer *pfmt_policy_signer(const pfmt_policy *policy, size_t index)
{
    return index < policy->signer_count ? &policy->signers[index].signer : NULL;
}

const char *pfmt_policy_revoked_signer(const pfmt_policy *policy, size_t index)
{
    return index < policy->revoked_signers.count ? policy->revoked_signers.names[index] : NULL;
}

const char *pfmt_policy_revoked_artifact(const pfmt_policy *policy, size_t index)
{
    return index < policy->revoked_artifacts.count ? policy->revoked_artifacts.names[index] : NULL;
}

static void release_expectation(const pfmt_expectation *expected)
{
    json_decref(expected->models);
    json_decref(expected->deployments);
}

void pfmt_policy_free(pfmt_policy *policy)
{
    if (!policy)
        return;
    for (size_t index = 0; index < policy->signer_count; index++) {
        release_expectation(&policy->signers[index].expected);
        free(policy->signers[index].revoked_versions);
        free(policy->signers[index].name);
    }
    for (size_t index = 0; index < policy->approval_count; index++) {
        json_decref(policy->approvals[index].json);
        free(policy->approvals[index].keys);
    }
    free(policy->approvals);
    json_decref(policy->min_releases);
    release_expectation(&policy->expected);
    json_decref(policy->repository);
    json_decref(policy->publishers);
    json_decref(policy->audit);
    pfmt_name_set_release(&policy->revoked_artifacts);
    pfmt_name_set_release(&policy->revoked_signers);
    free(policy->signers);
    pfmt_arena_release(&policy->arena);
    free(policy);
}
