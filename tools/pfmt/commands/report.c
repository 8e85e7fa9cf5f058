#include "command.h"
#include "reporting.h"

static pfmt_status report(session *run)
{
    TRY(reporting_begin(run, reporting_show_entry));
    TRY(pfmt_report_merge(run->report, (const char *const *)run->line.operands,
                          run->line.operand_count, &run->error));
    TRY(reporting_show_summary(run));
    return reporting_finish(run);
}

const command report_command = {
    .name = "report",
    .synopsis = "REPORT.json...",
    .summary = "merge reports, and write them in other forms",
    .details =
        "Merges what `verify`, `audit` or `check` printed with --json, such as the shards of one\n"
        "run. It exits as one run over all the files would, and with 4 if a shard is missing.",
    .examples = "  pfmt report shard-*.json --sarif all.sarif --junit all.xml",
    .options = REPORT_OPTIONS,
    .least_operands = 1,
    .most_operands = SIZE_MAX,
    .run = report,
};
