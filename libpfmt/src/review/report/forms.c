#include "review/report/forms.h"

#include <limits.h>
#include <string.h>

/* The worst first. */
static const pfmt_verdict_word verdicts[] = {
    {"error", PFMT_VERDICT_ERROR},           {"refused", PFMT_VERDICT_REFUSED},
    {"different", PFMT_VERDICT_REFUSED},     {"not-checked", PFMT_VERDICT_NOT_CHECKED},
    {"repairable", PFMT_VERDICT_REPAIRABLE}, {"clean", PFMT_VERDICT_CLEAN},
    {"intact", PFMT_VERDICT_CLEAN},          {"same", PFMT_VERDICT_CLEAN},
    {"skipped", PFMT_VERDICT_SKIPPED},       {NULL},
};
#define NOT_CHECKED (&verdicts[3])

const char *pfmt_document_string(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));
    return text ? text : "";
}

double pfmt_document_number(const json_t *object, const char *name)
{
    return json_number_value(json_object_get(object, name));
}

const pfmt_verdict_word *pfmt_document_verdict_of(const json_t *file)
{
    for (const pfmt_verdict_word *verdict = verdicts; verdict->word; verdict++)
        if (strcmp(verdict->word, pfmt_document_string(file, "verdict")) == 0)
            return verdict;
    return NOT_CHECKED;
}

bool pfmt_document_is_skipped(const json_t *file)
{
    return strcmp(pfmt_document_string(file, "verdict"), "skipped") == 0;
}

bool pfmt_document_has_severity(const json_t *finding, const char *severity)
{
    return strcmp(pfmt_document_string(finding, "severity"), severity) == 0;
}

int pfmt_document_line(const json_t *file)
{
    const json_int_t line = json_integer_value(json_object_get(file, "line"));
    return line > 1 && line <= INT_MAX ? (int)line : 1;
}

static const char *comma(const pfmt_line *line)
{
    return *line->text ? ", " : "";
}

pfmt_line pfmt_document_describe(const json_t *finding)
{
    pfmt_line line = {""};
    if (*pfmt_document_string(finding, "commit"))
        pfmt_line_add(&line, "commit %.12s", pfmt_document_string(finding, "commit"));
    if (*pfmt_document_string(finding, "member"))
        pfmt_line_add(&line, "%s%.400s", comma(&line), pfmt_document_string(finding, "member"));
    if (json_is_string(json_object_get(finding, "tensor")))
        pfmt_line_add(&line, "%stensor \"%.400s\"", comma(&line),
                      pfmt_document_string(finding, "tensor"));
    if (json_is_number(json_object_get(finding, "element")))
        pfmt_line_add(&line, "%selement %.0f", comma(&line),
                      pfmt_document_number(finding, "element"));
    if (json_is_number(json_object_get(finding, "offset")))
        pfmt_line_add(&line, "%sbyte %.0f", comma(&line), pfmt_document_number(finding, "offset"));
    pfmt_line_add(&line, "%s%s", *line.text ? ": " : "", pfmt_document_string(finding, "message"));
    return line;
}

pfmt_line pfmt_document_sum_up(const json_t *report)
{
    const size_t total = json_array_size(json_object_get(report, "files"));
    const char *separator = ": ";
    pfmt_line line = {""};
    pfmt_line_add(&line, "%zu file%s", total, pfmt_plural(total));
    for (const pfmt_verdict_word *verdict = verdicts; verdict->word; verdict++) {
        const json_t *file;
        size_t count = 0;
        PFMT_DOCUMENT_EACH (file, report, "files")
            count += pfmt_document_verdict_of(file) == verdict;
        if (count > 0) {
            pfmt_line_add(&line, "%s%zu %s", separator, count, verdict->word);
            separator = ", ";
        }
    }
    return line;
}
