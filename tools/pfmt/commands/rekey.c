#include "command.h"
#include "describe.h"
#include "writing.h"

static pfmt_status rekey(session *run)
{
    const char *path = run->line.operands[0], *new_name = session_option(run, OPTION_NEW_KEY);
    TRY(option_stamp(&run->stamp, &run->line, &run->error));
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    TRY(session_inspect(run, path, NULL));
    TRY(session_load_signing_key(run));
    if (new_name)
        TRY(session_blame_setup(run,
                                pfmt_key_load(&run->new_key, run->keyring, new_name, &run->error)));
    const pfmt_rekey_options options = {
        sizeof options, session_option(run, OPTION_DEPLOYMENT),    run->new_key,
        run->policy,    session_option(run, OPTION_FORCE) != NULL, &run->stamp};
    TRY(pfmt_rekey(run->reader, session_option(run, OPTION_OUTPUT), run->key, &options,
                   &run->error));

    const pfmt_model_info *model = pfmt_reader_model(run->reader);
    const uint32_t version = pfmt_key_describe(new_name ? run->new_key : run->key)->version;
    describe_warn_of_repair(run, path);
    const bool is_stamped = run->stamp.release || run->stamp.lifetime || run->stamp.label_count;
    if (model->refusal && model->refusal->status != PFMT_ERR_UNAPPROVED)
        session_warn(run, "%s no longer loads (%s); %s", path, model->refusal->message,
                     new_name ? "a thief of the old key could have made it, so be sure that you did"
                              : "it was moved all the same");
    else if (!new_name && !options.deployment && !is_stamped && version == model->key_version)
        session_warn(run,
                     "%s has the newest version already, so the result is the same; `pfmt key "
                     "rotate` adds one",
                     path);
    session_say(run, "from version %u to version %u%s%s", model->key_version, version,
                options.deployment ? ", for the deployment " : "",
                options.deployment ? options.deployment : "");
    session_merge(
        run, run->result,
        json_pack("{s:o, s:o}", "file", text_json(path), "previous", describe_model(run->reader)));
    return writing_report(run, session_option(run, OPTION_OUTPUT));
}

const command rekey_command = {
    .name = "rekey",
    .synopsis = "FILE -o OUT [--deployment ID] [--new-key NAME]",
    .summary = "move a file to the key's newest version, or to another deployment",
    .details = "Shuffles a hardened model's channels into the order of your key's newest version,\n"
               "or of another deployment, and signs it again. It needs the key that signed FILE,\n"
               "but not the source, and changes no weight's value. FILE's version may be revoked.",
    .examples = "  pfmt key rotate && pfmt rekey model.pdm -o rotated.pdm\n"
                "  pfmt rekey model.pdm --deployment eu-1 -o eu.pdm\n"
                "  pfmt rekey model.pdm --new-key successor -o moved.pdm",
    .options = OPTION(OUTPUT) | OPTION(FORCE) | OPTION(DEPLOYMENT) | OPTION(NEW_KEY) | KEY_OPTIONS |
               STAMP_OPTIONS | POLICY_OPTIONS,
    .needs_output = true,
    .least_operands = 1,
    .most_operands = 1,
    .run = rekey,
};
