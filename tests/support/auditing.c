#include "support/auditing.h"

static const char *details;

static const char *summarize(const pfmt_audit *run, const pfmt_file_report *report)
{
    const char *summary = pfmt_verdict_name(report->verdict);
    const pfmt_finding *found;
    for (size_t index = 0; (found = pfmt_audit_finding(run, index)); index++) {
        assert_true(*found->message && *found->next_step);
        if (found->severity != PFMT_SEVERITY_NOTE)
            summary = text_of("%s %s", summary, found->rule->id);
        details =
            text_of("%s%s|%s|%lld|%s\n", details, found->member ? found->member : "",
                    found->tensor ? found->tensor : "", (long long)found->element, found->message);
    }
    return summary;
}

const char *audit(const char *path)
{
    const pfmt_audit_options options = {sizeof options, here.policy, .histograms = true};
    const pfmt_file_report *report;
    const char *all = "";
    pfmt_audit *run;
    details = "";
    assert_ok(pfmt_audit_new(&run, &options, &here.runtime, &here.error));
    assert_ok(pfmt_audit_add(run, path, NULL, &here.error));
    for (size_t index = 0; pfmt_audit_path(run, index); index++) {
        assert_ok(pfmt_audit_examine(&report, run, index, NULL, &here.error));
        const char *summary = summarize(run, report);
        if (strcmp(summary, "skipped") != 0)
            all = text_of("%s%s%s", all, *all ? "; " : "", summary);
    }
    pfmt_audit_free(run);
    return all;
}

const char *audit_details(void)
{
    return details;
}
