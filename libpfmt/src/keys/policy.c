#include "keys/policy.h"

#include "base/memory.h"
#include "base/output.h"
#include "keys/key.h"
#include "keys/keyring.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>

#define POLICY_VERSION 1
#define MAX_POLICY_SIZE PFMT_MIB
#define POLICY_HINT "a policy looks like the output of `pfmt key export`"

typedef struct {
    pfmt_signer signer;
    pfmt_identity identity;
} trusted_signer;

struct pfmt_policy {
    pfmt_arena arena;
    struct {
        trusted_signer *trusted; /* in the arena, so that it never moves */
    } * entries;
    size_t count;
};

const char *pfmt_policy_find(const pfmt_policy *policy, const pfmt_identity *identity)
{
    for (size_t index = 0; policy && index < policy->count; index++)
        if (pfmt_identity_equal(&policy->entries[index].trusted->identity, identity))
            return policy->entries[index].trusted->signer.name;
    return NULL;
}

const pfmt_signer *pfmt_policy_signer(const pfmt_policy *policy, size_t index)
{
    return index < policy->count ? &policy->entries[index].trusted->signer : NULL;
}

/* A signer that is trusted already keeps its name. */
static pfmt_status trust(pfmt_policy *policy, const char *name, const pfmt_identity *identity,
                         pfmt_error *error)
{
    if (pfmt_policy_find(policy, identity))
        return PFMT_OK;
    trusted_signer *added = pfmt_arena_allocate(&policy->arena, 1, sizeof *added);
    const char *copy = pfmt_arena_format(&policy->arena, "%s", name);
    if (!added || !copy || !PFMT_APPEND(policy->entries, policy->count))
        return pfmt_fail_memory(error);
    *added = (trusted_signer){{copy, added->identity.id}, *identity};
    policy->entries[policy->count - 1].trusted = added;
    return PFMT_OK;
}

/* A misspelt rule must not be ignored. */
static pfmt_status check_members(json_t *object, const char *first, const char *second,
                                 pfmt_error *error)
{
    for (void *member = json_object_iter(object); member;
         member = json_object_iter_next(object, member)) {
        const char *name = json_object_iter_key(member);
        if (strcmp(name, first) != 0 && strcmp(name, second) != 0)
            return pfmt_fail(error, PFMT_ERR_MALFORMED,
                             "the member \"%s\" is not known; there are \"%s\" and \"%s\"", name,
                             first, second);
    }
    return PFMT_OK;
}

static pfmt_status parse_signer(pfmt_policy *policy, json_t *entry, pfmt_error *error)
{
    const char *name, *public_key;
    pfmt_identity identity;
    PFMT_TRY(check_members(entry, "name", "public_key", error));
    PFMT_TRY(
        pfmt_json_unpack(entry, error, "{s:s, s:s}", "name", &name, "public_key", &public_key));
    PFMT_TRY(pfmt_identity_parse(&identity, public_key, error));
    return trust(policy, name, &identity, error);
}

static pfmt_status parse(pfmt_policy *policy, json_t *root, pfmt_error *error)
{
    const json_t *version = json_object_get(root, "version");
    const json_t *signers = json_object_get(root, "signers");
    if (json_integer_value(version) > POLICY_VERSION)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "the policy has the newer version %lld",
                         json_integer_value(version));
    if (json_object_get(root, "store"))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "this is a secret key, not a policy");
    PFMT_TRY(check_members(root, "version", "signers", error));
    if (json_integer_value(version) != POLICY_VERSION || !json_is_array(signers))
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "a policy needs \"version\": 1 and an array \"signers\"");
    for (size_t index = 0; index < json_array_size(signers); index++) {
        const pfmt_status status = parse_signer(policy, json_array_get(signers, index), error);
        if (status != PFMT_OK) {
            pfmt_error_add_context(error, "signers[%zu]", index);
            return status;
        }
    }
    return PFMT_OK;
}

static pfmt_status add_file(pfmt_policy *policy, const char *path, pfmt_error *error)
{
    uint8_t *text;
    size_t size;
    json_t *root;
    PFMT_TRY(pfmt_read_small_file(&text, &size, path, MAX_POLICY_SIZE, error));
    pfmt_status status = pfmt_json_parse_edited(&root, (pfmt_bytes){text, size}, error);
    if (status == PFMT_OK)
        status = parse(policy, root, error);
    if (status == PFMT_ERR_MALFORMED && error && !error->hint[0])
        snprintf(error->hint, sizeof error->hint, POLICY_HINT);
    json_decref(root);
    free(text);
    return pfmt_error_locate(error, status, path);
}

static pfmt_status add_adopted(pfmt_policy *policy, const pfmt_keyring *keyring, pfmt_error *error)
{
    if (access(keyring->policy_path, F_OK) != 0 && errno == ENOENT)
        return PFMT_OK;
    return add_file(policy, keyring->policy_path, error);
}

static pfmt_status add_keyring(pfmt_policy *policy, const pfmt_keyring *keyring, pfmt_error *error)
{
    for (size_t index = 0; index < keyring->names.count; index++) {
        pfmt_identity identity;
        PFMT_TRY(pfmt_key_load_identity(&identity, keyring, keyring->names.names[index], error));
        PFMT_TRY(trust(policy, keyring->names.names[index], &identity, error));
    }
    for (size_t index = 0; index < policy->count; index++)
        policy->entries[index].trusted->signer.own = true;
    return add_adopted(policy, keyring, error);
}

/* Moves a policy that was filled with this outcome to the heap, or releases it. */
static pfmt_status hand_over(pfmt_policy **out, pfmt_policy *policy, pfmt_status status,
                             pfmt_error *error)
{
    *out = status == PFMT_OK ? malloc(sizeof **out) : NULL;
    if (*out) {
        **out = *policy;
        return PFMT_OK;
    }
    pfmt_arena_release(&policy->arena);
    free(policy->entries);
    return status == PFMT_OK ? pfmt_fail_memory(error) : status;
}

pfmt_status pfmt_policy_load(pfmt_policy **out, const char *path, pfmt_error *error)
{
    pfmt_policy policy = {0};
    return hand_over(out, &policy, add_file(&policy, path, error), error);
}

pfmt_status pfmt_policy_from_keyring(pfmt_policy **out, const pfmt_keyring *keyring,
                                     pfmt_error *error)
{
    pfmt_policy policy = {0};
    return hand_over(out, &policy, add_keyring(&policy, keyring, error), error);
}

pfmt_status pfmt_policy_from_key(pfmt_policy **out, const pfmt_key *key, pfmt_error *error)
{
    pfmt_policy policy = {0};
    return hand_over(out, &policy,
                     trust(&policy, pfmt_key_describe(key)->name, pfmt_key_identity(key), error),
                     error);
}

void pfmt_policy_free(pfmt_policy *policy)
{
    if (!policy)
        return;
    pfmt_arena_release(&policy->arena);
    free(policy->entries);
    free(policy);
}

pfmt_status pfmt_policy_format(char **out, const pfmt_policy *policy, pfmt_error *error)
{
    *out = NULL;
    json_t *root = json_pack("{s:i, s:[]}", "version", POLICY_VERSION, "signers");
    pfmt_status status = root ? PFMT_OK : pfmt_fail_memory(error);
    for (size_t index = 0; status == PFMT_OK && index < policy->count; index++) {
        const trusted_signer *trusted = policy->entries[index].trusted;
        status = pfmt_json_append(json_object_get(root, "signers"),
                                  json_pack("{s:s, s:o}", "name", trusted->signer.name,
                                            "public_key", pfmt_identity_json(&trusted->identity)),
                                  error);
    }
    char *text = status == PFMT_OK ? json_dumps(root, JSON_INDENT(2) | JSON_ENSURE_ASCII) : NULL;
    if (status == PFMT_OK && (!text || asprintf(out, "%s\n", text) < 0)) {
        *out = NULL;
        status = pfmt_fail_memory(error);
    }
    free(text);
    json_decref(root);
    return status;
}

static pfmt_status merge_into_stored(const pfmt_policy *policy, const pfmt_keyring *keyring,
                                     pfmt_error *error)
{
    pfmt_policy filled = {0}, *stored;
    PFMT_TRY(hand_over(&stored, &filled, add_adopted(&filled, keyring, error), error));
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < policy->count; index++) {
        const trusted_signer *trusted = policy->entries[index].trusted;
        status = trust(stored, trusted->signer.name, &trusted->identity, error);
    }
    char *text = NULL;
    if (status == PFMT_OK)
        status = pfmt_policy_format(&text, stored, error);
    if (status == PFMT_OK && strlen(text) > MAX_POLICY_SIZE)
        status = pfmt_fail(error, PFMT_ERR_LIMIT, "the stored policy would grow past 1 MiB");
    if (status == PFMT_OK)
        status = pfmt_write_file(keyring->policy_path, (pfmt_bytes){(uint8_t *)text, strlen(text)},
                                 PFMT_MODE_PRIVATE, PFMT_REPLACE, error);
    free(text);
    pfmt_policy_free(stored);
    return status;
}

pfmt_status pfmt_policy_adopt(const pfmt_policy *policy, const pfmt_keyring *keyring,
                              pfmt_error *error)
{
    PFMT_TRY(pfmt_path_make_folders(keyring->home, PFMT_MODE_PRIVATE_FOLDER, error));
    const int folder = open(keyring->home, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return pfmt_fail_errno(error, "open", keyring->home);
    const pfmt_status status = flock(folder, LOCK_EX) == 0
                                   ? merge_into_stored(policy, keyring, error)
                                   : pfmt_fail_errno(error, "lock", keyring->home);
    close(folder);
    return status;
}
