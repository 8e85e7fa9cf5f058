/* The commands that make and change one's own keys. */
#include "command.h"
#include "keys.h"

#include <string.h>
#include <unistd.h>

#define LAST_PCR 23
#define STORE_OPTIONS (KEY_OPTIONS | OPTION(STORE) | OPTION(PCRS) | OPTION(NEW_PASSPHRASE_FILE))
#define REVOKE_OPTIONS (OPTION(VERSION) | OPTION(BELOW) | OPTION(SIGNER) | OPTION(ARTIFACT))

static pfmt_status read_store(session *run, pfmt_store_options *options)
{
    *options = (pfmt_store_options){sizeof *options, session_option(run, OPTION_STORE)};
    return option_bits(&options->pcrs, &run->line, OPTION_PCRS, LAST_PCR, &run->error);
}

/* Ends a change. On success, the session has the key's policy and the result has the key. */
static pfmt_status report(session *run, pfmt_status status)
{
    TRY(session_blame_setup(run, status));
    TRY(session_blame_setup(run, pfmt_policy_from_key(&run->policy, run->key, &run->error)));
    session_merge(
        run, run->result,
        json_pack("{s:o}", "key", keys_describe(run, pfmt_policy_signer(run->policy, 0))));
    return PFMT_OK;
}

static void warn_of_store(session *run, const char *path)
{
    const char *store = pfmt_key_describe(run->key)->store;
    if (strcmp(store, "plain") == 0)
        session_warn(run, "%s is unencrypted, and only you can read it (mode 0600); keep a backup",
                     path);
    else if (strcmp(store, "tpm") == 0)
        session_warn(run, "a firmware update can lock this key for good; make a backup now, with "
                          "`pfmt key protect -o FILE`");
}

static pfmt_status key_new(session *run)
{
    const char *name;
    pfmt_store_options options;
    TRY(keys_choose(run, &name));
    TRY(read_store(run, &options));
    /* A script that names no store must not stop at a question. */
    run->asks_nothing = !options.store && !isatty(STDIN_FILENO);
    TRY(report(run, pfmt_key_create(&run->key, run->keyring, name, &options, &run->error)));
    const pfmt_key_info *key = pfmt_key_describe(run->key);
    session_say(run, "made the key \"%s\", with the id %s, in tier %u (%s)", key->name, key->id,
                key->tier, key->store);
    warn_of_store(run, key->path);
    return PFMT_OK;
}

static pfmt_status key_rotate(session *run)
{
    const char *name;
    TRY(keys_choose(run, &name));
    TRY(report(run, pfmt_key_rotate(&run->key, run->keyring, name, &run->error)));
    session_say(run, "the key \"%s\" now has version %u; renew its backup", name,
                pfmt_key_describe(run->key)->version);
    session_say(run, "older files still load; `pfmt rekey` moves them, and `pfmt key revoke` "
                     "refuses them");
    return PFMT_OK;
}

static pfmt_status key_revoke(session *run)
{
    const char *name;
    uint64_t version = 0, below = 0;
    TRY(keys_choose(run, &name));
    TRY(option_integer(&version, &run->line, OPTION_VERSION, 1, UINT32_MAX, &run->error));
    TRY(option_integer(&below, &run->line, OPTION_BELOW, 1, UINT32_MAX, &run->error));
    const pfmt_revocation wanted = {sizeof wanted, (uint32_t)version, (uint32_t)below,
                                    session_option(run, OPTION_SIGNER),
                                    session_option(run, OPTION_ARTIFACT)};
    if (!version && !below && !wanted.signer && !wanted.artifact)
        return usage_error(&run->error, "say what to revoke: --version, --below, --signer or "
                                        "--artifact");
    TRY(report(run, pfmt_key_revoke(&run->key, run->keyring, name, &wanted, &run->error)));
    session_say(run, "the key \"%s\" now refuses:", name);
    keys_show_rules(run, pfmt_policy_signer(run->policy, 0));
    keys_report_revoked(run, run->policy);
    const bool is_beyond_key =
        wanted.artifact ||
        (wanted.signer && strcasecmp(wanted.signer, pfmt_key_describe(run->key)->id) != 0);
    session_say(run, "others refuse the same once they trust a new `pfmt key export`%s",
                is_beyond_key ? ", with --accept-revocations" : "");
    if (version == pfmt_key_describe(run->key)->version)
        session_warn(run, "that is the newest version, so the key signs nothing until `pfmt key "
                          "rotate`");
    return PFMT_OK;
}

static pfmt_status key_protect(session *run)
{
    const char *name, *copy = session_option(run, OPTION_OUTPUT);
    pfmt_store_options options;
    TRY(keys_choose(run, &name));
    TRY(read_store(run, &options));
    TRY(report(run, pfmt_key_protect(&run->key, run->keyring, name, &options, copy, &run->error)));
    const pfmt_key_info *key = pfmt_key_describe(run->key);
    session_say(run, "%s holds the key \"%s\" in tier %u (%s)", copy ? copy : key->path, name,
                key->tier, key->store);
    warn_of_store(run, copy ? copy : key->path);
    session_merge(run, run->result, json_pack("{s:o}", "output", text_json(copy)));
    return PFMT_OK;
}

const command key_new_command = {
    .name = "key new",
    .synopsis = "[NAME] [--store STORE]",
    .summary = "make a key for signing and hardening",
    .details =
        "Makes a key, named \"" DEFAULT_KEY "\" unless NAME is given, in $PFMT_HOME (default:\n"
        "$XDG_CONFIG_HOME/pfmt). An existing key is never replaced. Without --store, it is\n"
        "encrypted under a passphrase from --passphrase-file, PFMT_PASSPHRASE or the\n"
        "terminal. With none, its file is unencrypted, and only you can read it.\n"
        "PFMT_PIN holds a token's PIN, and PFMT_TCTI names a TPM.",
    .examples = "  pfmt key new\n"
                "  pfmt key new edge --store tpm --pcrs 0,7\n"
                "  pfmt key new release --store 'pkcs11:token=signing'",
    .options = STORE_OPTIONS,
    .most_operands = 1,
    .run = key_new,
};

const command key_rotate_command = {
    .name = "key rotate",
    .synopsis = "[NAME]",
    .summary = "add a version to a key",
    .details = "Adds a version to a key. Each version has its own secret, which decides the order\n"
               "of the channels in the models that you harden from then on. The signing identity\n"
               "stays the same, so your users need do nothing, and older files still load.",
    .examples = "  pfmt key rotate\n"
                "  pfmt key rotate release --passphrase-file /run/secrets/pfmt",
    .options = KEY_OPTIONS,
    .most_operands = 1,
    .run = key_rotate,
};

const command key_revoke_command = {
    .name = "key revoke",
    .synopsis = "[NAME] --version N | --below N | --signer ID | --artifact ID",
    .summary = "refuse a version, a signer or one file",
    .details = "Records a revocation in the key. It takes effect on this machine at once, and for\n"
               "your users when they trust a new `pfmt key export`. No command lifts it. You can\n"
               "still rekey a file whose version is revoked.",
    .examples = "  pfmt key revoke --version 1\n"
                "  pfmt key revoke release --below 4",
    .options = OPTION(KEY) | REVOKE_OPTIONS,
    .most_operands = 1,
    .run = key_revoke,
};

const command key_protect_command = {
    .name = "key protect",
    .synopsis = "[NAME] [--store STORE] [-o FILE]",
    .summary = "change a key's passphrase or store, or back it up",
    .details =
        "Moves a key's secrets under a new passphrase, or to the store plain or tpm. With -o,\n"
        "the key stays as it is and FILE gets the result: a backup, or a secret for CI. The\n"
        "new passphrase comes from --new-passphrase-file, PFMT_NEW_PASSPHRASE or the terminal.",
    .examples = "  pfmt key protect\n"
                "  pfmt key protect edge -o /media/safe/edge.json\n"
                "  pfmt key protect edge --store tpm --pcrs 7",
    .options = STORE_OPTIONS | OPTION(OUTPUT),
    .most_operands = 1,
    .run = key_protect,
};
