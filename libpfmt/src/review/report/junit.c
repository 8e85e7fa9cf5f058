/* JUnit XML: a test case for each file. */
#include "review/report/forms.h"

/* A file that could not be checked is an error. As a skipped test it would read as a pass. */
static const char *element_for(const pfmt_entry *file)
{
    const pfmt_verdict verdict = file->info.verdict;
    return verdict == PFMT_VERDICT_ERROR || verdict == PFMT_VERDICT_NOT_CHECKED ? "error"
           : verdict == PFMT_VERDICT_SKIPPED                                    ? "skipped"
           : verdict == PFMT_VERDICT_CLEAN                                      ? NULL
                                                                                : "failure";
}

static size_t count_cases(const pfmt_report *report, char initial)
{
    size_t count = 0;
    PFMT_EACH_ENTRY (file, report)
        count += element_for(file) && *element_for(file) == initial;
    return count;
}

static const pfmt_finding *first_error(const pfmt_entry *file)
{
    PFMT_EACH_FINDING (finding, file)
        if (finding->severity == PFMT_SEVERITY_ERROR)
            return finding;
    return NULL;
}

static void write_findings(FILE *stream, const pfmt_entry *file)
{
    PFMT_EACH_FINDING (finding, file)
        pfmt_text_write_markup(stream, "% [%] %\n  next: %\n",
                               pfmt_severity_name(finding->severity), finding->rule->id,
                               pfmt_form_describe(file, finding).text, finding->next_step);
}

static void write_case(FILE *stream, const pfmt_report *report, const pfmt_entry *file)
{
    const char *path = file->printed_path, *element = element_for(file);
    const pfmt_finding *cause = first_error(file);
    pfmt_text_write_markup(stream, "    <testcase classname=\"pfmt.%\" name=\"%\" file=\"%\">",
                           report->options.command, path, path);
    if (cause && element)
        pfmt_text_write_markup(stream, "<% type=\"%\" message=\"%\">", element, cause->rule->id,
                               pfmt_form_describe(file, cause).text);
    else if (element)
        pfmt_text_write_markup(stream, "<% message=\"%\">", element,
                               file->info.verdict == PFMT_VERDICT_SKIPPED
                                   ? "no model or config"
                                   : file->info.verdict_name);
    else
        fputs("<system-out>", stream);
    write_findings(stream, file);
    fprintf(stream, "</%s></testcase>\n", element ? element : "system-out");
}

bool pfmt_form_write_junit(FILE *stream, const pfmt_report *report)
{
    char counts[160];
    snprintf(counts, sizeof counts, "tests=\"%zu\" failures=\"%zu\" errors=\"%zu\"",
             report->entry_count, count_cases(report, 'f'), count_cases(report, 'e'));
    fprintf(stream, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites %s>\n", counts);
    pfmt_text_write_markup(stream, "  <testsuite name=\"pfmt %\"", report->options.command);
    fprintf(stream, " %s skipped=\"%zu\">\n", counts, count_cases(report, 's'));
    PFMT_EACH_ENTRY (file, report)
        write_case(stream, report, file);
    fputs("  </testsuite>\n</testsuites>\n", stream);
    return true;
}
