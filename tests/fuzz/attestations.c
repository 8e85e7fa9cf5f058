/*
 * Attestations. The input is read as their lines, and also as a statement, which the vectors' key
 * then signs. That key is no approver.
 */
#include "core/trust/approvals.h"
#include "core/trust/sidecar.h"
#include "fuzz/harness.h"
#include "keys/dsse.h"
#include "keys/key.h"

#define VECTORS "spec/vectors/releases/"

static pfmt_policy *policy;
static pfmt_reader *reader;
static const pfmt_model_info *model;

static void load_vectors(void)
{
    REQUIRE(succeeds(pfmt_policy_load(&policy, VECTORS "policy.json", &here.error)));
    REQUIRE(succeeds(
        pfmt_reader_open(&reader, VECTORS "bad-unattested.pdm", here.policy, NULL, &here.error)));
    model = pfmt_reader_model(reader);
}

static bool add(pfmt_attestations *set, pfmt_bytes lines)
{
    return succeeds(pfmt_attestations_add(set, lines, model->id, policy, &here.error));
}

static bool approves(pfmt_attestations *set)
{
    return succeeds(pfmt_policy_check_approvals(policy, model->name, set, &here.error));
}

/* What is passed on must mean the same, and adding it a second time must change nothing. */
static void pass_on(pfmt_attestations *set)
{
    pfmt_attestations copy = {0};
    char *lines = pfmt_attestations_format(set), *merged = NULL;
    REQUIRE(lines && add(&copy, pfmt_bytes_of(lines)) && add(&copy, pfmt_bytes_of(lines)));
    REQUIRE(copy.count == set->count && copy.unreadable_count + copy.foreign_count == 0);
    REQUIRE(approves(&copy) == approves(set));
    REQUIRE(
        succeeds(pfmt_sidecar_merge(&merged, pfmt_bytes_of(lines), set, model->id, &here.error)) &&
        !merged);
    free(lines);
    pfmt_attestations_release(&copy);
}

static void try_as_statement(pfmt_bytes statement)
{
    uint8_t signature[PFMT_SIGNATURE_SIZE];
    size_t size;
    uint8_t *message = pfmt_dsse_encode(&size, statement);
    REQUIRE(message &&
            succeeds(pfmt_key_sign(signature, here.key, (pfmt_bytes){message, size}, &here.error)));
    json_t *envelope = json_pack("{s:s, s:o, s:[{s:o}]}", "payloadType", PFMT_IN_TOTO, "payload",
                                 pfmt_json_base64(statement.data, statement.size), "signatures",
                                 "sig", pfmt_json_base64(signature, sizeof signature));
    char *line = pfmt_json_format(envelope, JSON_COMPACT);
    pfmt_attestations set = {0};
    REQUIRE(line && add(&set, pfmt_bytes_of(line)) && set.count <= 1 && !approves(&set));
    REQUIRE(set.count == 0 ||
            (!set.items->counts &&
             (!set.items->key_id || strcmp(set.items->key_id, here.key->identity.id) == 0)));
    pass_on(&set);
    pfmt_attestations_release(&set);
    free(line);
    json_decref(envelope);
    free(message);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    pfmt_attestations set = {0};
    if (!model)
        load_vectors();
    if (add(&set, (pfmt_bytes){data, size}))
        pass_on(&set);
    pfmt_attestations_release(&set);
    try_as_statement((pfmt_bytes){data, size});
    return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t capacity, unsigned seed)
{
    const uint8_t *end = memchr(data, '\n', size);
    const pfmt_extent first_line = {0, end ? (size_t)(end - data) : size};
    const size_t changed = mutate_json(data, size, capacity, first_line, seed);
    return changed ? changed : LLVMFuzzerMutate(data, size, capacity);
}
