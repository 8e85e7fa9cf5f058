#include "command.h"

#include <stdlib.h>
#include <string.h>

static pfmt_status choose_name(session *run, const char **name)
{
    const char *flagged = session_option(run, OPTION_KEY);
    if (flagged && run->line.operand_count)
        return usage_error(&run->error, "the key is named twice");
    *name = run->line.operand_count ? run->line.operands[0] : flagged ? flagged : DEFAULT_KEY;
    return PFMT_OK;
}

static json_t *describe_key(const pfmt_key_info *key)
{
    return json_pack("{s:s, s:s, s:I, s:o}", "name", key->name, "id", key->id, "version",
                     (json_int_t)key->version, "path", text_json(key->path));
}

static json_t *describe_signer(const pfmt_signer *signer)
{
    return json_pack("{s:s, s:s}", "name", signer->name, "id", signer->id);
}

static pfmt_status key_new(session *run)
{
    const char *name;
    TRY(choose_name(run, &name));
    TRY(session_open_keyring(run));
    TRY(pfmt_key_create(&run->key, run->keyring, name, &run->error));
    const pfmt_key_info *key = pfmt_key_describe(run->key);
    session_say(run, "made the key \"%s\", with the id %s", key->name, key->id);
    session_warn(run, "%s is unencrypted, and only you can read it (mode 0600); keep a backup",
                 key->path);
    session_merge(run, run->result, json_pack("{s:o}", "key", describe_key(key)));
    return PFMT_OK;
}

static pfmt_status key_list(session *run)
{
    TRY(session_load_policy(run, NULL));
    const char *wanted = run->line.operand_count ? run->line.operands[0] : NULL;
    if (wanted)
        TRY(session_load_key(run, wanted));
    session_merge(run, run->result, json_pack("{s:[], s:[]}", "keys", "trusted"));

    const pfmt_signer *signer;
    size_t own_count = 0;
    for (const char *name; (name = pfmt_keyring_name(run->keyring, own_count)); own_count++) {
        if (wanted && strcmp(name, wanted) != 0)
            continue;
        TRY(session_load_key(run, name));
        const pfmt_key_info *key = pfmt_key_describe(run->key);
        session_say(run, "%-20s %s  own key, version %u", key->name, key->id, key->version);
        session_append(run, json_object_get(run->result, "keys"), describe_key(key));
    }
    for (size_t index = 0; !wanted && (signer = pfmt_policy_signer(run->policy, index)); index++) {
        if (signer->own)
            continue;
        session_say(run, "%-20s %s  trusted signer", signer->name, signer->id);
        session_append(run, json_object_get(run->result, "trusted"), describe_signer(signer));
    }
    if (own_count == 0)
        session_say(run, "you have no keys; `pfmt key new` makes one");
    return PFMT_OK;
}

static pfmt_status key_export(session *run)
{
    const char *name;
    char *text;
    TRY(choose_name(run, &name));
    TRY(session_load_key(run, name));
    TRY(pfmt_policy_from_key(&run->policy, run->key, &run->error));
    TRY(pfmt_policy_format(&text, run->policy, &run->error));
    fputs(text, stdout);
    free(text);
    /* A policy is JSON already. */
    run->line.values[OPTION_JSON] = NULL;
    return PFMT_OK;
}

static pfmt_status key_trust(session *run)
{
    TRY(session_open_keyring(run));
    TRY(session_load_policy(run, run->line.operands[0]));
    TRY(pfmt_policy_adopt(run->policy, run->keyring, &run->error));
    session_merge(run, run->result, json_pack("{s:[]}", "trusted"));
    const pfmt_signer *signer;
    for (size_t index = 0; (signer = pfmt_policy_signer(run->policy, index)); index++) {
        session_say(run, "now trusting \"%s\", with the id %s", signer->name, signer->id);
        session_append(run, json_object_get(run->result, "trusted"), describe_signer(signer));
    }
    if (!pfmt_policy_signer(run->policy, 0))
        session_warn(run, "the policy names no signer");
    return PFMT_OK;
}

const command key_new_command = {
    .name = "key new",
    .synopsis = "[NAME]",
    .summary = "make a key for signing and KCR",
    .details =
        "Makes a key, named \"" DEFAULT_KEY "\" unless NAME is given, in $PFMT_HOME (default:\n"
        "$XDG_CONFIG_HOME/pfmt). Its file is unencrypted, and only you can read it.\n"
        "An existing key is never replaced.",
    .examples = "  pfmt key new\n"
                "  pfmt key new release",
    .options = OPTION(KEY),
    .most_operands = 1,
    .run = key_new,
};

const command key_list_command = {
    .name = "key list",
    .synopsis = "[NAME]",
    .summary = "list your keys and the signers that you trust",
    .details = "Lists your keys, and the signers that `pfmt key trust` has added. With NAME, it\n"
               "shows that key alone.",
    .examples = "  pfmt key list\n"
                "  pfmt key list --json",
    .most_operands = 1,
    .run = key_list,
};

const command key_export_command = {
    .name = "key export",
    .synopsis = "[NAME]",
    .summary = "print a policy that trusts your key",
    .details = "Prints a policy that trusts the key. It holds nothing secret. Give it to those\n"
               "who load your models, by a way that they trust.",
    .examples = "  pfmt key export > policy.json\n"
                "  pfmt key export release > policy.json",
    .options = OPTION(KEY),
    .most_operands = 1,
    .run = key_export,
};

const command key_trust_command = {
    .name = "key trust",
    .synopsis = "POLICY",
    .summary = "trust a publisher's exported policy",
    .details = "Adds the signers in POLICY to your own policy, $PFMT_HOME/policy.json. Compare\n"
               "their ids with what the publisher has told you. \"-\" reads the standard input.",
    .examples = "  pfmt key trust publisher.json",
    .least_operands = 1,
    .most_operands = 1,
    .run = key_trust,
};
