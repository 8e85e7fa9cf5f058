/* Whom and what a policy trusts, and what it refuses. */
#include "support/forge.h"
#include "support/program.h"

TEST(trust_comes_from_the_users_policy_alone)
{
    assert_exits(
        0, "pfmt key export >own.json; export PFMT_HOME=stranger; pfmt key export >policy.json"
           " && cp policy.json pfmt-policy.json && pfmt pack policy.json -o theirs.pdm");
    assert_exits(0, "pfmt pack policy.json -o ours.pdm && pfmt verify ours.pdm");
    assert_contains(assert_exits(1, "pfmt verify theirs.pdm").err, "pfmt key trust");
    assert_exits(0, "pfmt verify theirs.pdm --policy policy.json");
    assert_exits(1, "pfmt verify ours.pdm --policy policy.json");

    assert_exits(0, "pfmt key trust policy.json && cat policy.json | pfmt key trust - && pfmt "
                    "verify theirs.pdm ours.pdm");
    assert_true(same_content("home/policy.json", "policy.json"));
    assert_exits(1, "pfmt verify theirs.pdm --policy own.json");
    assert_string_equal(json_at(assert_exits(0, "pfmt key list --json").out, "trusted/0/id"),
                        text_of("\"%s\"", pfmt_key_describe(here.stranger)->id));
}

TEST(signers_that_are_trusted_at_once_are_all_kept)
{
    assert_exits(0, "for n in $(seq 12); do (export PFMT_HOME=stranger; pfmt key new k$n; pfmt key "
                    "export k$n >$n.json); done;"
                    "for n in $(seq 12); do pfmt key trust $n.json & done; wait");
    assert_string_equal(assert_exits(0, "pfmt key list | grep -c trusted").out, "12\n");
}

TEST(a_policy_may_be_saved_as_editors_do)
{
    static const char *const conversions[] = {
        "sed 's/$/\\r/'", "{ printf '\\357\\273\\277'; cat; }", "iconv -t UTF-16",
        "{ printf '\\376\\377'; iconv -t UTF-16BE; }"};
    assert_ok(pack(FIXTURE, "m.pdm"));
    for (size_t index = 0; index < PFMT_COUNT_OF(conversions); index++)
        assert_exits(0, text_of("pfmt key export | %s >p.json && pfmt verify m.pdm --policy p.json",
                                conversions[index]));
}

TEST(a_broken_policy_is_an_error_and_no_verdict)
{
    static const char *const cases[][2] = {
        {"pfmt key export | iconv -t UTF-16LE", "UTF-16 without a byte-order mark"},
        {"pfmt key export | sed s/signers/signer/", "\"signer\" is not known"},
        {"pfmt key export | sed s/public_key/publickey/", "\"signers[0].publickey\" is not known"},
        {"pfmt key export | sed 's/\"name\"/\"revoked_versions\": [2, 0], &/'",
         "signers[0].revoked_versions[1] must be"},
        {"pfmt key export | sed 's/\"version\"/\"revoked_signers\": [\"me\"], &/'",
         "revoked_signers[0] must be"},
        {"pfmt key export | sed s/ed25519:./ed25519:/", "64 hexadecimal digits"},
        {"pfmt key export | sed 's/\"version\": 1/\"version\": 2/'", "newer version"},
        {"pfmt key export | head -n 4", "line 5"},
        {"cat home/keys/default.json", "secret key"},
        {"head -c 2000000 /dev/zero", "larger than"},
    };
    assert_ok(pack(FIXTURE, "m.pdm"));
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        assert_exits(0, text_of("%s >p.json", cases[index][0]));
        assert_contains(assert_exits(2, "pfmt verify m.pdm --policy p.json").err, cases[index][1]);
        assert_exits(2, "pfmt key trust p.json");
        assert_false(exists("home/policy.json"));
    }
}

static void harden_fixture(const char *path, const char *deployment)
{
    assert_exits(0, text_of("pfmt harden '%s' --arch cifar-resnet --size 28 --mean 0.3 --std 0.3 "
                            "--name shirts --deployment %s -o %s",
                            FIXTURE, deployment, path));
    copy_file(repository_path("fixtures/samples/4-coat.png"), "picture.png");
}

/* By every way to its content, under the policy in p.json. */
static void assert_refused(const char *path, pfmt_status status, const char *reason)
{
    static const char *const commands[][2] = {{"verify", ""},       {"unpack", "-o out"},
                                              {"repair", "-o out"}, {"infer", "picture.png"},
                                              {"eval", "."},        {"calibrate", ". -o out"}};
    for (size_t index = 0; index < PFMT_COUNT_OF(commands); index++) {
        const outcome result =
            assert_exits(1, text_of("pfmt %s %s %s --policy p.json --json", commands[index][0],
                                    path, commands[index][1]));
        assert_contains(result.err, reason);
        assert_contains(result.out, text_of("\"class\": \"%s\"", pfmt_status_name(status)));
    }
    pfmt_policy *policy;
    pfmt_reader *reader;
    assert_ok(pfmt_policy_load(&policy, "p.json", &here.error));
    assert_fails(pfmt_reader_open(&reader, path, policy, NULL, &here.error), status, reason);
    if (inspect(&reader, path, policy) == PFMT_OK) {
        pfmt_classifier *classifier;
        const size_t size = pfmt_reader_tensor(reader, 0)->tensor.size;
        assert_int_equal(pfmt_reader_model(reader)->refusal->status, status);
        assert_fails(pfmt_reader_read_tensor(reader, 0, room(size), size, &here.error), status,
                     reason);
        assert_fails(pfmt_reader_verify(reader, &here.error), status, reason);
        assert_fails(pfmt_reader_repair(reader, "out", NULL, &here.error), status, reason);
        assert_fails(pfmt_unpack(reader, "out", NULL, &here.error), status, reason);
        assert_fails(pfmt_classifier_open(&classifier, reader, NULL, &here.error), status, reason);
    }
    assert_false(exists("out"));
    pfmt_reader_free(reader);
    pfmt_policy_free(policy);
}

TEST(rotation_refuses_nothing_and_revocation_one_version)
{
    harden_fixture("1.pdm", "eu");
    assert_exits(0, "pfmt key rotate && pfmt rekey 1.pdm -o 2.pdm && pfmt key rotate && "
                    "pfmt key export >p.json && pfmt verify 1.pdm 2.pdm --policy p.json");
    assert_exits(0, "pfmt key revoke --version 2 && pfmt key export >p.json");
    assert_refused("2.pdm", PFMT_ERR_REVOKED, "version 2 of the key \"default\" is revoked");
    assert_exits(1, "pfmt verify 2.pdm");
    assert_contains(assert_exits(0, "pfmt inspect 2.pdm").out, "REFUSED: version 2");
    assert_contains(assert_exits(0, "pfmt rekey 2.pdm -o 3.pdm").err, "no longer loads");
    assert_exits(0, "pfmt verify 1.pdm 3.pdm --policy p.json && pfmt infer 3.pdm picture.png");

    assert_exits(0, "pfmt key revoke --below 3 && pfmt key export >p.json");
    assert_refused("1.pdm", PFMT_ERR_STALE, "needs at least version 3");
    assert_exits(0, "pfmt rekey 1.pdm -o again.pdm && cmp again.pdm 3.pdm");
}

TEST(editing_the_version_does_not_help)
{
    harden_fixture("m.pdm", "eu");
    assert_exits(0, "pfmt key rotate && pfmt key revoke --version 1 && pfmt key export >p.json");
    forge_member("m.pdm", "resigned.pdm", "key",
                 text_of("{'id':'%s','version':2}", pfmt_key_describe(here.stranger)->id),
                 here.stranger);
    assert_refused("resigned.pdm", PFMT_ERR_UNTRUSTED, "does not trust");

    /* The edit under the old signature, in valid codewords. */
    forge_member("m.pdm", "edited.pdm", "key/version", "2", here.key);
    forge_signature("edited.pdm", "edited.pdm", "m.pdm");
    assert_refused("edited.pdm", PFMT_ERR_TAMPERED, "signature");
}

TEST(an_older_export_lifts_no_revocation)
{
    harden_fixture("1.pdm", "eu");
    assert_exits(
        0,
        "pfmt key export >old.json && for n in 2 3 4; do pfmt key rotate && "
        "pfmt rekey 1.pdm -o $n.pdm || exit; done && pfmt rekey 1.pdm --deployment us -o us.pdm");
    const char *id = json_at(assert_exits(0, "pfmt inspect us.pdm --json").out, "model/id");
    assert_exits(0, text_of("pfmt key revoke --below 2 --version 3 --artifact %s && "
                            "pfmt key export >new.json",
                            id));
    setenv("PFMT_HOME", "stranger", 1);
    assert_exits(0, "pfmt key trust old.json && pfmt verify *.pdm && "
                    "pfmt key trust new.json --accept-revocations");
    assert_contains(assert_exits(0, "pfmt key trust old.json").out, "revoked: version 3");
    assert_exits(0, "pfmt verify 2.pdm 4.pdm");
    assert_contains(assert_exits(1, "pfmt verify 1.pdm").err, "is stale");
    assert_contains(assert_exits(1, "pfmt verify 3.pdm").err, "is revoked");
    assert_contains(assert_exits(1, "pfmt verify us.pdm").err, "is revoked");
}

TEST(a_revoked_artifact_stays_revoked_when_it_is_damaged_or_rekeyed)
{
    harden_fixture("m.pdm", "eu");
    const char *id = json_at(assert_exits(0, "pfmt inspect m.pdm --json").out, "model/id");
    assert_exits(0, text_of("pfmt key revoke --artifact %s && pfmt key export >p.json && "
                            "pfmt drill m.pdm --flips 1e-4 -o worn.pdm",
                            id));
    assert_refused("m.pdm", PFMT_ERR_REVOKED, "the artifact pdm:");
    assert_refused("worn.pdm", PFMT_ERR_REVOKED, "the artifact pdm:");
    assert_contains(assert_exits(1, "pfmt rekey m.pdm --deployment us -o out").err, "is revoked");
}

TEST(a_new_key_takes_over_from_a_stolen_one)
{
    harden_fixture("m.pdm", "eu");
    assert_exits(0,
                 text_of("pfmt key export >old.json && pfmt key new heir && pfmt key revoke heir "
                         "--signer %s && pfmt key export heir >p.json",
                         pfmt_key_describe(here.key)->id));
    assert_refused("m.pdm", PFMT_ERR_REVOKED, "its signer");
    assert_contains(assert_exits(1, "pfmt rekey m.pdm -o out").err, "its signer");
    assert_contains(assert_exits(0, "pfmt rekey m.pdm --new-key heir -o heir.pdm").err, "thief");
    assert_exits(0, "pfmt unpack heir.pdm --canonical -o a && pfmt unpack m.pdm --canonical -o b "
                    "--policy old.json && cmp a/*.safetensors b/*.safetensors");

    setenv("PFMT_HOME", "stranger", 1);
    assert_contains(
        assert_exits(0, "pfmt key trust p.json --accept-revocations && pfmt key trust old.json")
            .out,
        "not trusting");
    assert_exits(0, "pfmt verify heir.pdm");
    assert_exits(1, "pfmt verify m.pdm");
}

TEST(a_key_signs_nothing_that_it_has_revoked)
{
    write_text("notes", "notes");
    assert_contains(assert_exits(0, "pfmt key revoke --version 1").err, "newest version");
    assert_contains(assert_exits(2, "pfmt pack notes -o m.pdm").err, "pfmt key rotate");
    assert_exits(0, "pfmt key rotate && pfmt pack notes -o m.pdm");
    copy_file("home/keys/default.json", "kept");
    static const char *const mistakes[] = {"",
                                           "--version",
                                           "--version 3",
                                           "--below 3",
                                           "--version 0",
                                           "--signer default",
                                           "--artifact m.pdm",
                                           "none --version 1"};
    for (size_t index = 0; index < PFMT_COUNT_OF(mistakes); index++)
        assert_exits(2, text_of("pfmt key revoke %s", mistakes[index]));
    assert_true(same_content("home/keys/default.json", "kept"));
}

TEST(another_signed_model_cannot_be_swapped_in)
{
    harden_fixture("eu.pdm", "eu");
    harden_fixture("us.pdm", "us");
    assert_exits(
        0, "pfmt pack picture.png -o other.pdm && pfmt pack picture.png --name shirts -o all.pdm"
           " && pfmt key export --expect-name shirts --expect-deployment eu >p.json");
    assert_exits(0, "pfmt verify eu.pdm --policy p.json");
    assert_refused("us.pdm", PFMT_ERR_UNEXPECTED, "its deployment is \"us\"");
    assert_contains(assert_exits(1, "pfmt verify other.pdm --policy p.json").err, "its name is");
    assert_contains(assert_exits(1, "pfmt verify all.pdm --policy p.json").err, "not set");

    /* A flag narrows a policy, and never widens it. */
    assert_exits(0, "pfmt verify us.pdm --expect-deployment us --expect-name shirts");
    assert_exits(1, "pfmt verify eu.pdm --expect-deployment us");
    assert_exits(1, "pfmt verify us.pdm --expect-deployment us --policy p.json");

    /* What is expected of one publisher binds no other. */
    setenv("PFMT_HOME", "stranger", 1);
    assert_exits(
        0, "pfmt key trust p.json && pfmt pack p.json -o own.pdm && pfmt verify own.pdm eu.pdm");
    assert_exits(1, "pfmt verify us.pdm");
}

RUN_CASES(CASE(trust_comes_from_the_users_policy_alone),
          CASE(signers_that_are_trusted_at_once_are_all_kept),
          CASE(a_policy_may_be_saved_as_editors_do),
          CASE(a_broken_policy_is_an_error_and_no_verdict),
          CASE(rotation_refuses_nothing_and_revocation_one_version),
          CASE(editing_the_version_does_not_help), CASE(an_older_export_lifts_no_revocation),
          CASE(a_revoked_artifact_stays_revoked_when_it_is_damaged_or_rekeyed),
          CASE(a_new_key_takes_over_from_a_stolen_one),
          CASE(a_key_signs_nothing_that_it_has_revoked),
          CASE(another_signed_model_cannot_be_swapped_in))
