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

static void write_rows(FILE *stream, const pfmt_report *report, pfmt_severity severity,
                       size_t *count)
{
    PFMT_EACH_ENTRY (file, report) {
        PFMT_EACH_FINDING (finding, file) {
            if (finding->severity != severity || ++*count > MAX_ROWS)
                continue;
            if (*count == 1)
                fputs("\n| | File | Rule | Finding | Next step |\n|---|---|---|---|---|\n", stream);
            fprintf(stream, "| %s ", pfmt_severity_name(severity));
            write_cell(stream, file->printed_path);
            write_cell(stream, finding->rule->id);
            write_cell(stream, pfmt_form_describe(file, finding).text);
            write_cell(stream, finding->next_step);
            fputs("|\n", stream);
        }
    }
}

static bool describes_change(const pfmt_finding *finding)
{
    const char *rule = finding->rule->id;
    return finding->severity == PFMT_SEVERITY_NOTE &&
           (strcmp(rule, "tensor-changes") == 0 || pfmt_starts_with(rule, CHANGED));
}

static void write_changes(FILE *stream, const pfmt_report *report)
{
    size_t count = 0;
    PFMT_EACH_ENTRY (file, report) {
        PFMT_EACH_FINDING (finding, file) {
            if (!describes_change(finding) || ++count > MAX_ROWS)
                continue;
            if (count == 1)
                fputs("\n| Model | Kind | What changed |\n|---|---|---|\n", stream);
            const char *rule = finding->rule->id;
            write_cell(stream, file->printed_path);
            write_cell(stream, *rule == *CHANGED ? rule + strlen(CHANGED) : "summary");
            write_cell(stream, pfmt_form_describe(file, finding).text);
            fputs("|\n", stream);
        }
    }
    if (count > MAX_ROWS)
        fprintf(stream, "\nThe JSON report has %zu more changes.\n", count - MAX_ROWS);
}

bool pfmt_form_write_markdown(FILE *stream, const pfmt_report *report)
{
    size_t count = 0;
    fprintf(stream, "### pfmt: %s\n\n%s.\n",
            pfmt_verdict_exit_code(report->verdict) != 0 ? "failed" : "passed",
            pfmt_form_sum_up(report).text);
    write_rows(stream, report, PFMT_SEVERITY_ERROR, &count);
    write_rows(stream, report, PFMT_SEVERITY_WARNING, &count);
    if (count > MAX_ROWS)
        fprintf(stream, "\nThere are %zu more findings.\n", count - MAX_ROWS);
    write_changes(stream, report);
    return true;
}

/* A line break is written as an escape, so that one cannot start a command of its own. */
bool pfmt_form_write_annotations(FILE *stream, const pfmt_report *report)
{
    static const char *const in_message[128] = {['%'] = "%25"};
    static const char *const in_property[128] = {['%'] = "%25", [':'] = "%3A", [','] = "%2C"};
    PFMT_EACH_ENTRY (file, report) {
        PFMT_EACH_FINDING (finding, file) {
            if (finding->severity == PFMT_SEVERITY_NOTE)
                continue;
            fprintf(stream, "::%s file=", pfmt_severity_name(finding->severity));
            pfmt_text_write_escaped(stream, file->printed_path, in_property);
            if (file->line > 1)
                fprintf(stream, ",line=%d", file->line);
            fputs(",title=pfmt ", stream);
            pfmt_text_write_escaped(stream, finding->rule->id, in_property);
            fputs("::", stream);
            pfmt_text_write_escaped(stream, file->printed_path, in_message);
            fputs(": ", stream);
            pfmt_text_write_escaped(stream, pfmt_form_describe(file, finding).text, in_message);
            fputs("%0ANext: ", stream);
            pfmt_text_write_escaped(stream, finding->next_step, in_message);
            fputc('\n', stream);
        }
    }
    return true;
}
