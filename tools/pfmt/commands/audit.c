#include "command.h"
#include "reporting.h"

static void list_rules(session *run)
{
    json_t *list = json_array();
    const pfmt_rule *rule;
    for (size_t index = 0; (rule = pfmt_rule_at(index)); index++) {
        const char *severity = pfmt_severity_name(rule->severity);
        session_say(run, "%-18s %-7s%s %s", rule->id, severity, rule->adjustable ? "*" : " ",
                    rule->summary);
        session_append(run, list,
                       json_pack("{s:s, s:s, s:b, s:s, s:s}", "rule", rule->id, "severity",
                                 severity, "adjustable", rule->adjustable, "summary", rule->summary,
                                 "hint", rule->next_step));
    }
    session_say(run, "* A policy can change the severity.");
    session_merge(run, run->result, json_pack("{s:o}", "all_rules", list));
}

static pfmt_status examine_all(session *run, const char *sha256)
{
    const char *path;
    bool has_judged = run->shard_count > 1;
    if (sha256 && (!pfmt_audit_path(run->audit, 0) || pfmt_audit_path(run->audit, 1)))
        return usage_error(&run->error, "--sha256 is for one file");
    for (size_t index = 0; (path = pfmt_audit_path(run->audit, index)); index++) {
        json_t *file;
        if (!reporting_takes(run, path))
            continue;
        TRY(reporting_audit(&file, run, index, sha256));
        has_judged |= !report_is_skipped(file);
        reporting_show_file(run, file);
    }
    reporting_show_summary(run);
    if (!has_judged) {
        session_warn(run,
                     "nothing was checked, since there is no model or config among these files");
        session_note_outcome(run, EXIT_NOT_CHECKED);
    }
    return PFMT_OK;
}

static pfmt_status audit(session *run)
{
    const char *sha256 = session_option(run, OPTION_SHA256);
    if (session_option(run, OPTION_RULES)) {
        list_rules(run);
        return PFMT_OK;
    }
    if (run->line.operand_count == 0)
        return usage_error(&run->error, "an argument is missing: pfmt audit PATH...");
    TRY(reporting_begin(run));
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    const pfmt_audit_options options = {sizeof options, run->policy,
                                        session_option(run, OPTION_HTML) != NULL,
                                        .public_key = session_option(run, OPTION_PUBLIC_KEY)};
    TRY(pfmt_audit_new(&run->audit, &options, &run->runtime, &run->error));
    for (size_t index = 0; index < run->line.operand_count; index++)
        TRY(pfmt_audit_add(run->audit, run->line.operands[index], &run->error));
    TRY(examine_all(run, sha256 && strncmp(sha256, "sha256:", strlen("sha256:")) == 0
                             ? strchr(sha256, ':') + 1
                             : sha256));
    return reporting_finish(run);
}

const command audit_command = {
    .name = "audit",
    .synopsis = "PATH...",
    .summary = "tell whether a downloaded model is fit to load",
    .details =
        "Looks at files, folders and archives for code that would run on loading, broken\n"
        "structure and damaged weights, and at a .pdm's signer. It executes nothing, and\n"
        "needs no key. It cannot see what a model was trained to do.\n\n"
        "It exits with 0 if no finding is an error. Otherwise the first that applies: 2 if a\n"
        "file cannot be read, 1 if one is refused, 4 if one could not be checked, 3 if a\n"
        ".pdm is damaged but repairable.",
    .examples = "  pfmt audit gpt2/\n"
                "  pfmt audit model.pth --sha256 9f86d081884c7d65...\n"
                "  pfmt audit downloads/ --html report.html --sarif report.sarif",
    .options = OPTION(SHA256) | OPTION(PUBLIC_KEY) | OPTION(RULES) | OPTION(SHARD) |
               POLICY_OPTIONS | REPORT_OPTIONS,
    .most_operands = SIZE_MAX,
    .run = audit,
};
