/* The vectors of the sections "Releases" and "Attestations". */
#include "core/trust/sidecar.h"
#include "keys/dsse.h"
#include "keys/key.h"
#include "support/digests.h"
#include "vectors/list.h"

#include <sys/stat.h>

#define PAST "1000000000"
#define FUTURE "253402300799"
#define APPROVAL PFMT_TYPE_PREFIX "approval"
#define EVALUATION "https://example.org/evaluation/v1"

static const struct {
    const char *name, *verdict, *about;
    const char *members[3][2];
} stamps[] = {
    {"good-release",
     "intact",
     "the least release, labels, and the latest expiry",
     {{"annotations", "{'team':'vision','':''}"}, {"requires", "['expiry']"}, {"expires", FUTURE}}},
    {"bad-expired",
     "expired",
     "it expired in 2001",
     {{"requires", "['expiry']"}, {"expires", PAST}}},
    {"bad-expiry-not-required",
     "malformed",
     "an expiry without the feature",
     {{"expires", FUTURE}}},
    {"bad-expiry-absent",
     "malformed",
     "the feature without an expiry",
     {{"requires", "['expiry']"}}},
    {"bad-expiry-zero",
     "malformed",
     "0 does not mean never",
     {{"requires", "['expiry']"}, {"expires", "0"}}},
    {"bad-expiry-huge",
     "malformed",
     "an expiry after the year 9999",
     {{"requires", "['expiry']"}, {"expires", "253402300800"}}},
    {"bad-expiry-text",
     "malformed",
     "an expiry as a date",
     {{"requires", "['expiry']"}, {"expires", "'9999-01-01T00:00:00Z'"}}},
    {"bad-release-low", "stale", "release 2, where the policy needs 3", {{"release", "2"}}},
    {"bad-release-absent", "stale", "no release, where the policy needs 3", {{"release", NULL}}},
    {"bad-release-negative", "malformed", "release -1", {{"release", "-1"}}},
    {"bad-release-huge", "malformed", "release 2^53", {{"release", "9007199254740992"}}},
    {"bad-release-text", "malformed", "a release as a string", {{"release", "'3'"}}},
    {"bad-label-number", "malformed", "a label that is no string", {{"annotations", "{'run':7}"}}},
};

/* Editing opens the file, so all members must change at once. */
static void write_stamped(const char *base, const char *name, const char *const members[][2],
                          size_t count)
{
    pfmt_reader *reader = open_reader(base);
    json_t *manifest = pfmt_reader_manifest(reader)->json;
    json_object_set_new(manifest, "name", json_string(name));
    json_object_set_new(manifest, "release", json_integer(3));
    for (size_t index = 0; index < count && members[index][0]; index++)
        assert_int_equal(members[index][1] ? json_object_set_new(manifest, members[index][0],
                                                                 forge_value(members[index][1]))
                                           : json_object_del(manifest, members[index][0]),
                         0);
    char *text = json_dumps(manifest, JSON_COMPACT);
    forge_manifest_text(base, "next", text, here.key);
    free(text);
    pfmt_reader_free(reader);
}

static const char *taken_text(json_t *value)
{
    char *text = json_dumps(value, JSON_COMPACT);
    const char *copy = text_of("%s", text);
    free(text);
    json_decref(value);
    return copy;
}

/* What a line says. A member that is NULL is as in a sound approval. */
typedef struct {
    const pfmt_key *signers[2];
    const pfmt_key *attester;
    bool is_anonymous;
    const char *digest, *type, *expires, *statement_type, *predicate;
    const char *payload_type, *signed_type; /* what the envelope says, and what was signed */
} line;

static const char *model_digest;

static const char *statement_of(const line *said)
{
    const pfmt_key *attester = said->attester ? said->attester : said->signers[0];
    json_t *notes = json_pack("{s:o*, s:o*}", "attester",
                              said->is_anonymous ? NULL : pfmt_identity_json(&attester->identity),
                              "expires", said->expires ? forge_value(said->expires) : NULL);
    return taken_text(
        json_pack("{s:s, s:[{s:{s:s}, s:o}], s:s, s:o}", "_type",
                  said->statement_type ? said->statement_type : PFMT_IN_TOTO_STATEMENT, "subject",
                  "digest", "sha256", said->digest ? said->digest : model_digest, "annotations",
                  notes, "predicateType", said->type ? said->type : APPROVAL, "predicate",
                  forge_value(said->predicate ? said->predicate : "{}")));
}

static json_t *envelope_of(line said)
{
    const char *payload = statement_of(&said);
    const char *signed_type = said.signed_type ? said.signed_type : PFMT_IN_TOTO;
    const char *message =
        text_of("DSSEv1 %zu %s %zu %s", strlen(signed_type), signed_type, strlen(payload), payload);
    json_t *signatures = json_array();
    // NOLINTNEXTLINE(bugprone-sizeof-expression): the elements are pointers
    for (size_t index = 0; index < PFMT_COUNT_OF(said.signers) && said.signers[index]; index++) {
        uint8_t signature[PFMT_SIGNATURE_SIZE];
        assert_ok(
            pfmt_key_sign(signature, said.signers[index], pfmt_bytes_of(message), &here.error));
        json_array_append_new(
            signatures, json_pack("{s:o}", "sig", pfmt_json_base64(signature, sizeof signature)));
    }
    return json_pack("{s:s, s:o, s:o}", "payloadType",
                     said.payload_type ? said.payload_type : PFMT_IN_TOTO, "payload",
                     pfmt_json_base64(payload, strlen(payload)), "signatures", signatures);
}

#define LINE(...) text_of("%s\n", taken_text(envelope_of((line){__VA_ARGS__})))

/* The verdict follows from the name. */
static void add_attested(const char *name, const char *about, const char *first, const char *second)
{
    const bool is_good = pfmt_starts_with(name, "good-");
    const char *path = text_of("%s" PFMT_SIDECAR_SUFFIX, name);
    write_text(text_of("%s/%s", folder, path), text_of("%s%s", first, second));
    json_array_append_new(entries, json_pack("{s:s, s:s, s:s, s:s, s:o*}", "file",
                                             "bad-unattested.pdm", "attestations", path, "verdict",
                                             is_good ? "intact" : "unapproved", "about", about,
                                             "content", is_good ? content_digest("next") : NULL));
}

static void add_approved(const pfmt_key *ann, const pfmt_key *bo, const char *evaluated)
{
    add_attested("good-approved", "two approvals, one of which expires, and the evaluation",
                 evaluated, text_of("%s%s", LINE({ann}), LINE({bo}, .expires = FUTURE)));
    add_attested("good-one-envelope", "two keys sign one statement, which names no attester",
                 evaluated, LINE({ann, bo}, .is_anonymous = true));
    json_t *bundle = json_pack("{s:o}", "dsseEnvelope", envelope_of((line){{bo}}));
    add_attested(
        "good-among-junk",
        "a byte-order mark, CR LF, junk, an expired approval, and a Sigstore bundle",
        text_of("\xef\xbb\xbf%s\r\n{junk\n", evaluated),
        text_of("%s%s%s\r\n", LINE({ann}, .expires = PAST), LINE({ann}), taken_text(bundle)));
}

/* Each lacks only the second approval, unless it says otherwise. */
static void add_unapproved(const pfmt_key *ann, const pfmt_key *bo, const pfmt_key *gone,
                           const char *evaluated)
{
    const char *start = text_of("%s%s", evaluated, LINE({ann}));
    const char *other = "application/json";
    add_attested("bad-one-rule", "both approvals, but no evaluation", LINE({ann}), LINE({bo}));
    add_attested("bad-one-key-twice", "two different approvals by one key", start,
                 LINE({ann}, .expires = FUTURE));
    add_attested("bad-one-signature-twice", "one key signs an envelope twice", evaluated,
                 LINE({ann, ann}));
    add_attested("bad-other-model", "an approval of another id", start,
                 LINE({bo}, .digest = text_of("%064d", 0)));
    json_t *digest = file_digest("next");
    add_attested("bad-digest-of-bytes", "an approval of the file's SHA-256, which is not its id",
                 start, LINE({bo}, .digest = json_string_value(digest)));
    json_decref(digest);
    add_attested("bad-other-type", "a review in place of an approval", start,
                 LINE({bo}, .type = PFMT_TYPE_PREFIX "review"));
    add_attested("bad-bare-type", "a predicate type that is no URI", start,
                 LINE({bo}, .type = "approval"));
    add_attested("bad-revoked-key", "an approval by a listed key that is revoked", start,
                 LINE({gone}));
    add_attested("bad-signer-approves", "an approval by the model's signer, who is no approver",
                 start, LINE({here.key}));
    add_attested("bad-forged-attester", "one approver signs in the name of the other", start,
                 LINE({ann}, .attester = bo));
    add_attested("bad-approval-expired", "an approval that expired in 2001", start,
                 LINE({bo}, .expires = PAST));
    add_attested("bad-approval-expiry-zero", "0 does not mean never", start,
                 LINE({bo}, .expires = "0"));
    add_attested("bad-approval-expiry-text", "an expiry as a string", start,
                 LINE({bo}, .expires = "'" FUTURE "'"));
    add_attested("bad-approval-expiry-huge", "an expiry in milliseconds", start,
                 LINE({bo}, .expires = PAST "000"));
    add_attested("bad-payload-type", "an envelope that names another payload type", start,
                 LINE({bo}, .payload_type = other));
    add_attested("bad-signed-type", "a signature that was made for another payload type", start,
                 LINE({bo}, .signed_type = other));
    add_attested("bad-statement-type", "an older version of in-toto's statement", start,
                 LINE({bo}, .statement_type = "https://in-toto.io/Statement/v0.1"));
    add_attested("bad-predicate", "a predicate that is no object", start,
                 LINE({bo}, .predicate = "false"));
    add_attested("bad-member-twice", "an envelope with two members of one name", start,
                 text_of("{\"payload\":\"\",%s", LINE({bo}) + 1));
}

static json_t *rule_of(const char *type, int threshold, json_t *keys)
{
    return json_pack("{s:s, s:o, s:i, s:[s]}", "type", type, "keys", keys, "threshold", threshold,
                     "models", "attested");
}

/* Returns the policy's "approvals". */
static json_t *add_attestations(const char *base, const pfmt_key *gone)
{
    pfmt_key *ann = fixed_key("ann", 9), *bo = fixed_key("bo", 11);
    write_stamped(base, "attested", NULL, 0);
    add("bad-unattested", "unapproved", "it has no attestations; the vectors below give it some");
    pfmt_reader *reader = open_reader("next");
    model_digest = text_of("%s", pfmt_reader_model(reader)->id + strlen(PFMT_ARTIFACT_PREFIX));
    pfmt_reader_free(reader);

    const char *evaluated = LINE({bo}, .type = EVALUATION, .predicate = "{'accuracy':0.5}");
    add_approved(ann, bo, evaluated);
    add_unapproved(ann, bo, gone, evaluated);
    json_t *approvers = json_pack(
        "[o, o, o, o]", pfmt_identity_json(&ann->identity), pfmt_identity_json(&ann->identity),
        pfmt_identity_json(&bo->identity), pfmt_identity_json(&gone->identity));
    json_t *rules =
        json_pack("[o, o]", rule_of("approval", 2, approvers),
                  rule_of(EVALUATION, 1, json_pack("[o]", pfmt_identity_json(&bo->identity))));
    pfmt_key_free(bo);
    pfmt_key_free(ann);
    return rules;
}

void add_release_vectors(void)
{
    const char *base = vector("good-packed");
    folder = text_of("%s/releases", folder);
    entries = json_array();
    assert_int_equal(mkdir(folder, 0777), 0);
    for (size_t index = 0; index < PFMT_COUNT_OF(stamps); index++) {
        write_stamped(base, "numbered", stamps[index].members,
                      PFMT_COUNT_OF(stamps[index].members));
        if (pfmt_starts_with(stamps[index].name, "good-"))
            add_good(stamps[index].name, 0, 0, stamps[index].about);
        else
            add(stamps[index].name, stamps[index].verdict, stamps[index].about);
    }
    pfmt_key *gone = fixed_key("gone", 13);
    json_t *rules =
        json_pack("{s:{s:i}, s:[s], s:o}", "min_releases", "numbered", 3, "revoked_signers",
                  gone->identity.id, "approvals", add_attestations(base, gone));
    pfmt_key_free(gone);
    write_json(text_of("%s/policy.json", folder),
               pfmt_json_join(pfmt_policy_json(here.policy), rules));
    write_json(text_of("%s/index.json", folder), entries);
}
