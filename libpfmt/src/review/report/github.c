/* What CI services show beside a change: a summary in Markdown, and GitHub's annotations. */
#include "review/report/forms.h"

#include <ctype.h>

/* A job's summary can have 1 MiB. */
#define MAX_ROWS 100

/* The rules of a diff start with this. */
#define CHANGED "changed-"

/* As references, no punctuation means anything to Markdown; within <code>, none becomes a link. */
static void write_cell(FILE *stream, const char *text)
{
    char references[128][8];
    const char *escapes[128] = {0};
    for (unsigned char letter = 0; letter < 128; letter++) {
        snprintf(references[letter], sizeof references[letter], "&#%d;", letter);
        escapes[letter] = ispunct(letter) ? references[letter] : NULL;
    }
    fputs("| <code>", stream);
    pfmt_text_write_escaped(stream, text, escapes);
    fputs("</code> ", stream);
}

static void write_rows(FILE *stream, const json_t *report, const char *severity, size_t *count)
{
    const json_t *file, *finding;
    PFMT_DOCUMENT_EACH (file, report, "files") {
        PFMT_DOCUMENT_EACH (finding, file, "findings") {
            if (!pfmt_document_has_severity(finding, severity) || ++*count > MAX_ROWS)
                continue;
            if (*count == 1)
                fputs("\n| | File | Rule | Finding | Next step |\n|---|---|---|---|---|\n", stream);
            fprintf(stream, "| %s ", severity);
            write_cell(stream, pfmt_document_string(file, "file"));
            write_cell(stream, pfmt_document_string(finding, "rule"));
            write_cell(stream, pfmt_document_describe(finding).text);
            write_cell(stream, pfmt_document_string(finding, "hint"));
            fputs("|\n", stream);
        }
    }
}

static bool describes_change(const json_t *finding)
{
    const char *rule = pfmt_document_string(finding, "rule");
    return pfmt_document_has_severity(finding, "note") &&
           (strcmp(rule, "tensor-changes") == 0 || strncmp(rule, CHANGED, strlen(CHANGED)) == 0);
}

static void write_changes(FILE *stream, const json_t *report)
{
    const json_t *file, *finding;
    size_t count = 0;
    PFMT_DOCUMENT_EACH (file, report, "files") {
        PFMT_DOCUMENT_EACH (finding, file, "findings") {
            if (!describes_change(finding) || ++count > MAX_ROWS)
                continue;
            if (count == 1)
                fputs("\n| Model | Kind | What changed |\n|---|---|---|\n", stream);
            const char *rule = pfmt_document_string(finding, "rule");
            write_cell(stream, pfmt_document_string(file, "file"));
            write_cell(stream, *rule == *CHANGED ? rule + strlen(CHANGED) : "summary");
            write_cell(stream, pfmt_document_describe(finding).text);
            fputs("|\n", stream);
        }
    }
    if (count > MAX_ROWS)
        fprintf(stream, "\nThe JSON report has %zu more changes.\n", count - MAX_ROWS);
}

bool pfmt_document_write_markdown(FILE *stream, const json_t *report)
{
    size_t count = 0;
    fprintf(stream, "### pfmt: %s\n\n%s.\n",
            pfmt_document_number(report, "exit_code") != 0 ? "failed" : "passed",
            pfmt_document_sum_up(report).text);
    write_rows(stream, report, "error", &count);
    write_rows(stream, report, "warning", &count);
    if (count > MAX_ROWS)
        fprintf(stream, "\nThere are %zu more findings.\n", count - MAX_ROWS);
    write_changes(stream, report);
    return true;
}

/* A line break is written as an escape, so that one cannot start a command of its own. */
bool pfmt_document_write_annotations(FILE *stream, const json_t *report)
{
    static const char *const in_message[128] = {['%'] = "%25"};
    static const char *const in_property[128] = {['%'] = "%25", [':'] = "%3A", [','] = "%2C"};
    const json_t *file, *finding;
    PFMT_DOCUMENT_EACH (file, report, "files") {
        PFMT_DOCUMENT_EACH (finding, file, "findings") {
            if (pfmt_document_has_severity(finding, "note"))
                continue;
            fprintf(stream, "::%s file=",
                    pfmt_document_has_severity(finding, "warning") ? "warning" : "error");
            pfmt_text_write_escaped(stream, pfmt_document_string(file, "file"), in_property);
            if (pfmt_document_line(file) > 1)
                fprintf(stream, ",line=%d", pfmt_document_line(file));
            fputs(",title=pfmt ", stream);
            pfmt_text_write_escaped(stream, pfmt_document_string(finding, "rule"), in_property);
            fputs("::", stream);
            pfmt_text_write_escaped(stream, pfmt_document_string(file, "file"), in_message);
            fputs(": ", stream);
            pfmt_text_write_escaped(stream, pfmt_document_describe(finding).text, in_message);
            fputs("%0ANext: ", stream);
            pfmt_text_write_escaped(stream, pfmt_document_string(finding, "hint"), in_message);
            fputc('\n', stream);
        }
    }
    return true;
}
