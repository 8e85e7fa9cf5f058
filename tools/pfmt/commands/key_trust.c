/* The commands that show and pass on trust. None of them unlocks a key. */
#include "command.h"
#include "keys.h"

#include <stdlib.h>
#include <string.h>

static void warn_if_replaced(session *run)
{
    const char *named = getenv("PFMT_POLICY");
    if (named && *named)
        session_warn(run, "PFMT_POLICY is set, so its file decides what loads, and not these keys");
    else if (pfmt_keyring_is_following(run->keyring))
        session_warn(run,
                     "a followed policy decides what loads, so of these keys and signers only the "
                     "revocations count; see `pfmt policy show`");
}

static pfmt_status list_key(session *run, const char *name)
{
    TRY(session_peek_key(run, name));
    const pfmt_key_info *key = pfmt_key_describe(run->key);
    const pfmt_signer *signer = keys_find_signer(run->policy, key->id);
    if (!signer)
        return usage_error(&run->error, "the key \"%s\" was replaced while it was read", name);
    session_say(run, "%-20s %s  own key, version %u, tier %u (%s%s)", key->name, key->id,
                key->version, key->tier, key->store, key->path ? "" : ", from PFMT_SECRET_KEY");
    keys_show_rules(run, signer);
    session_append(run, json_object_get(run->result, "keys"), keys_describe(run, signer));
    return PFMT_OK;
}

static pfmt_status key_list(session *run)
{
    TRY(session_open_keyring(run));
    TRY(session_blame_setup(run,
                            pfmt_policy_from_keyring(&run->policy, run->keyring, &run->error)));
    warn_if_replaced(run);
    session_merge(run, run->result, json_pack("{s:[], s:[]}", "keys", "trusted"));
    if (run->line.operand_count)
        return list_key(run, run->line.operands[0]);

    const char *name;
    for (size_t index = 0; (name = pfmt_keyring_name(run->keyring, index)); index++)
        TRY(list_key(run, name));
    const pfmt_signer *signer;
    for (size_t index = 0; (signer = pfmt_policy_signer(run->policy, index)); index++) {
        if (signer->own)
            continue;
        session_say(run, "%-20s %s  %s signer", signer->name, signer->id,
                    signer->revoked ? "former" : "trusted");
        keys_show_rules(run, signer);
        session_append(run, json_object_get(run->result, "trusted"),
                       keys_describe_signer(run, signer));
    }
    keys_report_revoked(run, run->policy);
    if (!pfmt_keyring_name(run->keyring, 0))
        session_say(run, "you have no keys; `pfmt key new` makes one");
    return PFMT_OK;
}

static pfmt_status key_export(session *run)
{
    const char *name;
    char *text;
    TRY(keys_choose(run, &name));
    TRY(session_peek_key(run, name));
    TRY(session_blame_setup(run, pfmt_policy_from_key(&run->policy, run->key, &run->error)));
    TRY(pfmt_policy_expect(run->policy, session_option(run, OPTION_EXPECT_NAME),
                           session_option(run, OPTION_EXPECT_DEPLOYMENT), &run->error));
    TRY(pfmt_policy_format(&text, run->policy, &run->error));
    fputs(text, stdout);
    free(text);
    /* A policy is JSON already. */
    run->line.values[OPTION_JSON] = NULL;
    return PFMT_OK;
}

/* Prints the merged rules, which can be stricter than the imported file's. */
static void show_adopted(session *run, const pfmt_policy *merged)
{
    const pfmt_signer *given;
    session_merge(run, run->result, json_pack("{s:[]}", "trusted"));
    for (size_t index = 0; (given = pfmt_policy_signer(run->policy, index)); index++) {
        const pfmt_signer *found = keys_find_signer(merged, given->id),
                          *signer = found ? found : given;
        session_say(run, "%s trusting \"%s\", with the id %s", signer->revoked ? "not" : "now",
                    signer->name, signer->id);
        keys_show_rules(run, signer);
        session_append(run, json_object_get(run->result, "trusted"),
                       keys_describe_signer(run, signer));
    }
    keys_report_revoked(run, run->policy);
    if (!pfmt_policy_signer(run->policy, 0))
        session_warn(run, "the policy names no signer");
}

static void show_refused(void *run, const char *entry)
{
    session_warn(run, "the policy would %s", entry);
}

static void show_ignored(void *run, const char *member)
{
    session_warn(run, "the policy's \"%s\" was not imported; it applies only with --policy",
                 member);
}

static pfmt_status key_trust(session *run)
{
    pfmt_policy *merged;
    const pfmt_adopt_options options = {
        .struct_size = sizeof options,
        .accept_revocations = session_option(run, OPTION_ACCEPT_REVOCATIONS) != NULL,
        .on_refused = show_refused,
        .on_ignored = show_ignored,
        .user = run,
    };
    TRY(session_open_keyring(run));
    TRY(session_load_policy(run, run->line.operands[0]));
    TRY(session_blame_setup(run,
                            pfmt_policy_adopt(run->policy, run->keyring, &options, &run->error)));
    TRY(session_blame_setup(run, pfmt_policy_from_keyring(&merged, run->keyring, &run->error)));
    show_adopted(run, merged);
    pfmt_policy_free(merged);
    warn_if_replaced(run);
    return PFMT_OK;
}

const command key_list_command = {
    .name = "key list",
    .synopsis = "[NAME]",
    .summary = "list your keys and the signers that you trust",
    .details =
        "Lists your keys, the signers that `pfmt key trust` has added, and what is revoked.\n"
        "A key's tier tells how its secrets are kept: 4 in a file, 3 sealed by a TPM, and 2\n"
        "on a token. With NAME, it shows that key alone.",
    .examples = "  pfmt key list\n"
                "  pfmt key list --json",
    .most_operands = 1,
    .run = key_list,
};

const command key_export_command = {
    .name = "key export",
    .synopsis = "[NAME]",
    .summary = "print a policy that trusts your key",
    .details = "Prints a policy that trusts the key and carries its revocations. It holds nothing\n"
               "secret. Give it to those who load your models, by a way that they trust.",
    .examples = "  pfmt key export > policy.json\n"
                "  pfmt key export release --expect-deployment eu-1 > eu.json",
    .options = OPTION(KEY) | OPTION(EXPECT_NAME) | OPTION(EXPECT_DEPLOYMENT),
    .most_operands = 1,
    .run = key_export,
};

const command key_trust_command = {
    .name = "key trust",
    .synopsis = "POLICY",
    .summary = "trust a publisher's exported policy",
    .details =
        "Adds the signers and the revocations in POLICY to your own policy,\n"
        "$PFMT_HOME/policy.json. An older export never lifts a revocation. Compare the ids\n"
        "with what the publisher has told you. \"-\" reads the standard input.\n"
        "\n"
        "A publisher decides about its own key alone. If POLICY would revoke or limit another\n"
        "key, or revoke a file, those entries are listed and nothing is imported.",
    .examples = "  pfmt key trust publisher.json\n"
                "  pfmt key trust publisher.json --expect-name detector\n"
                "  pfmt key trust heir.json --accept-revocations",
    .options = OPTION(EXPECT_NAME) | OPTION(EXPECT_DEPLOYMENT) | OPTION(ACCEPT_REVOCATIONS),
    .least_operands = 1,
    .most_operands = 1,
    .run = key_trust,
};
