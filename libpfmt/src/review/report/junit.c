/* JUnit XML: a test case for each file. */
#include "review/report/report.h"

/* A file that could not be checked is an error. As a skipped test it would read as a pass. */
static const char *element_for(const json_t *file)
{
    const int code = report_verdict_of(file)->exit_code;
    return code == 2 || code == 4    ? "error"
           : code != 0               ? "failure"
           : report_is_skipped(file) ? "skipped"
                                     : NULL;
}

static size_t count_cases(const json_t *report, char initial)
{
    const json_t *file;
    size_t count = 0;
    REPORT_EACH (file, report, "files")
        count += element_for(file) && *element_for(file) == initial;
    return count;
}

static const json_t *first_error(const json_t *file)
{
    const json_t *finding;
    REPORT_EACH (finding, file, "findings")
        if (report_has_severity(finding, "error"))
            break;
    return finding;
}

static void write_findings(FILE *stream, const json_t *file)
{
    const json_t *finding;
    REPORT_EACH (finding, file, "findings")
        text_markup(stream, "% [%] %\n  next: %\n", report_string(finding, "severity"),
                    report_string(finding, "rule"), report_describe(finding).text,
                    report_string(finding, "hint"));
}

static void write_case(FILE *stream, const json_t *report, const json_t *file)
{
    const char *path = report_string(file, "file"), *element = element_for(file);
    const json_t *cause = first_error(file);
    text_markup(stream, "    <testcase classname=\"pfmt.%\" name=\"%\" file=\"%\">",
                report_string(report, "command"), path, path);
    if (cause && element)
        text_markup(stream, "<% type=\"%\" message=\"%\">", element, report_string(cause, "rule"),
                    report_describe(cause).text);
    else if (element)
        text_markup(stream, "<% message=\"%\">", element,
                    report_is_skipped(file) ? "no model or config" : report_verdict_of(file)->word);
    else
        fputs("<system-out>", stream);
    write_findings(stream, file);
    fprintf(stream, "</%s></testcase>\n", element ? element : "system-out");
}

bool report_write_junit(FILE *stream, const json_t *report)
{
    const json_t *file;
    char counts[160];
    snprintf(counts, sizeof counts, "tests=\"%zu\" failures=\"%zu\" errors=\"%zu\"",
             json_array_size(json_object_get(report, "files")), count_cases(report, 'f'),
             count_cases(report, 'e'));
    fprintf(stream, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites %s>\n", counts);
    text_markup(stream, "  <testsuite name=\"pfmt %\"", report_string(report, "command"));
    fprintf(stream, " %s skipped=\"%zu\">\n", counts, count_cases(report, 's'));
    REPORT_EACH (file, report, "files")
        write_case(stream, report, file);
    fputs("  </testsuite>\n</testsuites>\n", stream);
    return true;
}
