#include "command.h"
#include "reporting.h"
#include "show_diff.h"

/* Only KCR needs a key. Without --key, the user's own is taken if it opens without a question. */
static pfmt_status load_key_for(session *run, const char *path, bool *has_kcr)
{
    const bool is_named =
        session_option(run, OPTION_KEY) || session_option(run, OPTION_PASSPHRASE_FILE);
    pfmt_reader_free(run->reader);
    *has_kcr =
        pfmt_reader_open_with(
            &run->reader, &(pfmt_open_options){sizeof(pfmt_open_options), path, .inspect = true},
            NULL) == PFMT_OK &&
        pfmt_reader_model(run->reader)->kcr;
    if (!*has_kcr || (run->key && strcmp(pfmt_key_describe(run->key)->id,
                                         pfmt_reader_model(run->reader)->key_id) == 0))
        return PFMT_OK;
    run->new_key = run->key;
    run->key = NULL;
    run->asks_nothing = !is_named;
    const pfmt_status status = session_load_signing_key(run);
    if (status != PFMT_OK) {
        pfmt_key_free(run->key);
        run->key = NULL;
    }
    return is_named ? status : PFMT_OK;
}

static pfmt_status diff(session *run)
{
    const pfmt_download_info *before, *after;
    pfmt_diff_options options = {sizeof options, .weights = session_option(run, OPTION_WEIGHTS),
                                 .state_dict = session_option(run, OPTION_STATE_DICT),
                                 .variant = session_option(run, OPTION_VARIANT),
                                 .weights_only = session_option(run, OPTION_WEIGHTS_ONLY) != NULL};
    bool has_kcr;
    TRY(reporting_begin(run, NULL));
    TRY(session_download(run, 0, &before));
    TRY(session_download(run, 1, &after));
    TRY(load_key_for(run, before->path, &has_kcr));
    options.before_key = has_kcr ? run->key : NULL;
    TRY(load_key_for(run, after->path, &has_kcr));
    options.after_key = has_kcr ? run->key : NULL;
    TRY(pfmt_diff_run(&run->diff, before->path, after->path, &options, &run->runtime, &run->error));
    TRY(pfmt_report_add_diff(run->report, run->diff, before->origin ? before->origin : before->path,
                             after->origin ? after->origin : after->path, &run->error));
    show_diff(run);
    return reporting_finish(run);
}

const command diff_command = {
    .name = "diff",
    .synopsis = "A B",
    .summary = "show how two models differ",
    .details =
        "Compares two checkpoints, folders, archives, .pdm files or references. It says of\n"
        "each tensor whether the change is sparse (with the bits), structured (with the\n"
        "channels), continuous (with its norms), only quantization, or only KCR. Seeing\n"
        "through KCR needs the key that applied it. It does not judge signers.\n\n"
        "Everything else counts too: every file, and the settings within a file of weights.\n"
        "A config is shown by its keys. It exits with 0 if all is the same, with 1 if not, and\n"
        "with 4 if something could not be compared. --weights-only, --weights and --state-dict\n"
        "narrow it.",
    .examples = "  pfmt diff published.safetensors download.pth --weights-only\n"
                "  pfmt diff gpt2/ model.pdm --key release --html changes.html",
    .options =
        CHOICE_OPTIONS | OPTION(WEIGHTS_ONLY) | KEY_OPTIONS | TRANSFER_OPTIONS | REPORT_OPTIONS,
    .least_operands = 2,
    .most_operands = 2,
    .run = diff,
};
