/* A report as text. */
#include "review/report/forms.h"

#include <string.h>

#define SKIPPED_SHOWN 8

/* The numbers of the colours in a terminal's escape sequences. */
enum {
    RED = 31,
    GREEN = 32,
    YELLOW = 33,
    PLAIN = 39
};

static void write_word(FILE *stream, unsigned style, int colour, const char *word)
{
    if (style & PFMT_SHOW_COLOUR)
        fprintf(stream, "\033[1;%dm%s\033[0m", colour, word);
    else
        fputs(word, stream);
}

static int colour_of(pfmt_verdict verdict)
{
    return verdict >= PFMT_VERDICT_REFUSED      ? RED
           : verdict >= PFMT_VERDICT_REPAIRABLE ? YELLOW
           : verdict == PFMT_VERDICT_CLEAN      ? GREEN
                                                : PLAIN;
}

static bool has_more_than_notes(const json_t *file)
{
    const json_t *finding;
    PFMT_DOCUMENT_EACH (finding, file, "findings")
        if (!pfmt_document_has_severity(finding, "note"))
            return true;
    return false;
}

static void show_heading(FILE *stream, const json_t *file, unsigned style)
{
    const pfmt_verdict_word *verdict = pfmt_document_verdict_of(file);
    const double tensors = pfmt_document_number(file, "tensor_count");
    pfmt_text_write(stream, pfmt_document_string(file, "file"));
    fputs(": ", stream);
    write_word(stream, style, colour_of(verdict->verdict), verdict->word);
    if (tensors > 0 || *pfmt_document_string(file, "format")) {
        fputs(" (", stream);
        pfmt_text_write(stream, pfmt_document_string(file, "format"));
        if (tensors > 0)
            fprintf(stream, ", %.0f tensor%s", tensors, tensors > 1 ? "s" : "");
        fputc(')', stream);
    }
    fputc('\n', stream);
}

static void show_finding(FILE *stream, const json_t *finding, unsigned style)
{
    fputs("  ", stream);
    if (pfmt_document_has_severity(finding, "error"))
        write_word(stream, style, RED, "error");
    else if (pfmt_document_has_severity(finding, "note"))
        write_word(stream, style, PLAIN, "note");
    else
        write_word(stream, style, YELLOW, "warning");
    fputs(" [", stream);
    pfmt_text_write(stream, pfmt_document_string(finding, "rule"));
    fputs("] ", stream);
    pfmt_text_write(stream, pfmt_document_describe(finding).text);
    fputc('\n', stream);
}

void pfmt_document_show_file(FILE *stream, const json_t *file, unsigned style)
{
    const bool is_quiet = style & PFMT_SHOW_QUIET;
    const json_t *findings = json_object_get(file, "findings"), *finding;
    if (is_quiet ? !has_more_than_notes(file)
                 : pfmt_document_is_skipped(file) && json_array_size(findings) == 0)
        return;
    show_heading(stream, file, style);
    PFMT_DOCUMENT_EACH (finding, file, "findings") {
        const bool is_note = pfmt_document_has_severity(finding, "note");
        const char *hint = pfmt_document_string(finding, "hint");
        if (is_note && is_quiet)
            continue;
        show_finding(stream, finding, style);
        /* Findings in a row that have one next step share it. */
        if (!is_note &&
            strcmp(hint, pfmt_document_string(json_array_get(findings, finding_index + 1),
                                              "hint")) != 0) {
            fputs("    next: ", stream);
            pfmt_text_write(stream, hint);
            fputc('\n', stream);
        }
    }
    if (pfmt_document_number(file, "omitted_findings") > 0)
        fprintf(stream, "  and %.0f more findings\n",
                pfmt_document_number(file, "omitted_findings"));
}

void pfmt_document_show_summary(FILE *stream, const json_t *report)
{
    const json_t *file;
    size_t skipped = 0;
    PFMT_DOCUMENT_EACH (file, report, "files") {
        if (!pfmt_document_is_skipped(file) || skipped++ >= SKIPPED_SHOWN)
            continue;
        fputs(skipped == 1 ? "skipped, as no model or config: " : ", ", stream);
        const char *path = pfmt_document_string(file, "file"), *slash = strrchr(path, '/');
        pfmt_text_write(stream, slash ? slash + 1 : path);
    }
    if (skipped > 0)
        fputs(skipped > SKIPPED_SHOWN ? " and more\n" : "\n", stream);
    if (json_array_size(json_object_get(report, "files")) != 1)
        fprintf(stream, "%s\n", pfmt_document_sum_up(report).text);
}
