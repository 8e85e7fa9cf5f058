#include "command.h"
#include "describe.h"

static const struct {
    const char *word;
    colour ink;
} verdicts[] = {
    [EXIT_GOOD] = {"intact", COLOUR_GREEN},
    [EXIT_REFUSED] = {"refused", COLOUR_RED},
    [EXIT_TROUBLE] = {"error", COLOUR_RED},
    [EXIT_REPAIRABLE] = {"repairable", COLOUR_YELLOW},
    [EXIT_NOT_CHECKED] = {"not-checked", COLOUR_YELLOW},
};

static void show_verdict(session *run, const char *path, exit_code outcome)
{
    if (session_option(run, OPTION_JSON) || session_option(run, OPTION_QUIET))
        return;
    progress_clear(&run->bar);
    text_write(stdout, path);
    fputs(": ", stdout);
    text_write_coloured(stdout, verdicts[outcome].ink, verdicts[outcome].word);
    if (outcome != EXIT_GOOD && outcome != EXIT_REPAIRABLE) {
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
        session_merge(run, report,
                      json_pack("{s:o, s:o}", "model",
                                describe_model(pfmt_reader_model(run->reader)), "damage",
                                describe_damage(run)));
    }
    exit_code outcome = EXIT_GOOD;
    if (status != PFMT_OK) {
        outcome = session_report_error(run, report);
    } else if (pfmt_reader_damage(run->reader)->found) {
        outcome = EXIT_REPAIRABLE;
        session_warn(run, "%s is damaged (%s); `pfmt repair` restores it", path,
                     describe_damage_briefly(pfmt_reader_damage(run->reader)).text);
    }
    show_verdict(run, path, outcome);
    session_note_outcome(run, outcome);
    session_merge(run, report, json_pack("{s:s}", "verdict", verdicts[outcome].word));
    return status;
}

static pfmt_status verify(session *run)
{
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    session_merge(run, run->result, json_pack("{s:[]}", "files"));
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status != PFMT_ERR_CANCELLED && index < run->line.operand_count;
         index++) {
        const char *path = run->line.operands[index];
        json_t *report = json_pack("{s:o}", "file", text_json(path));
        status = verify_one(run, path, report);
        session_append(run, json_object_get(run->result, "files"), report);
    }
    return PFMT_OK;
}

const command verify_command = {
    .name = "verify",
    .synopsis = "FILE...",
    .summary = "check the signer and every byte",
    .details =
        "Checks that each file is signed by a signer that you trust, and that every byte is\n"
        "as it was published. It changes nothing.\n\n"
        "It exits with 0 if all are intact. Otherwise the first that applies: 2 for an I/O\n"
        "error, 1 if a file is refused, 4 if one could not be checked, 3 if one is damaged\n"
        "but repairable.",
    .examples = "  pfmt verify model.pdm\n"
                "  pfmt verify --policy publisher.json --json models/*.pdm",
    .options = POLICY_OPTIONS,
    .least_operands = 1,
    .most_operands = SIZE_MAX,
    .run = verify,
};
