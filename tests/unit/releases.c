/* Release numbers, labels, expiry and approvals, on files. */
#include "core/base/moment.h"
#include "support/forge.h"
#include "support/program.h"

static const char *public_key_of(const char *name)
{
    return json_at(assert_exits(0, text_of("pfmt key export %s", name)).out,
                   "signers/0/public_key");
}

/* Writes policy.json, which trusts the default key and has these further members. */
static void write_policy(const char *members)
{
    write_text("policy.json",
               text_of("{\"version\": 1, \"signers\": [{\"name\": \"a\", \"public_key\": %s}], %s}",
                       public_key_of("default"), members));
}

static const char *two_of_three(const char *more)
{
    return text_of("\"approvals\": [{\"type\": \"approval\", \"keys\": [%s, %s, %s, %s], "
                   "\"threshold\": 2%s}]",
                   public_key_of("ann"), public_key_of("ann"), public_key_of("bo"),
                   public_key_of("cy"), more);
}

static void set_up_team(void)
{
    assert_exits(0, "for key in ann bo cy dan; do pfmt key new $key --store plain || exit; done; "
                    "seq 1000 > source && pfmt pack source -o m.pdm --name m --release 3");
    write_policy(two_of_three(""));
}

static const char *class_of(const char *file)
{
    return json_at(shell(text_of("pfmt inspect %s --policy policy.json --json", file)).out,
                   "model/refusal/class");
}

static void assert_unapproved(const char *cause)
{
    const outcome result = assert_exits(1, "pfmt unpack m.pdm -o out --policy policy.json --json");
    assert_string_equal(json_at(result.out, "error/class"), "\"unapproved\"");
    assert_contains(result.err, cause);
    assert_false(exists("out"));
}

TEST(durations_are_read_as_people_type_them)
{
    static const char *const wrong[] = {"",    "7",  "d",    "-1d",    "1.5h",
                                        "1 d", "7D", "1h30", "99999d", "99999999999999999999999w"};
    uint64_t seconds;
    assert_ok(pfmt_parse_duration(&seconds, "1w2d3h4m5s", &here.error));
    assert_int_equal(seconds, ((9 * 24 + 3) * 60 + 4) * 60 + 5);
    for (size_t index = 0; index < PFMT_COUNT_OF(wrong); index++)
        assert_fails(pfmt_parse_duration(&seconds, wrong[index], &here.error), PFMT_ERR_USAGE,
                     "a duration");
    assert_string_equal(pfmt_describe_moment(86399).text, "1970-01-01T23:59:59Z");
}

TEST(a_stamp_is_signed_and_kept_when_the_file_is_signed_again)
{
    static const char *const again[] = {"pack", "rekey"};
    assert_exits(0, "seq 1000 > source && pfmt pack source -o m.pdm --release 3 --expires 1d "
                    "--label run=a=b --label team=");
    const char *expires = json_at(shell("pfmt inspect m.pdm --json").out, "model/expires");
    for (size_t index = 0; index < PFMT_COUNT_OF(again); index++) {
        const char *command = text_of("pfmt %s m.pdm -o %zu.pdm --json", again[index], index);
        const char *out = assert_exits(0, text_of("%s --label team=vision", command)).out;
        assert_string_equal(json_at(out, "model/release"), "3");
        assert_string_equal(json_at(out, "model/expires"), expires);
        assert_string_equal(json_at(out, "model/labels/run"), "\"a=b\"");
        assert_string_equal(json_at(out, "model/labels/team"), "\"vision\"");
        assert_contains(assert_exits(2, text_of("%s --release 2", command)).err, "only rises");
    }
    assert_exits(2, "pfmt pack source -o x --label novalue");
    assert_exits(2, "pfmt pack source -o x --label a=1 --label a=2");
    assert_exits(2, "pfmt pack source -o x --release 1.2");
    assert_exits(2, "pfmt pack source -o x --expires 0s");
}

TEST(an_expired_file_loads_only_once_its_signer_has_renewed_it)
{
    assert_exits(0, "seq 1000 > source && pfmt pack source -o m.pdm --expires 1d");
    forge_member("m.pdm", "old.pdm", "expires", "1000", here.key);
    assert_fails(verify("old.pdm", NULL), PFMT_ERR_EXPIRED, "1970-01-01T00:16:40Z");
    assert_exits(1, "pfmt rekey old.pdm -o new.pdm");
    assert_exits(0, "pfmt key new other --store plain");
    assert_exits(1, "pfmt pack old.pdm -o new.pdm --expires 1d --key other");
    assert_exits(0, "pfmt rekey old.pdm -o new.pdm --expires 1d && pfmt verify new.pdm");
}

TEST(a_release_below_the_least_is_stale_until_it_is_released_again)
{
    set_up_team();
    assert_exits(0, "pfmt pack source -o none.pdm --name m && pfmt pack source -o other.pdm");
    write_policy("\"min_releases\": {\"m\": 3}");
    assert_exits(0, "pfmt verify m.pdm other.pdm --policy policy.json");
    assert_string_equal(class_of("none.pdm"), "\"stale\"");
    write_policy("\"min_releases\": {\"m\": 4}");
    assert_string_equal(class_of("m.pdm"), "\"stale\"");
    assert_exits(0, "pfmt rekey m.pdm -o new.pdm --release 5 --policy policy.json && "
                    "pfmt verify new.pdm --policy policy.json");
    assert_contains(assert_exits(2, "pfmt repair m.pdm -o new.pdm").err, "its release is 5");
}

TEST(only_enough_different_keys_approve_a_model)
{
    set_up_team();
    assert_unapproved("from 2 of its approvers, and it has that from 0");
    assert_exits(0, "cp m.pdm before && pfmt attest m.pdm --key ann --policy policy.json && "
                    "pfmt attest m.pdm --key ann && pfmt attest m.pdm --key ann --expires 1h && "
                    "pfmt attest m.pdm --key dan && pfmt attest m.pdm && "
                    "pfmt attest m.pdm --key bo --type review && cmp m.pdm before");
    assert_string_equal(shell("wc -l < m.pdm.intoto.jsonl").out, "5\n");
    assert_unapproved("it has that from 1");

    assert_exits(0,
                 "pfmt pack source -o n.pdm --name m --release 4 && pfmt attest n.pdm --key bo && "
                 "cat n.pdm.intoto.jsonl >> m.pdm.intoto.jsonl");
    assert_unapproved("it has that from 1");
    assert_exits(0, "pfmt attest m.pdm --key bo && pfmt verify m.pdm --policy policy.json");

    const char *id = json_at(shell("pfmt attest m.pdm --key bo --json").out, "key_id");
    write_policy(text_of("%s, \"revoked_signers\": [%s]", two_of_three(""), id));
    assert_unapproved("the key of another is revoked");
    write_policy(two_of_three(", \"models\": [\"another\"]"));
    assert_exits(0, "pfmt verify m.pdm --policy policy.json");
}

TEST(an_approver_is_no_signer_and_attests_only_what_verifies)
{
    set_up_team();
    assert_exits(0,
                 "pfmt pack source -o own.pdm --key ann && pfmt drill m.pdm -o cut.pdm --cut 90%");
    assert_string_equal(class_of("own.pdm"), "\"untrusted\"");
    assert_exits(1, "pfmt attest own.pdm --key bo --policy policy.json");
    assert_exits(1, "pfmt attest cut.pdm --key bo");
    assert_false(exists("own.pdm.intoto.jsonl") || exists("cut.pdm.intoto.jsonl"));
    assert_contains(assert_exits(2, "pfmt attest m.pdm --predicate source").err, "source");
    assert_exits(2, "echo '[]' | pfmt attest m.pdm --predicate -");
    assert_exits(2, "pfmt attest m.pdm --type 'two words'");
}

TEST(attestations_count_however_their_file_was_saved_or_reached)
{
    set_up_team();
    assert_exits(0, "pfmt attest m.pdm --key ann & pfmt attest m.pdm --key bo & wait");
    assert_exits(
        0, "{ printf '\\357\\273\\277'; sed 's/$/\\r\\n/' m.pdm.intoto.jsonl; echo junk; } > s "
           "&& mv s m.pdm.intoto.jsonl && mkdir links && ln -s ../m.pdm links/now.pdm && "
           "pfmt verify m.pdm links/now.pdm --policy policy.json");
    assert_exits(0, "pfmt drill m.pdm -o worn.pdm && pfmt repair worn.pdm -o whole.pdm --policy "
                    "policy.json && pfmt audit whole.pdm --policy policy.json");
    assert_exits(1, "cp m.pdm bare.pdm && pfmt audit bare.pdm --policy policy.json");

    pfmt_policy *policy;
    pfmt_reader *reader;
    const content lines = read_file("m.pdm.intoto.jsonl");
    assert_ok(pfmt_policy_load(&policy, "policy.json", &here.error));
    pfmt_open_options options = {sizeof options, "bare.pdm", .policy = policy};
    assert_fails(pfmt_reader_open_with(&reader, &options, &here.error), PFMT_ERR_UNAPPROVED, "");
    options.attestations = lines.data;
    options.attestations_size = lines.size;
    assert_ok(pfmt_reader_open_with(&reader, &options, &here.error));
    pfmt_reader_free(reader);
    pfmt_policy_free(policy);
}

TEST(no_change_to_an_attestation_makes_it_count_for_more)
{
    set_up_team();
    assert_exits(0, "pfmt attest m.pdm --key ann && pfmt attest m.pdm --key bo --type approvam");
    const content lines = read_file("m.pdm.intoto.jsonl");
    pfmt_policy *policy;
    assert_ok(pfmt_policy_load(&policy, "policy.json", &here.error));
    const pfmt_open_options options = {sizeof options, "m.pdm", .policy = policy,
                                       .attestations = lines.data, lines.size};
    for (size_t at = 0; at < lines.size; at++) {
        pfmt_reader *reader;
        const uint8_t mask = (uint8_t)(1U << random_below(7));
        lines.data[at] ^= mask;
        assert_fails(pfmt_reader_open_with(&reader, &options, &here.error), PFMT_ERR_UNAPPROVED,
                     "");
        lines.data[at] ^= mask;
    }
    pfmt_policy_free(policy);
}

TEST(rules_that_could_never_hold_or_never_apply_are_errors)
{
    static const char *const entries[] = {
        "\"type\": \"approval\", \"threshold\": 0",
        "\"type\": \"approval\", \"threshold\": 2",
        "\"type\": \"approval\"",
        "\"threshold\": 1",
        "\"type\": \"approval\", \"threshold\": 1, \"models\": []",
        "\"type\": \"approval\", \"threshold\": 1, \"model\": [\"m\"]"};
    set_up_team();
    for (size_t index = 0; index < PFMT_COUNT_OF(entries); index++) {
        write_policy(
            text_of("\"approvals\": [{\"keys\": [%s], %s}]", public_key_of("ann"), entries[index]));
        assert_contains(assert_exits(2, "pfmt verify m.pdm --policy policy.json").err,
                        "approvals[0]");
    }
    write_policy("\"min_releases\": {\"m\": \"3\"}");
    assert_contains(assert_exits(2, "pfmt verify m.pdm --policy policy.json").err,
                    "min_releases.m");
}

TEST(an_export_needs_leave_to_require_approvals_or_releases)
{
    set_up_team();
    write_policy(text_of("%s, \"min_releases\": {\"m\": 2}", two_of_three("")));
    assert_contains(assert_exits(2, "pfmt key trust policy.json").err, "require attestations");
    assert_exits(0, "pfmt verify m.pdm && pfmt key trust policy.json --accept-revocations && "
                    "pfmt key trust policy.json");
    assert_contains(assert_exits(1, "pfmt verify m.pdm --json").out, "unapproved");
    assert_contains(assert_exits(1, "pfmt pack source -o 1.pdm --name m --release 1 && "
                                    "pfmt verify 1.pdm --json")
                        .out,
                    "stale");
}

RUN_CASES(CASE(durations_are_read_as_people_type_them),
          CASE(a_stamp_is_signed_and_kept_when_the_file_is_signed_again),
          CASE(an_expired_file_loads_only_once_its_signer_has_renewed_it),
          CASE(a_release_below_the_least_is_stale_until_it_is_released_again),
          CASE(only_enough_different_keys_approve_a_model),
          CASE(an_approver_is_no_signer_and_attests_only_what_verifies),
          CASE(attestations_count_however_their_file_was_saved_or_reached),
          CASE(no_change_to_an_attestation_makes_it_count_for_more),
          CASE(rules_that_could_never_hold_or_never_apply_are_errors),
          CASE(an_export_needs_leave_to_require_approvals_or_releases))
