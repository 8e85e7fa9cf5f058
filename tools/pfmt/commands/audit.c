#include "command.h"
#include "reporting.h"

static void list_rules(session *run)
{
    json_t *list = json_array();
    const pfmt_rule *rule;
    for (size_t index = 0; (rule = pfmt_rule_at(index)); index++) {
        const char *severity = pfmt_severity_name(rule->severity);
        session_say(run, "%-20s %-7s%s %s", rule->id, severity, rule->adjustable ? "*" : " ",
                    rule->summary);
        session_append(run, list,
                       json_pack("{s:s, s:s, s:b, s:s, s:s}", "rule", rule->id, "severity",
                                 severity, "adjustable", rule->adjustable, "summary", rule->summary,
                                 "hint", rule->next_step));
    }
    session_say(run, "* A policy can change the severity.");
    session_merge(run, run->result, json_pack("{s:o}", "all_rules", list));
}

static pfmt_status audit(session *run)
{
    if (session_option(run, OPTION_RULES)) {
        list_rules(run);
        return PFMT_OK;
    }
    if (run->line.operand_count == 0)
        return usage_error(&run->error, "an argument is missing: pfmt audit PATH...");
    TRY(reporting_begin(run, reporting_show_entry));
    TRY(session_audit(
        run, (pfmt_audit_options){sizeof(pfmt_audit_options),
                                  .histograms = session_option(run, OPTION_HTML) != NULL}));
    TRY(reporting_show_summary(run));
    return reporting_finish(run);
}

const command audit_command = {
    .name = "audit",
    .synopsis = "PATH...",
    .summary = "tell whether a downloaded model is fit to load",
    .details =
        "Looks at files, folders and archives for code that would run on loading, broken\n"
        "structure and damaged weights, and at a .pdm's signer. It executes nothing, and\n"
        "needs no key. It cannot see what a model was trained to do. PATH can be a reference,\n"
        "such as hf://ORG/NAME or s3://BUCKET/PREFIX.\n\n"
        "It exits with 0 if no finding is an error. Otherwise the first that applies: 2 if a\n"
        "file cannot be read, 1 if one is refused, 4 if one could not be checked, 3 if a\n"
        ".pdm is damaged but repairable.",
    .examples = "  pfmt audit gpt2/\n"
                "  pfmt audit hf://openai-community/gpt2\n"
                "  pfmt audit model.pth --sha256 9f86d081884c7d65...\n"
                "  pfmt audit downloads/ --html report.html --sarif report.sarif",
    .options = OPTION(SHA256) | BUNDLE_OPTIONS | OPTION(RULES) | OPTION(SUGGEST_POLICY) |
               OPTION(SHARD) | TRANSFER_OPTIONS | POLICY_OPTIONS | REPORT_OPTIONS,
    .most_operands = SIZE_MAX,
    .run = audit,
};
