/* JUnit XML: a test case for each file. */
#include "review/report/forms.h"

/* A file that could not be checked is an error. As a skipped test it would read as a pass. */
static const char *element_for(const json_t *file)
{
    const pfmt_verdict verdict = pfmt_document_verdict_of(file)->verdict;
    return verdict == PFMT_VERDICT_ERROR || verdict == PFMT_VERDICT_NOT_CHECKED ? "error"
           : verdict == PFMT_VERDICT_SKIPPED                                    ? "skipped"
           : verdict == PFMT_VERDICT_CLEAN                                      ? NULL
                                                                                : "failure";
}

static size_t count_cases(const json_t *report, char initial)
{
    const json_t *file;
    size_t count = 0;
    PFMT_DOCUMENT_EACH (file, report, "files")
        count += element_for(file) && *element_for(file) == initial;
    return count;
}

static const json_t *first_error(const json_t *file)
{
    const json_t *finding;
    PFMT_DOCUMENT_EACH (finding, file, "findings")
        if (pfmt_document_has_severity(finding, "error"))
            break;
    return finding;
}

static void write_findings(FILE *stream, const json_t *file)
{
    const json_t *finding;
    PFMT_DOCUMENT_EACH (finding, file, "findings")
        pfmt_text_write_markup(
            stream, "% [%] %\n  next: %\n", pfmt_document_string(finding, "severity"),
            pfmt_document_string(finding, "rule"), pfmt_document_describe(finding).text,
            pfmt_document_string(finding, "hint"));
}

static void write_case(FILE *stream, const json_t *report, const json_t *file)
{
    const char *path = pfmt_document_string(file, "file"), *element = element_for(file);
    const json_t *cause = first_error(file);
    pfmt_text_write_markup(stream, "    <testcase classname=\"pfmt.%\" name=\"%\" file=\"%\">",
                           pfmt_document_string(report, "command"), path, path);
    if (cause && element)
        pfmt_text_write_markup(stream, "<% type=\"%\" message=\"%\">", element,
                               pfmt_document_string(cause, "rule"),
                               pfmt_document_describe(cause).text);
    else if (element)
        pfmt_text_write_markup(stream, "<% message=\"%\">", element,
                               pfmt_document_is_skipped(file)
                                   ? "no model or config"
                                   : pfmt_document_verdict_of(file)->word);
    else
        fputs("<system-out>", stream);
    write_findings(stream, file);
    fprintf(stream, "</%s></testcase>\n", element ? element : "system-out");
}

bool pfmt_document_write_junit(FILE *stream, const json_t *report)
{
    const json_t *file;
    char counts[160];
    snprintf(counts, sizeof counts, "tests=\"%zu\" failures=\"%zu\" errors=\"%zu\"",
             json_array_size(json_object_get(report, "files")), count_cases(report, 'f'),
             count_cases(report, 'e'));
    fprintf(stream, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites %s>\n", counts);
    pfmt_text_write_markup(stream, "  <testsuite name=\"pfmt %\"",
                           pfmt_document_string(report, "command"));
    fprintf(stream, " %s skipped=\"%zu\">\n", counts, count_cases(report, 's'));
    PFMT_DOCUMENT_EACH (file, report, "files")
        write_case(stream, report, file);
    fputs("  </testsuite>\n</testsuites>\n", stream);
    return true;
}
