#include "command.h"
#include "describe.h"
#include "reporting.h"

#include <sys/stat.h>

static void show_verdict(session *run, const char *path, const report_verdict *verdict)
{
    if (!session_is_talkative(run))
        return;
    progress_clear(&run->bar);
    text_write(stdout, path);
    fputs(": ", stdout);
    text_write_coloured(stdout, verdict->ink, verdict->word);
    if (verdict->exit_code != EXIT_GOOD && verdict->exit_code != EXIT_REPAIRABLE) {
        putchar('\n');
        return;
    }
    const pfmt_model_info *model = pfmt_reader_model(run->reader);
    text_line(stdout, " (\"%s\", signed by \"%s\", key %s version %u)", model->name,
              model->signer_name, model->key_id, model->key_version);
}

static pfmt_status verify_one(session *run, const char *path, json_t *report)
{
    pfmt_status status = session_open_reader(run, path);
    if (status == PFMT_OK) {
        status = pfmt_reader_verify(run->reader, &run->error);
        reporting_describe_reader(run, report, run->reader);
    }
    if (status != PFMT_OK) {
        session_report_error(run, report);
        reporting_find(run, report, pfmt_rule_for_error(&run->error),
                       report_string(json_object_get(report, "error"), "hint"), "%s",
                       run->error.message);
    } else if (pfmt_reader_damage(run->reader)->found) {
        const phrase damage = describe_damage_briefly(pfmt_reader_damage(run->reader));
        session_warn(run, "%s is damaged (%s); `pfmt repair` restores it", path, damage.text);
        reporting_find(run, report, pfmt_rule_find("damaged"), NULL, "it is damaged (%s)",
                       damage.text);
    }
    show_verdict(run, path, report_verdict_of(report));
    return status;
}

static pfmt_status verify_path(session *run, const char *path)
{
    if (!reporting_takes(run, path))
        return PFMT_OK;
    json_t *report = reporting_new_file(path, "intact");
    const pfmt_status status = verify_one(run, path, report);
    reporting_keep_file(run, report);
    return status == PFMT_ERR_CANCELLED ? status : PFMT_OK;
}

/* A folder stands for the .pdm files below it. With none, it fails as a file that is a folder. */
static pfmt_status verify_operand(session *run, const char *operand)
{
    const char *path;
    size_t count = 0;
    struct stat state;
    if (stat(operand, &state) != 0 || !S_ISDIR(state.st_mode))
        return verify_path(run, operand);
    pfmt_audit_free(run->audit);
    TRY(pfmt_audit_new(&run->audit, NULL, &run->runtime, &run->error));
    TRY(pfmt_audit_add(run->audit, operand, &run->error));
    for (size_t index = 0; (path = pfmt_audit_path(run->audit, index)); index++) {
        const char *ending = strrchr(path, '.');
        const bool is_unlisted_folder = stat(path, &state) == 0 && S_ISDIR(state.st_mode);
        if (!is_unlisted_folder && (!ending || strcmp(ending, ".pdm") != 0))
            continue;
        count++;
        TRY(verify_path(run, path));
    }
    return count > 0 ? PFMT_OK : verify_path(run, operand);
}

static pfmt_status verify(session *run)
{
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    TRY(reporting_begin(run));
    for (size_t index = 0; index < run->line.operand_count; index++) {
        const pfmt_status status = verify_operand(run, run->line.operands[index]);
        /* A signal that stopped a file is that file's error already. */
        if (status != PFMT_OK)
            return status == PFMT_ERR_CANCELLED && run->outcome == EXIT_TROUBLE ? PFMT_OK : status;
    }
    return reporting_finish(run);
}

const command verify_command = {
    .name = "verify",
    .synopsis = "FILE...",
    .summary = "check the signer and every byte",
    .details =
        "Checks that each file is signed by a signer that you trust, and that every byte is\n"
        "as it was published. It changes nothing. A folder stands for every *.pdm below it.\n\n"
        "It exits with 0 if all are intact. Otherwise the first that applies: 2 for an I/O\n"
        "error, 1 if a file is refused, 4 if one could not be checked, 3 if one is damaged\n"
        "but repairable.",
    .examples = "  pfmt verify model.pdm\n"
                "  pfmt verify --policy publisher.json --json models/*.pdm",
    .options = OPTION(SHARD) | POLICY_OPTIONS | REPORT_OPTIONS,
    .least_operands = 1,
    .most_operands = SIZE_MAX,
    .run = verify,
};
