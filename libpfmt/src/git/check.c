/* The public functions that check a range or the index. */
#include "git/range_check.h"

#include "git/refs.h"
#include "git/staged_check.h"

static pfmt_status check_range(pfmt_checker *checker, const char *range)
{
    const char *dots = strstr(range, "..");
    char base[1024];
    if (!dots || dots == range || dots - range >= (ptrdiff_t)sizeof base)
        return pfmt_fail(&checker->error, PFMT_ERR_USAGE, "\"%s\" is no range such as main..HEAD",
                         range);
    const char *head = dots + (dots[2] == '.' ? 3 : 2);
    pfmt_git_update change = {.replaces = checker->options.replace};
    snprintf(base, sizeof base, "%.*s", (int)(dots - range), range);
    /* Hooks and CI services write zeros for the base of a first push. */
    if (strspn(base, "0") < GIT_OID_HEXSZ)
        PFMT_TRY(pfmt_git_resolve(&change.base, &checker->repo, base));
    PFMT_TRY(pfmt_git_resolve(&change.head, &checker->repo, *head ? head : "HEAD"));
    change.policy_from = change.base;
    return pfmt_checker_check_update(checker, &change);
}

pfmt_status pfmt_check_range(pfmt_report *report, const char *range,
                             const pfmt_check_options *options, const pfmt_runtime *runtime,
                             pfmt_error *error)
{
    pfmt_checker checker;
    const pfmt_status status = pfmt_checker_open(&checker, report, options, runtime);
    return pfmt_checker_close(&checker, status == PFMT_OK ? check_range(&checker, range) : status,
                              error);
}

pfmt_status pfmt_check_staged(pfmt_report *report, const pfmt_check_options *options,
                              const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_checker checker;
    const pfmt_status status = pfmt_checker_open(&checker, report, options, runtime);
    return pfmt_checker_close(
        &checker, status == PFMT_OK ? pfmt_checker_check_staged(&checker, false) : status, error);
}
