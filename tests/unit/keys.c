/* Keys and policies, as users meet them. */
#include "support/program.h"

TEST(a_new_key_is_private_and_never_replaced)
{
    assert_contains(assert_exits(0, "umask 0; pfmt key new release").err, "unencrypted");
    assert_string_equal(assert_exits(0, "stat -c %a home/keys/release.json").out, "600\n");
    copy_file("home/keys/release.json", "kept");
    assert_contains(assert_exits(2, "pfmt key new release").err, "exists already");
    assert_true(same_content("home/keys/release.json", "kept"));
    assert_string_equal(json_at(assert_exits(0, "pfmt key list --json").out, "keys/1/name"),
                        "\"release\"");

    assert_contains(assert_exits(2, "pfmt key new ../escape").err, "cannot be the name");
    assert_contains(assert_exits(2, "pfmt pack kept -o m.pdm --key other").err,
                    "pfmt key new other");
}

TEST(keys_live_where_the_environment_says)
{
    assert_exits(
        0, "unset PFMT_HOME; export HOME=$PWD/user XDG_CONFIG_HOME=$PWD/config; pfmt key new a"
           " && XDG_CONFIG_HOME= pfmt key new b");
    assert_true(exists("config/pfmt/keys/a.json") && exists("user/.config/pfmt/keys/b.json"));
    assert_contains(assert_exits(2, "unset PFMT_HOME HOME XDG_CONFIG_HOME; pfmt key new").err,
                    "PFMT_HOME");
}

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
    assert_string_equal(
        json_at(assert_exits(0, "pfmt key list --json").out, "trusted"),
        text_of("[{\"name\":\"default\",\"id\":\"%s\"}]", pfmt_key_describe(here.stranger)->id));
}

TEST(a_consumer_needs_no_secret_except_to_undo_kcr)
{
    assert_ok(harden(FIXTURE, "m.pdm", (pfmt_harden_options){.architecture = "cifar-resnet"}));
    const char *policy = assert_exits(0, "pfmt key export | tee policy.json").out;
    assert_null(strstr(policy, "0101010101"));
    assert_null(strstr(policy, "0202020202"));
    assert_exits(0, "PFMT_HOME=nowhere pfmt unpack m.pdm -o out --policy policy.json");
    assert_contains(
        assert_exits(2,
                     "PFMT_HOME=stranger pfmt unpack m.pdm -o b --policy policy.json --canonical")
            .err,
        "publisher's secret key");
    assert_exits(0,
                 "pfmt key new another && pfmt unpack m.pdm -o b --canonical && ! cmp out/* b/*");
    assert_false(exists("nowhere"));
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
        "iconv -t UTF-16LE", "{ printf '\\376\\377'; iconv -t UTF-16BE; }"};
    assert_ok(pack(FIXTURE, "m.pdm"));
    for (size_t index = 0; index < PFMT_COUNT_OF(conversions); index++)
        assert_exits(0, text_of("pfmt key export | %s >p.json && pfmt verify m.pdm --policy p.json",
                                conversions[index]));
}

TEST(a_broken_policy_is_an_error_and_no_verdict)
{
    static const char *const cases[][2] = {
        {"pfmt key export | sed s/signers/signer/", "\"signer\" is not known"},
        {"pfmt key export | sed s/public_key/publickey/", "signers[0]"},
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

TEST(a_damaged_key_is_refused_and_not_quoted)
{
    assert_exits(0, "cd home/keys && sed s/0101/0110/ default.json >flipped.json && sed 's/: "
                    "\"0101/: 0101/' default.json >broken.json");
    assert_contains(assert_exits(2, "pfmt key export flipped").err, "does not belong");
    assert_null(strstr(assert_exits(2, "pfmt key export broken").err, "0101"));
}

RUN_CASES(CASE(a_new_key_is_private_and_never_replaced), CASE(keys_live_where_the_environment_says),
          CASE(trust_comes_from_the_users_policy_alone),
          CASE(a_consumer_needs_no_secret_except_to_undo_kcr),
          CASE(signers_that_are_trusted_at_once_are_all_kept),
          CASE(a_policy_may_be_saved_as_editors_do),
          CASE(a_broken_policy_is_an_error_and_no_verdict),
          CASE(a_damaged_key_is_refused_and_not_quoted))
