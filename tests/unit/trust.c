/* What `key trust` takes from a publisher's export, and what it refuses. */
#include "support/program.h"

#define ARTIFACT "pdm:00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff"

static const char *public_key_of(const char *home)
{
    return json_at(assert_exits(0, text_of("PFMT_HOME=%s pfmt key export", home)).out,
                   "signers/0/public_key");
}

static const char *id_of(const char *home)
{
    return json_at(assert_exits(0, text_of("PFMT_HOME=%s pfmt key list --json", home)).out,
                   "keys/0/id");
}

/* `rules` is empty, or starts with a comma. */
static const char *signer(const char *home, const char *rules)
{
    return text_of("{\"name\": \"%s\", \"public_key\": %s%s}", home, public_key_of(home), rules);
}

static void write_offer(const char *signers, const char *rules)
{
    write_text("offer.json", text_of("{\"version\": 1, \"signers\": [%s]%s}", signers, rules));
}

/* The user trusts "stranger", whose file is theirs.pdm, and is offered the key of "second". */
static void start(void)
{
    assert_ok(pack(FIXTURE, "own.pdm"));
    assert_exits(0, text_of("PFMT_HOME=second pfmt key new && PFMT_HOME=third pfmt key new && "
                            "PFMT_HOME=stranger pfmt pack '%s' --name shirts -o theirs.pdm",
                            FIXTURE));
    write_offer(signer("stranger", ""), "");
    assert_exits(0, "pfmt key trust offer.json --expect-name shirts && cp home/policy.json kept");
}

TEST(no_publisher_restricts_another_or_the_user)
{
    start();
    const char *second = signer("second", "");
    const char *const cases[][3] = {
        {second, text_of(", \"revoked_signers\": [%s]", id_of("stranger")),
         "revoke the signer \"stranger\""},
        {second, text_of(", \"revoked_signers\": [%s]", id_of("home")), "revoke your own key"},
        {second, text_of(", \"revoked_signers\": [%s]", id_of("third")), "revoke the key "},
        {"", text_of(", \"revoked_signers\": [%s]", id_of("stranger")), "revoke the signer"},
        {second, ", \"revoked_artifacts\": [\"" ARTIFACT "\"]", "revoke the file " ARTIFACT},
        {text_of("%s, %s", second, signer("stranger", ", \"min_key_version\": 9")), "",
         "every version below 9 of the signer"},
        {text_of("%s, %s", signer("stranger", ", \"revoked_versions\": [1]"), second), "",
         "revoke version 1 of the signer"},
        {text_of("%s, %s", second, signer("third", ", \"min_key_version\": 9")), "",
         "every version below 9 of the key"},
        {signer("home", ", \"min_key_version\": 9"), "", "below 9 of your own key"},
        {signer("home", ""), ", \"deployments\": []", "limit the deployments of your own key"},
        {text_of("%s, %s", second, signer("stranger", "")), ", \"models\": []",
         "limit the models of the signer"},
        {signer("stranger", ", \"models\": [\"shirts\", \"coats\"]"), "", "allow other models"},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        write_offer(cases[index][0], cases[index][1]);
        assert_contains(assert_exits(2, "pfmt key trust offer.json").err, cases[index][2]);
        assert_true(same_content("home/policy.json", "kept"));

        /* What the user has accepted once does not stop the next export. */
        assert_exits(0, "pfmt key trust offer.json --accept-revocations && pfmt key trust "
                        "offer.json && ! cmp -s kept home/policy.json && cp kept home/policy.json");
    }
    assert_exits(0, "pfmt verify own.pdm theirs.pdm");
}

static void count_entry(void *count, const char *entry)
{
    assert_contains(entry, "revoke ");
    ++*(size_t *)count;
}

TEST(the_library_lists_each_entry_and_stores_nothing)
{
    size_t count = 0;
    pfmt_policy *offer;
    pfmt_adopt_options options = {sizeof options, .on_refused = count_entry, .user = &count};
    start();
    write_offer(signer("second", ""), text_of(", \"revoked_signers\": [%s, %s, %s]", id_of("home"),
                                              id_of("second"), id_of("stranger")));
    assert_ok(pfmt_policy_load(&offer, "offer.json", &here.error));
    assert_fails(pfmt_policy_adopt(offer, here.keyring, NULL, &here.error), PFMT_ERR_USAGE,
                 "1 more");
    assert_fails(pfmt_policy_adopt(offer, here.keyring, &options, &here.error), PFMT_ERR_USAGE,
                 "nothing was imported");
    assert_int_equal(count, 2);
    assert_true(same_content("home/policy.json", "kept"));
    options.accept_revocations = true;
    assert_ok(pfmt_policy_adopt(offer, here.keyring, &options, &here.error));
    assert_exits(1, "pfmt verify theirs.pdm");
    pfmt_policy_free(offer);
}

TEST(a_publisher_restricts_its_own_key_with_no_option)
{
    start();
    const char *const changes[][2] = {
        {"pfmt key export --expect-deployment eu", "its deployment is"},
        {"pfmt key rotate -q && pfmt key revoke --below 2 -q && pfmt key export", "is stale"},
        {"pfmt key revoke --version 1 -q && pfmt key export", "version 1 of the key"},
        {text_of("pfmt key revoke --signer %s -q && pfmt key export", id_of("stranger")),
         "its signer"},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(changes); index++) {
        assert_exits(0, text_of("(export PFMT_HOME=stranger; %s) >offer.json && pfmt key trust "
                                "offer.json",
                                changes[index][0]));
        assert_contains(assert_exits(1, "pfmt verify theirs.pdm").err, changes[index][1]);
    }
}

TEST(the_user_may_say_what_to_expect_of_new_signers)
{
    start();
    assert_exits(0, "pfmt key trust offer.json --expect-name coats && ! pfmt verify theirs.pdm");
    write_offer(text_of("%s, %s", signer("second", ""), signer("stranger", "")), "");
    assert_contains(assert_exits(2, "pfmt key trust offer.json --expect-name hats").err,
                    "models of the signer \"stranger\"");
    write_offer(text_of("%s, %s", signer("second", ""), signer("third", "")), "");
    assert_exits(0, "pfmt key trust offer.json --expect-name hats");
}

TEST(an_export_brings_no_settings_and_takes_no_name)
{
    start();
    write_offer(text_of("{\"name\": \"Stranger\", \"public_key\": %s}", public_key_of("second")),
                ", \"audit\": {\"allow_imports\": [\"os.getcwd\"]}");
    assert_contains(assert_exits(0, "pfmt key trust offer.json").err, "\"audit\" was not imported");
    assert_exits(0, text_of("! grep audit home/policy.json && PFMT_HOME=second pfmt pack '%s' -o "
                            "second.pdm",
                            FIXTURE));
    assert_contains(assert_exits(0, "pfmt inspect second.pdm").out,
                    text_of("\"Stranger (%.32s)\", trusted", id_of("second") + 1));
    assert_contains(assert_exits(0, "pfmt inspect theirs.pdm").out, "\"stranger\", trusted");
}

RUN_CASES(CASE(no_publisher_restricts_another_or_the_user),
          CASE(the_library_lists_each_entry_and_stores_nothing),
          CASE(a_publisher_restricts_its_own_key_with_no_option),
          CASE(the_user_may_say_what_to_expect_of_new_signers),
          CASE(an_export_brings_no_settings_and_takes_no_name))
