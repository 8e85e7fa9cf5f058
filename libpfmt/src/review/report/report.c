#include "review/report/report.h"

#include <string.h>

/* The worst first. */
static const report_verdict verdicts[] = {
    {"error", 2, COLOUR_RED},         {"refused", 1, COLOUR_RED},
    {"different", 1, COLOUR_RED},     {"not-checked", 4, COLOUR_YELLOW},
    {"repairable", 3, COLOUR_YELLOW}, {"clean", 0, COLOUR_GREEN},
    {"intact", 0, COLOUR_GREEN},      {"same", 0, COLOUR_GREEN},
    {"skipped", 0, COLOUR_PLAIN},     {NULL},
};
#define NOT_CHECKED (&verdicts[3])

const char *report_string(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));
    return text ? text : "";
}

double report_number(const json_t *object, const char *name)
{
    return json_number_value(json_object_get(object, name));
}

const report_verdict *report_verdict_of(const json_t *file)
{
    for (const report_verdict *verdict = verdicts; verdict->word; verdict++)
        if (strcmp(verdict->word, report_string(file, "verdict")) == 0)
            return verdict;
    return NOT_CHECKED;
}

bool report_is_skipped(const json_t *file)
{
    return strcmp(report_string(file, "verdict"), "skipped") == 0;
}

bool report_has_severity(const json_t *finding, const char *severity)
{
    return strcmp(report_string(finding, "severity"), severity) == 0;
}

void report_line_add(report_line *line, const char *format, ...)
{
    const size_t used = strlen(line->text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line->text + used, sizeof line->text - used, format, arguments);
    va_end(arguments);
}

static const char *comma(const report_line *line)
{
    return *line->text ? ", " : "";
}

report_line report_describe(const json_t *finding)
{
    report_line line = {""};
    if (*report_string(finding, "commit"))
        report_line_add(&line, "commit %.12s", report_string(finding, "commit"));
    if (*report_string(finding, "member"))
        report_line_add(&line, "%s%.400s", comma(&line), report_string(finding, "member"));
    if (json_is_string(json_object_get(finding, "tensor")))
        report_line_add(&line, "%stensor \"%.400s\"", comma(&line),
                        report_string(finding, "tensor"));
    if (json_is_number(json_object_get(finding, "element")))
        report_line_add(&line, "%selement %.0f", comma(&line), report_number(finding, "element"));
    if (json_is_number(json_object_get(finding, "offset")))
        report_line_add(&line, "%sbyte %.0f", comma(&line), report_number(finding, "offset"));
    report_line_add(&line, "%s%s", *line.text ? ": " : "", report_string(finding, "message"));
    return line;
}

report_line report_sum_up(const json_t *report)
{
    const size_t total = json_array_size(json_object_get(report, "files"));
    const char *separator = ": ";
    report_line line = {""};
    report_line_add(&line, "%zu file%s", total, text_plural(total));
    for (const report_verdict *verdict = verdicts; verdict->word; verdict++) {
        const json_t *file;
        size_t count = 0;
        REPORT_EACH (file, report, "files")
            count += report_verdict_of(file) == verdict;
        if (count > 0) {
            report_line_add(&line, "%s%zu %s", separator, count, verdict->word);
            separator = ", ";
        }
    }
    return line;
}
