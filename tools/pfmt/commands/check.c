#include "command.h"
#include "git/range_check.h"

static pfmt_status check_range(session *run, const char *range)
{
    const char *dots = strstr(range, "..");
    char base[1024];
    if (!dots || dots == range || dots - range >= (ptrdiff_t)sizeof base)
        return usage_error(&run->error, "\"%s\" is no range such as main..HEAD", range);
    const char *head = dots + (dots[2] == '.' ? 3 : 2);
    proposal change = {.replaces = session_option(run, OPTION_REPLACE)};
    snprintf(base, sizeof base, "%.*s", (int)(dots - range), range);
    /* Hooks and CI services write zeros for the base of a first push. */
    if (strspn(base, "0") < GIT_OID_HEXSZ)
        TRY(repository_resolve(&change.base, &run->repo, base));
    TRY(repository_resolve(&change.head, &run->repo, *head ? head : "HEAD"));
    change.policy_from = change.base;
    return checking_run(run, &change);
}

static pfmt_status check(session *run)
{
    if ((run->line.operand_count == 1) == (session_option(run, OPTION_STAGED) != NULL))
        return usage_error(&run->error, "name either --staged or a range, such as main..HEAD");
    TRY(reporting_begin(run));
    TRY(repository_open(&run->repo, &run->error));
    TRY(run->line.operand_count ? check_range(run, run->line.operands[0])
                                : checking_run_staged(run));
    if (json_array_size(json_object_get(run->result, "files")) == 0)
        session_say(run, "no model has changed");
    else
        reporting_show_summary(run);
    return reporting_finish(run);
}

const command check_command = {
    .name = "check",
    .synopsis = "--staged | BASE..HEAD",
    .summary = "check the models in a commit or a range of commits",
    .details =
        "Checks the models that are staged, or that the commits of a range bring, and never\n"
        "the work tree. Every .pdm must verify, and every other checkpoint must pass the\n"
        "audit. The rules are those in the base's pfmt-policy.json, so a change cannot\n"
        "trust its own key. Content in Git LFS must have been fetched.\n\n"
        "It exits as `audit` does.",
    .examples = "  pfmt check --staged\n"
                "  pfmt check origin/main..HEAD --sarif models.sarif\n"
                "  pfmt check HEAD..HEAD --all --policy stricter.json",
    .options = OPTION(STAGED) | OPTION(ALL) | OPTION(REPLACE) | OPTION(POLICY) | OPTION(SHARD) |
               REPORT_OPTIONS,
    .most_operands = 1,
    .run = check,
};
