/* A policy as JSON. spec/policy.schema.json states the same rules. */
#include "core/trust/policy.h"

#include "core/trust/approvals.h"

#include <ctype.h>
#include <stdio.h>

#define POLICY_VERSION 1
#define MAX_ALLOWED 1000
#define PUBLIC_KEY_FORM "\"ed25519:\" and 64 hexadecimal digits"
#define FORMATS                                                                                \
    "pdm, safetensors, pytorch, pickle, onnx, gguf, numpy, archive, keras, hdf5, tensorflow, " \
    "tflite, flax, pt2, skops, xgboost, lightgbm, openvino, coreml, "                          \
    "ort, executorch, catboost, spacy, stable-baselines3, mlflow"

/* The path of a value in the document, such as "signers[2].revoked_versions[0]". */
typedef struct {
    char text[256];
} json_path;

static json_path member_of(const json_path *parent, const char *name)
{
    json_path child;
    snprintf(child.text, sizeof child.text, "%.40s%s%.200s", parent->text, *parent->text ? "." : "",
             name);
    return child;
}

static json_path item_of(const json_path *list, size_t index)
{
    json_path child;
    snprintf(child.text, sizeof child.text, "%.200s[%zu]", list->text, index);
    return child;
}

static pfmt_status fail_at(const json_path *where, const char *wanted, pfmt_error *error)
{
    return pfmt_fail(error, PFMT_ERR_MALFORMED, "%s must be %s",
                     *where->text ? where->text : "the policy", wanted);
}

/* Whether `name` is in `list`, a string of names separated by ", ". */
static bool is_listed(const char *list, const char *name)
{
    for (const char *next = list; *next; next += strspn(next, ", ")) {
        const size_t length = strcspn(next, ",");
        if (length == strlen(name) && strncmp(next, name, length) == 0)
            return true;
        next += length;
    }
    return false;
}

/* Rejects unknown members, so that a misspelt rule is not silently ignored. */
static pfmt_status check_members(json_t *object, const json_path *where, const char *known,
                                 pfmt_error *error)
{
    const char *name;
    json_t *value;
    if (!json_is_object(object))
        return fail_at(where, "an object", error);
    json_object_foreach (object, name, value) {
        if (!is_listed(known, name))
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "\"%s\" is not known; there are %s",
                             member_of(where, name).text, known);
    }
    return PFMT_OK;
}

static pfmt_status check_list(const json_t *list, const json_path *where, pfmt_error *error)
{
    return !list || json_is_array(list) ? PFMT_OK : fail_at(where, "an array", error);
}

static bool is_whole_number(const json_t *value, double least, double most)
{
    const double number = json_number_value(value);
    return json_is_number(value) && number >= least && number <= most &&
           number == (double)(uint64_t)number;
}

static pfmt_status parse_version(uint32_t *version, const json_t *value, const json_path *where,
                                 pfmt_error *error)
{
    if (!is_whole_number(value, 1, UINT32_MAX))
        return fail_at(where, "a whole number from 1 to 4294967295", error);
    *version = (uint32_t)json_number_value(value);
    return PFMT_OK;
}

static pfmt_status check_strings(const json_t *object, const json_path *parent, const char *member,
                                 pfmt_error *error)
{
    const json_t *list = json_object_get(object, member);
    const json_path where = member_of(parent, member);
    PFMT_TRY(check_list(list, &where, error));
    if (json_array_size(list) > MAX_ALLOWED)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "%s has more than %d items", where.text,
                         MAX_ALLOWED);
    for (size_t index = 0; index < json_array_size(list); index++)
        if (!json_is_string(json_array_get(list, index)))
            return fail_at(&where, "an array of strings", error);
    return PFMT_OK;
}

static pfmt_status parse_allowed(json_t **allowed, const json_t *object, const json_path *parent,
                                 const char *member, pfmt_error *error)
{
    PFMT_TRY(check_strings(object, parent, member, error));
    return pfmt_allowed_intersect(allowed, json_object_get(object, member), error);
}

static pfmt_status parse_expectation(pfmt_expectation *expected, const json_t *object,
                                     const json_path *where, pfmt_error *error)
{
    PFMT_TRY(parse_allowed(&expected->models, object, where, "models", error));
    return parse_allowed(&expected->deployments, object, where, "deployments", error);
}

static pfmt_status parse_versions(pfmt_signer_rules *rules, const json_t *entry,
                                  const json_path *parent, pfmt_error *error)
{
    const json_t *minimum = json_object_get(entry, "min_key_version");
    const json_t *revoked = json_object_get(entry, "revoked_versions");
    const json_path minimum_path = member_of(parent, "min_key_version");
    const json_path revoked_path = member_of(parent, "revoked_versions");
    uint32_t version = 1;
    if (minimum)
        PFMT_TRY(parse_version(&version, minimum, &minimum_path, error));
    rules->signer.min_key_version = (uint32_t)pfmt_max(rules->signer.min_key_version, version);
    PFMT_TRY(check_list(revoked, &revoked_path, error));
    for (size_t index = 0; index < json_array_size(revoked); index++) {
        const json_path where = item_of(&revoked_path, index);
        PFMT_TRY(parse_version(&version, json_array_get(revoked, index), &where, error));
        PFMT_TRY(pfmt_signer_revoke(rules, version, error));
    }
    return PFMT_OK;
}

static pfmt_status parse_signer(pfmt_policy *policy, json_t *entry, const json_path *where,
                                pfmt_error *error)
{
    PFMT_TRY(check_members(
        entry, where, "name, public_key, min_key_version, revoked_versions, models, deployments",
        error));
    const char *name = pfmt_json_text(entry, "name");
    const char *public_key = pfmt_json_text(entry, "public_key");
    const json_path name_path = member_of(where, "name"), key_path = member_of(where, "public_key");
    pfmt_identity identity;
    pfmt_signer_rules *rules;
    if (!name)
        return fail_at(&name_path, "a string", error);
    if (!public_key || pfmt_identity_parse(&identity, public_key, NULL) != PFMT_OK)
        return fail_at(&key_path, PUBLIC_KEY_FORM, error);
    PFMT_TRY(pfmt_policy_add_signer(&rules, policy, name, &identity, error));
    PFMT_TRY(parse_versions(rules, entry, where, error));
    return parse_expectation(&rules->expected, entry, where, error);
}

static pfmt_status add_id(pfmt_name_set *ids, const char *text, pfmt_error *error)
{
    PFMT_TRY(pfmt_name_set_add(ids, text, error));
    for (char *letter = ids->names[ids->count - 1]; *letter; letter++)
        *letter = (char)tolower((unsigned char)*letter);
    return PFMT_OK;
}

static pfmt_status parse_ids(pfmt_name_set *ids, const json_t *document, const char *member,
                             bool (*is_id)(const char *), const char *form, pfmt_error *error)
{
    const json_t *list = json_object_get(document, member);
    const json_path list_path = member_of(&(json_path){""}, member);
    PFMT_TRY(check_list(list, &list_path, error));
    for (size_t index = 0; index < json_array_size(list); index++) {
        const char *text = json_string_value(json_array_get(list, index));
        const json_path where = item_of(&list_path, index);
        PFMT_TRY(text && is_id(text) ? add_id(ids, text, error) : fail_at(&where, form, error));
    }
    return PFMT_OK;
}

static pfmt_status check_approval(json_t *entry, const json_path *where, pfmt_error *error)
{
    PFMT_TRY(check_members(entry, where, "type, keys, threshold, models", error));
    PFMT_TRY(check_strings(entry, where, "keys", error));
    PFMT_TRY(check_strings(entry, where, "models", error));
    const char *type = pfmt_json_text(entry, "type");
    const json_t *keys = json_object_get(entry, "keys"), *models = json_object_get(entry, "models");
    const json_path type_path = member_of(where, "type"), keys_path = member_of(where, "keys");
    const json_path threshold_path = member_of(where, "threshold");
    const json_path models_path = member_of(where, "models");
    if (!type || !pfmt_is_attestation_type(type))
        return fail_at(&type_path, PFMT_TYPE_FORM, error);
    if (json_array_size(keys) == 0)
        return fail_at(&keys_path, "an array of at least one key", error);
    for (size_t index = 0; index < json_array_size(keys); index++) {
        const json_path key_path = item_of(&keys_path, index);
        const char *text = json_string_value(json_array_get(keys, index));
        if (pfmt_identity_parse(&(pfmt_identity){0}, text, NULL) != PFMT_OK)
            return fail_at(&key_path, PUBLIC_KEY_FORM ", as in `pfmt key export`", error);
    }
    if (!is_whole_number(json_object_get(entry, "threshold"), 1, (double)json_array_size(keys)))
        return fail_at(&threshold_path, "a whole number from 1 to the number of keys", error);
    return models && json_array_size(models) == 0
               ? fail_at(&models_path, "left out, or name at least one model", error)
               : PFMT_OK;
}

static pfmt_status parse_approvals(pfmt_policy *policy, const json_t *list, pfmt_error *error)
{
    const json_path path = {"approvals"};
    PFMT_TRY(check_list(list, &path, error));
    if (json_array_size(list) > MAX_ALLOWED)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "approvals has more than %d items", MAX_ALLOWED);
    for (size_t index = 0; index < json_array_size(list); index++) {
        const json_path where = item_of(&path, index);
        PFMT_TRY(check_approval(json_array_get(list, index), &where, error));
        PFMT_TRY(pfmt_policy_add_approval(policy, json_array_get(list, index), error));
    }
    return PFMT_OK;
}

static pfmt_status parse_min_releases(pfmt_policy *policy, json_t *releases, pfmt_error *error)
{
    const json_path path = {"min_releases"};
    const char *name;
    json_t *least;
    if (releases && !json_is_object(releases))
        return fail_at(&path, "an object that gives a number for each model's name", error);
    json_object_foreach (releases, name, least) {
        const json_path where = member_of(&path, name);
        if (!is_whole_number(least, 0, PFMT_MAX_RELEASE))
            return fail_at(&where, "a whole number from 0 to 9007199254740991", error);
        PFMT_TRY(
            pfmt_policy_require_release(policy, name, (uint64_t)json_number_value(least), error));
    }
    return PFMT_OK;
}

/* The audit itself validates the rule ids and the severity names. */
static pfmt_status parse_audit(pfmt_policy *policy, json_t *audit, pfmt_error *error)
{
    const json_path where = {"audit"}, rules_path = {"audit.rules"};
    json_t *rules = json_object_get(audit, "rules");
    if (!audit)
        return PFMT_OK;
    PFMT_TRY(check_members(audit, &where, "allow_imports, rules", error));
    PFMT_TRY(check_strings(audit, &where, "allow_imports", error));
    if (rules && !pfmt_json_is_string_map(rules))
        return fail_at(&rules_path, "an object of strings", error);
    json_decref(policy->audit);
    policy->audit = json_incref(audit);
    return PFMT_OK;
}

static pfmt_status check_publisher(json_t *entry, const json_path *parent, pfmt_error *error)
{
    const char *name;
    json_t *value;
    size_t way_count = 0;
    PFMT_TRY(check_members(entry, parent,
                           "name, identity, issuer, certificate_chain, public_key, required_for",
                           error));
    PFMT_TRY(check_strings(entry, parent, "required_for", error));
    json_object_foreach (entry, name, value) {
        const json_path where = member_of(parent, name);
        way_count += is_listed("identity, certificate_chain, public_key", name);
        if (!json_is_string(value) && strcmp(name, "required_for") != 0)
            return fail_at(&where, "a string", error);
    }
    if (way_count != 1 || !json_object_get(entry, "name") ||
        !json_object_get(entry, "identity") != !json_object_get(entry, "issuer"))
        return fail_at(parent,
                       "an object with a \"name\", and one of \"identity\" with \"issuer\", "
                       "\"certificate_chain\" and \"public_key\"",
                       error);
    return PFMT_OK;
}

/* The publishers' certificates and keys are parsed by those who verify their signatures. */
static pfmt_status parse_publishers(pfmt_policy *policy, json_t *list, pfmt_error *error)
{
    const json_path path = {"publishers"};
    if (!list)
        return PFMT_OK;
    PFMT_TRY(check_list(list, &path, error));
    if (json_array_size(list) > MAX_ALLOWED)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "publishers has more than %d items", MAX_ALLOWED);
    for (size_t index = 0; index < json_array_size(list); index++) {
        const json_path where = item_of(&path, index);
        PFMT_TRY(check_publisher(json_array_get(list, index), &where, error));
    }
    json_decref(policy->publishers);
    policy->publishers = json_incref(list);
    return PFMT_OK;
}

static pfmt_status check_hardening(json_t *entry, const json_path *parent, pfmt_error *error)
{
    const char *name, *output = pfmt_json_text(entry, "output");
    json_t *value;
    PFMT_TRY(check_members(
        entry, parent,
        "source, output, arch, heads, bits, no_kcr, scale, deployment, name, key, weights, "
        "variant, state_dict, move_hidden, allow, exclude, release, labels, expires",
        error));
    json_object_foreach (entry, name, value) {
        const json_path where = member_of(parent, name);
        if (is_listed("no_kcr, scale, move_hidden", name))
            PFMT_TRY(json_is_boolean(value) ? PFMT_OK : fail_at(&where, "true or false", error));
        else if (is_listed("allow, exclude", name))
            PFMT_TRY(check_strings(entry, parent, name, error));
        else if (strcmp(name, "release") == 0)
            PFMT_TRY(is_whole_number(value, 0, PFMT_MAX_RELEASE)
                         ? PFMT_OK
                         : fail_at(&where, "a whole number from 0 to 9007199254740991", error));
        else if (strcmp(name, "labels") == 0)
            PFMT_TRY(pfmt_json_is_string_map(value)
                         ? PFMT_OK
                         : fail_at(&where, "an object of strings", error));
        else if (!json_is_string(value) &&
                 !(json_is_number(value) && is_listed("heads, bits", name)))
            return fail_at(&where, "a string", error);
    }
    if (!json_object_get(entry, "source") || !output || !pfmt_ends_with(output, ".pdm"))
        return fail_at(parent, "an object with a \"source\", and an \"output\" that ends in .pdm",
                       error);
    return PFMT_OK;
}

static pfmt_status check_repository_member(json_t *rules, const char *name, pfmt_error *error)
{
    const json_path parent = {"repository"}, where = member_of(&parent, name);
    const json_t *value = json_object_get(rules, name);
    if (strcmp(name, "every_commit") == 0)
        return json_is_boolean(value) ? PFMT_OK : fail_at(&where, "true or false", error);
    if (is_listed("max_mib, max_mib_outside_lfs", name))
        return json_is_number(value) && json_number_value(value) >= 0
                   ? PFMT_OK
                   : fail_at(&where, "a number of MiB", error);
    PFMT_TRY(strcmp(name, "harden") == 0 ? check_list(value, &where, error)
                                         : check_strings(rules, &parent, name, error));
    for (size_t index = 0; index < json_array_size(value); index++) {
        const json_path item = item_of(&where, index);
        if (strcmp(name, "harden") == 0)
            PFMT_TRY(check_hardening(json_array_get(value, index), &item, error));
        else if (strcmp(name, "formats") == 0 &&
                 !is_listed(FORMATS, json_string_value(json_array_get(value, index))))
            return fail_at(&item, "one of " FORMATS, error);
    }
    return PFMT_OK;
}

/* The repository rules are only validated and stored here. `pfmt check` applies them. */
static pfmt_status parse_repository(pfmt_policy *policy, json_t *rules, pfmt_error *error)
{
    const char *name;
    json_t *value;
    if (!rules)
        return PFMT_OK;
    PFMT_TRY(check_members(rules, &(json_path){"repository"},
                           "signed, formats, max_mib, max_mib_outside_lfs, ignore, every_commit, "
                           "review_branches, harden",
                           error));
    json_object_foreach (rules, name, value)
        PFMT_TRY(check_repository_member(rules, name, error));
    json_decref(policy->repository);
    policy->repository = json_incref(rules);
    return PFMT_OK;
}

pfmt_status pfmt_policy_parse(pfmt_policy *policy, json_t *document, pfmt_error *error)
{
    const json_path root = {""}, signers_path = {"signers"};
    const double version = json_number_value(json_object_get(document, "version"));
    const json_t *signers = json_object_get(document, "signers");
    if (version > POLICY_VERSION)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "the policy has the newer version %g",
                         version);
    if (json_object_get(document, "store"))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "this is a secret key, not a policy");
    PFMT_TRY(check_members(
        document, &root,
        "version, signers, revoked_signers, revoked_artifacts, models, "
        "deployments, min_releases, approvals, audit, publishers, repository, $schema",
        error));
    if (version != POLICY_VERSION || !json_is_array(signers))
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "a policy needs \"version\": 1 and an array \"signers\"");
    for (size_t index = 0; index < json_array_size(signers); index++) {
        const json_path where = item_of(&signers_path, index);
        PFMT_TRY(parse_signer(policy, json_array_get(signers, index), &where, error));
    }
    PFMT_TRY(parse_ids(&policy->revoked_signers, document, "revoked_signers", pfmt_is_key_id,
                       PFMT_KEY_ID_FORM, error));
    PFMT_TRY(parse_ids(&policy->revoked_artifacts, document, "revoked_artifacts",
                       pfmt_is_artifact_id, PFMT_ARTIFACT_ID_FORM, error));
    PFMT_TRY(parse_expectation(&policy->expected, document, &root, error));
    PFMT_TRY(parse_min_releases(policy, json_object_get(document, "min_releases"), error));
    PFMT_TRY(parse_approvals(policy, json_object_get(document, "approvals"), error));
    PFMT_TRY(parse_audit(policy, json_object_get(document, "audit"), error));
    PFMT_TRY(parse_publishers(policy, json_object_get(document, "publishers"), error));
    PFMT_TRY(parse_repository(policy, json_object_get(document, "repository"), error));
    pfmt_policy_finalize(policy);
    return PFMT_OK;
}

/* The functions below return NULL when memory runs out, so that no rule is dropped. */

static json_t *expectation_json(const pfmt_expectation *expected)
{
    return json_pack("{s:O*, s:O*}", "models", expected->models, "deployments",
                     expected->deployments);
}

static json_t *signer_json(const pfmt_signer_rules *rules)
{
    const pfmt_signer *signer = &rules->signer;
    json_t *entry = json_pack("{s:s, s:o}", "name", rules->name, "public_key",
                              pfmt_identity_json(&rules->identity));
    if (signer->min_key_version != 1)
        pfmt_json_put(&entry, "min_key_version", json_integer(signer->min_key_version));
    for (size_t index = 0; index < signer->revoked_version_count; index++)
        pfmt_json_put_entry(&entry, "revoked_versions",
                            json_integer(rules->revoked_versions[index]));
    return pfmt_json_join(entry, expectation_json(&rules->expected));
}

json_t *pfmt_policy_json(const pfmt_policy *policy)
{
    json_t *document = json_pack("{s:i, s:[]}", "version", POLICY_VERSION, "signers");
    const char *id;
    for (size_t index = 0; index < policy->signer_count; index++)
        pfmt_json_put_entry(&document, "signers", signer_json(&policy->signers[index]));
    for (size_t index = 0; (id = pfmt_policy_revoked_signer(policy, index)); index++)
        pfmt_json_put_entry(&document, "revoked_signers", json_string(id));
    for (size_t index = 0; (id = pfmt_policy_revoked_artifact(policy, index)); index++)
        pfmt_json_put_entry(&document, "revoked_artifacts", json_string(id));
    for (size_t index = 0; index < policy->approval_count; index++)
        pfmt_json_put_entry(&document, "approvals", json_incref(policy->approvals[index].json));
    json_t *settings = json_pack("{s:O*, s:O*, s:O*, s:O*}", "min_releases", policy->min_releases,
                                 "audit", policy->audit, "publishers", policy->publishers,
                                 "repository", policy->repository);
    return pfmt_json_join(pfmt_json_join(document, settings), expectation_json(&policy->expected));
}

pfmt_status pfmt_policy_format(char **out, const pfmt_policy *policy, pfmt_error *error)
{
    json_t *document = pfmt_policy_json(policy);
    char *text = pfmt_json_format(document, JSON_INDENT(2) | JSON_ENSURE_ASCII);
    pfmt_status status = PFMT_OK;
    if (text && strlen(text) >= PFMT_MAX_POLICY_SIZE)
        status = pfmt_fail(error, PFMT_ERR_LIMIT, "the policy would grow past 1 MiB");
    else if (!text || asprintf(out, "%s\n", text) < 0)
        status = pfmt_fail_memory(error);
    if (status != PFMT_OK)
        *out = NULL;
    free(text);
    json_decref(document);
    return status;
}
