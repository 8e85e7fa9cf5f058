#include "command.h"
#include "reporting.h"

static void show_verdict(session *run, const pfmt_report_entry *entry)
{
    const pfmt_verdict verdict = entry->verdict;
    progress_clear(&run->bar);
    pfmt_text_write(stdout, entry->path);
    fputs(": ", stdout);
    text_write_coloured(stdout,
                        verdict >= PFMT_VERDICT_REFUSED ? COLOUR_RED
                        : verdict == PFMT_VERDICT_CLEAN ? COLOUR_GREEN
                                                        : COLOUR_YELLOW,
                        entry->verdict_name);
    if (entry->error) {
        putchar('\n');
        return;
    }
    const pfmt_model_info *model = pfmt_reader_model(entry->reader);
    text_line(stdout, " (\"%s\", signed by \"%s\", key %s version %u%s)", model->name,
              model->signer_name, model->key_id, model->key_version,
              pfmt_describe_stamp(model).text);
}

static void show_entry(void *user, const pfmt_report_entry *entry)
{
    session *run = user;
    if (entry->error)
        session_show_error(run, entry->error);
    else if (entry->verdict == PFMT_VERDICT_REPAIRABLE)
        session_warn(run, "%s is damaged (%s); `pfmt repair` restores it", entry->path,
                     pfmt_describe_damage(pfmt_reader_damage(entry->reader)).text);
    if (session_is_talkative(run))
        show_verdict(run, entry);
}

static pfmt_status verify_bundles(session *run)
{
    TRY(reporting_begin(run, reporting_show_entry));
    TRY(session_audit(run,
                      (pfmt_audit_options){sizeof(pfmt_audit_options), .only_signatures = true}));
    return reporting_finish(run);
}

static pfmt_status verify(session *run)
{
    if (session_bundle_options(run))
        return verify_bundles(run);
    const pfmt_remote_options options = session_remote_options(run);
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    TRY(reporting_begin(run, show_entry));
    for (size_t index = 0; index < run->line.operand_count; index++) {
        const pfmt_open_options file = {sizeof file, run->line.operands[index],
                                        .policy = run->policy, &run->runtime, .remote = &options};
        const pfmt_status status = pfmt_report_add_verification(run->report, &file, &run->error);
        /* A signal that stopped a file is that file's error already. */
        if (status == PFMT_ERR_CANCELLED && pfmt_report_verdict(run->report) == PFMT_VERDICT_ERROR)
            return PFMT_OK;
        TRY(status);
    }
    return reporting_finish(run);
}

const command verify_command = {
    .name = "verify",
    .synopsis = "FILE...",
    .summary = "check the signer and every byte",
    .details =
        "Checks that each file is signed by a signer that you trust, and that every byte is\n"
        "as it was published. It changes nothing. A folder that is not sealed itself stands for\n"
        "every *.pdm, and every sealed folder or file, below it.\n"
        "A reference, as `pull` takes it, or a prefix in S3 is read where it lies.\n\n"
        "With --bundle, --identity, --certificate-chain or --public-key, it checks any file\n"
        "or folder against its Sigstore bundle or model.sig instead. That needs no network.\n\n"
        "It exits with 0 if all are intact. Otherwise the first that applies: 2 for an I/O\n"
        "error, 1 if a file is refused, 4 if one could not be checked, 3 if one is damaged\n"
        "but repairable.",
    .examples = "  pfmt verify model.pdm\n"
                "  pfmt verify --policy publisher.json --json models/*.pdm\n"
                "  pfmt verify s3://models/released/ --shard 2/8\n"
                "  pfmt verify model/ --bundle model/model.sig --certificate-chain root.pem",
    .options = OPTION(SHARD) | BUNDLE_OPTIONS | TRANSFER_OPTIONS | POLICY_OPTIONS | REPORT_OPTIONS,
    .least_operands = 1,
    .most_operands = SIZE_MAX,
    .run = verify,
};
