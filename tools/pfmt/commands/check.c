#include "command.h"
#include "reporting.h"

static pfmt_status check(session *run)
{
    pfmt_check_options options;
    if ((run->line.operand_count == 1) == (session_option(run, OPTION_STAGED) != NULL))
        return usage_error(&run->error, "name either --staged or a range, such as main..HEAD");
    TRY(reporting_begin(run, reporting_show_entry));
    TRY(session_read_check_options(run, &options));
    options.trusted_root = session_option(run, OPTION_TRUSTED_ROOT);
    TRY(run->line.operand_count
            ? pfmt_check_range(run->report, run->line.operands[0], &options, &run->runtime,
                               &run->error)
            : pfmt_check_staged(run->report, &options, &run->runtime, &run->error));
    if (pfmt_report_entry_at(run->report, 0))
        TRY(reporting_show_summary(run));
    else
        session_say(run, "no model has changed");
    return reporting_finish(run);
}

const command check_command = {
    .name = "check",
    .synopsis = "--staged | BASE..HEAD",
    .summary = "check the models in a commit or a range of commits",
    .details = "Checks the models that are staged, or that the commits of a range add or change.\n"
               "The work tree does not count. Every .pdm must verify, and every\n"
               "model must pass the audit. The rules are those in the base commit's\n"
               "pfmt-policy.json, so a change cannot trust its own key. It fetches the content\n"
               "that it needs, such as from Git LFS.\n"
               "\n"
               "Its exit codes are those of `pfmt audit`.",
    .examples = "  pfmt check --staged\n"
                "  pfmt check origin/main..HEAD --sarif models.sarif\n"
                "  pfmt check HEAD..HEAD --all --policy stricter.json",
    .options = OPTION(STAGED) | OPTION(ALL) | OPTION(REPLACE) | OPTION(DIFF) | OPTION(POLICY) |
               OPTION(TRUSTED_ROOT) | OPTION(SHARD) | REPORT_OPTIONS,
    .most_operands = 1,
    .run = check,
};
