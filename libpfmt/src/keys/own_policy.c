#include "keys/own_policy.h"

#include "core/trust/policy.h"
#include "keys/key.h"
#include "keys/keyring.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

pfmt_status pfmt_policy_add_adopted(pfmt_policy *policy, const pfmt_keyring *keyring,
                                    pfmt_error *error)
{
    if (access(keyring->policy_path, F_OK) != 0 && errno == ENOENT)
        return PFMT_OK;
    return pfmt_policy_add_file(policy, keyring->policy_path, error);
}

/* A key file stores revocations in the same JSON form as a policy. */
static pfmt_status add_key(pfmt_policy *policy, const pfmt_key *key, pfmt_error *error)
{
    const json_t *file = key->file;
    json_t *document =
        json_pack("{s:i, s:[{s:s, s:O, s:O*, s:O*}], s:O*, s:O*}", "version", 1, "signers", "name",
                  key->name, "public_key", json_object_get(file, "public_key"), "min_key_version",
                  json_object_get(file, "min_key_version"), "revoked_versions",
                  json_object_get(file, "revoked_versions"), "revoked_signers",
                  json_object_get(file, "revoked_signers"), "revoked_artifacts",
                  json_object_get(file, "revoked_artifacts"));
    const pfmt_status status =
        document ? pfmt_policy_parse(policy, document, error) : pfmt_fail_memory(error);
    json_decref(document);
    return pfmt_error_about(error, status, "the key", key->name);
}

static bool has_earlier_namesake(const pfmt_policy *policy, const pfmt_signer_rules *rules)
{
    for (const pfmt_signer_rules *other = policy->signers; other < rules; other++)
        if (strcasecmp(other->name, rules->name) == 0)
            return true;
    return false;
}

/* Publishers choose their own names, so a later one could pass for a key that the user knows. */
static pfmt_status tell_namesakes_apart(pfmt_policy *policy, pfmt_error *error)
{
    for (size_t index = 0; index < policy->signer_count; index++) {
        pfmt_signer_rules *rules = &policy->signers[index];
        char *name;
        if (rules->signer.own || !has_earlier_namesake(policy, rules))
            continue;
        if (asprintf(&name, "%s (%s)", rules->name, rules->identity.id) < 0)
            return pfmt_fail_memory(error);
        free(rules->name);
        rules->signer.name = rules->name = name;
    }
    return PFMT_OK;
}

static pfmt_status add_keyring(pfmt_policy *policy, const pfmt_keyring *keyring, pfmt_error *error)
{
    for (size_t index = 0; index < keyring->names.count; index++) {
        pfmt_key *key;
        PFMT_TRY(pfmt_key_peek(&key, keyring, keyring->names.names[index], error));
        const pfmt_status status = add_key(policy, key, error);
        pfmt_key_free(key);
        PFMT_TRY(status);
    }
    for (size_t index = 0; index < policy->signer_count; index++)
        policy->signers[index].signer.own = true;
    PFMT_TRY(pfmt_policy_add_adopted(policy, keyring, error));
    return tell_namesakes_apart(policy, error);
}

pfmt_status pfmt_policy_from_keyring(pfmt_policy **out, const pfmt_keyring *keyring,
                                     pfmt_error *error)
{
    PFMT_TRY(pfmt_policy_allocate(out, error));
    return pfmt_policy_free_on_error(out, add_keyring(*out, keyring, error));
}

pfmt_status pfmt_policy_from_key(pfmt_policy **out, const pfmt_key *key, pfmt_error *error)
{
    PFMT_TRY(pfmt_policy_allocate(out, error));
    return pfmt_policy_free_on_error(out, add_key(*out, key, error));
}

static pfmt_status add_revocation(pfmt_policy *policy, const pfmt_key *key,
                                  const pfmt_revocation *wanted, pfmt_error *error)
{
    if (wanted->signer && !pfmt_is_key_id(wanted->signer))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "`pfmt key list` shows the ids",
                              "a signer must be " PFMT_KEY_ID_FORM);
    if (wanted->artifact && !pfmt_is_artifact_id(wanted->artifact))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "`pfmt inspect` shows a file's id",
                              "an artifact must be " PFMT_ARTIFACT_ID_FORM);
    json_t *document =
        json_pack("{s:i, s:[{s:s, s:O, s:I, s:[o*]}], s:[s*], s:[s*]}", "version", 1, "signers",
                  "name", key->name, "public_key", json_object_get(key->file, "public_key"),
                  "min_key_version", (json_int_t)pfmt_max(wanted->below, 1), "revoked_versions",
                  wanted->version ? json_integer(wanted->version) : NULL, "revoked_signers",
                  wanted->signer, "revoked_artifacts", wanted->artifact);
    const pfmt_status status =
        document ? pfmt_policy_parse(policy, document, error) : pfmt_fail_memory(error);
    json_decref(document);
    return status;
}

static pfmt_status store_revocations(pfmt_key *key, const pfmt_policy *policy, pfmt_error *error)
{
    /* Refuse the revocation if it would make the key's policy too large to export. */
    char *text;
    PFMT_TRY(pfmt_policy_format(&text, policy, error));
    free(text);

    json_t *document = pfmt_policy_json(policy);
    json_t *signer = json_array_get(json_object_get(document, "signers"), 0);
    const bool is_stored =
        signer &&
        json_object_update_new(
            key->file, json_pack("{s:O*, s:O*, s:O*, s:O*}", "min_key_version",
                                 json_object_get(signer, "min_key_version"), "revoked_versions",
                                 json_object_get(signer, "revoked_versions"), "revoked_signers",
                                 json_object_get(document, "revoked_signers"), "revoked_artifacts",
                                 json_object_get(document, "revoked_artifacts"))) == 0;
    json_decref(document);
    return is_stored ? PFMT_OK : pfmt_fail_memory(error);
}

pfmt_status pfmt_key_add_revocation(pfmt_key *key, const pfmt_revocation *wanted, pfmt_error *error)
{
    pfmt_policy *policy;
    PFMT_TRY(pfmt_policy_from_key(&policy, key, error));
    pfmt_status status = add_revocation(policy, key, wanted, error);
    if (status == PFMT_OK)
        status = store_revocations(key, policy, error);
    pfmt_policy_free(policy);
    return status;
}
