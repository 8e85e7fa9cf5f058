/* A report as text. */
#include "review/report/report.h"

#include <string.h>

#define SKIPPED_SHOWN 8

static bool has_more_than_notes(const json_t *file)
{
    const json_t *finding;
    REPORT_EACH (finding, file, "findings")
        if (!report_has_severity(finding, "note"))
            return true;
    return false;
}

static void show_heading(FILE *stream, const json_t *file)
{
    const report_verdict *verdict = report_verdict_of(file);
    const double tensors = report_number(file, "tensor_count");
    text_write(stream, report_string(file, "file"));
    fputs(": ", stream);
    text_write_coloured(stream, verdict->ink, verdict->word);
    if (tensors > 0)
        text_line(stream, " (%s, %.0f tensor%s)", report_string(file, "format"), tensors,
                  tensors > 1 ? "s" : "");
    else if (*report_string(file, "format"))
        text_line(stream, " (%s)", report_string(file, "format"));
    else
        fputc('\n', stream);
}

void report_show_file(FILE *stream, const json_t *file, bool is_quiet)
{
    const json_t *findings = json_object_get(file, "findings"), *finding;
    if (is_quiet ? !has_more_than_notes(file)
                 : report_is_skipped(file) && json_array_size(findings) == 0)
        return;
    show_heading(stream, file);
    REPORT_EACH (finding, file, "findings") {
        const bool is_note = report_has_severity(finding, "note"),
                   is_error = report_has_severity(finding, "error");
        const char *hint = report_string(finding, "hint");
        if (is_note && is_quiet)
            continue;
        fputs("  ", stream);
        text_write_coloured(stream,
                            is_error  ? COLOUR_RED
                            : is_note ? COLOUR_PLAIN
                                      : COLOUR_YELLOW,
                            is_error  ? "error"
                            : is_note ? "note"
                                      : "warning");
        text_line(stream, " [%s] %s", report_string(finding, "rule"),
                  report_describe(finding).text);
        /* Findings in a row that have one next step share it. */
        if (!is_note &&
            strcmp(hint, report_string(json_array_get(findings, finding_index + 1), "hint")) != 0)
            text_line(stream, "    next: %s", hint);
    }
    if (report_number(file, "omitted_findings") > 0)
        text_line(stream, "  and %.0f more findings", report_number(file, "omitted_findings"));
}

void report_show_summary(FILE *stream, const json_t *report)
{
    const json_t *file;
    size_t skipped = 0;
    REPORT_EACH (file, report, "files") {
        if (!report_is_skipped(file) || skipped++ >= SKIPPED_SHOWN)
            continue;
        fputs(skipped == 1 ? "skipped, as no model or config: " : ", ", stream);
        const char *path = report_string(file, "file"), *slash = strrchr(path, '/');
        text_write(stream, slash ? slash + 1 : path);
    }
    if (skipped > 0)
        fputs(skipped > SKIPPED_SHOWN ? " and more\n" : "\n", stream);
    if (json_array_size(json_object_get(report, "files")) != 1)
        text_line(stream, "%s", report_sum_up(report).text);
}
