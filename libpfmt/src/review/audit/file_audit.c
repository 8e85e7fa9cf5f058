#include "review/audit/file_audit.h"

#include "review/audit/secret_patterns.h"

/* The limit on each list. Errors may use twice as many, so that warnings cannot crowd them out. */
#define MAX_ENTRIES 2000

void pfmt_file_audit_release(pfmt_file_audit *report)
{
    pfmt_reader_free(report->reader);
    free(report->histograms);
    free(report->imports);
    free(report->findings);
    pfmt_arena_release(&report->arena);
    *report = (pfmt_file_audit){0};
}

/* Any finding can quote the input, and so a secret in it. */
static const char *copy_string(pfmt_file_audit *report, const char *text)
{
    char *copy = text ? pfmt_arena_copy(&report->arena, text) : NULL;
    report->out_of_memory |= text && !copy;
    if (copy)
        pfmt_secret_hide(copy);
    return copy;
}

void pfmt_file_audit_raise_verdict(pfmt_file_audit *report, pfmt_verdict verdict)
{
    if (verdict > report->file.verdict)
        report->file.verdict = verdict;
}

void pfmt_file_audit_add_finding(pfmt_file_audit *report, pfmt_finding finding)
{
    const bool is_error = finding.severity == PFMT_SEVERITY_ERROR;
    if (is_error)
        pfmt_file_audit_raise_verdict(report, finding.rule->verdict);
    if (report->finding_count >= (is_error ? 2 * MAX_ENTRIES : MAX_ENTRIES)) {
        report->file.omitted_count++;
        return;
    }
    finding.member = copy_string(report, finding.member);
    finding.tensor = copy_string(report, finding.tensor);
    finding.message = copy_string(report, finding.message);
    finding.next_step = copy_string(report, finding.next_step);
    if (PFMT_PUSH(report->findings, report->finding_count, NULL, finding) != PFMT_OK)
        report->out_of_memory = true;
}

void pfmt_file_audit_add_import(pfmt_file_audit *report, pfmt_import import)
{
    if (report->import_count == MAX_ENTRIES)
        return;
    import.member = copy_string(report, import.member);
    import.name = copy_string(report, import.name);
    if (PFMT_PUSH(report->imports, report->import_count, NULL, import) != PFMT_OK)
        report->out_of_memory = true;
}

void pfmt_file_audit_add_histogram(pfmt_file_audit *report, pfmt_histogram histogram)
{
    if (report->histogram_count == MAX_ENTRIES)
        return;
    histogram.member = copy_string(report, histogram.member);
    histogram.tensor.name = copy_string(report, histogram.tensor.name);
    if (PFMT_PUSH(report->histograms, report->histogram_count, NULL, histogram) != PFMT_OK)
        report->out_of_memory = true;
}
