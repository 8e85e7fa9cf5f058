/* A report as text. */
#include "review/report/forms.h"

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

static bool has_more_than_notes(const pfmt_entry *file)
{
    PFMT_EACH_FINDING (finding, file)
        if (finding->severity != PFMT_SEVERITY_NOTE)
            return true;
    return false;
}

static void show_heading(FILE *stream, const pfmt_entry *file, unsigned style)
{
    pfmt_text_write(stream, file->printed_path);
    fputs(": ", stream);
    write_word(stream, style, colour_of(file->info.verdict), file->info.verdict_name);
    if (file->info.format) {
        fputs(" (", stream);
        pfmt_text_write(stream, file->info.format);
        if (file->tensor_count > 0)
            fprintf(stream, ", %zu tensor%s", file->tensor_count, pfmt_plural(file->tensor_count));
        fputc(')', stream);
    }
    fputc('\n', stream);
}

static void show_finding(FILE *stream, const pfmt_entry *file, const pfmt_finding *finding,
                         unsigned style)
{
    static const int colours[] = {[PFMT_SEVERITY_NOTE] = PLAIN,
                                  [PFMT_SEVERITY_WARNING] = YELLOW,
                                  [PFMT_SEVERITY_ERROR] = RED};
    fputs("  ", stream);
    write_word(stream, style, colours[finding->severity], pfmt_severity_name(finding->severity));
    fputs(" [", stream);
    pfmt_text_write(stream, finding->rule->id);
    fputs("] ", stream);
    pfmt_text_write(stream, pfmt_form_describe(file, finding).text);
    fputc('\n', stream);
}

static void show_file(FILE *stream, const pfmt_entry *file, unsigned style)
{
    const bool is_quiet = style & PFMT_SHOW_QUIET;
    if (is_quiet ? !has_more_than_notes(file)
                 : file->info.verdict == PFMT_VERDICT_SKIPPED && file->info.finding_count == 0)
        return;
    show_heading(stream, file, style);
    PFMT_EACH_FINDING (finding, file) {
        const bool is_note = finding->severity == PFMT_SEVERITY_NOTE;
        const bool is_last = finding + 1 == file->printed_findings + file->info.finding_count;
        if (is_note && is_quiet)
            continue;
        show_finding(stream, file, finding, style);
        /* Findings in a row that have one next step share it. */
        if (!is_note && strcmp(finding->next_step, is_last ? "" : finding[1].next_step) != 0) {
            fputs("    next: ", stream);
            pfmt_text_write(stream, finding->next_step);
            fputc('\n', stream);
        }
    }
    if (file->omitted_count > 0)
        fprintf(stream, "  and %zu more findings\n", file->omitted_count);
}

pfmt_status pfmt_report_show_entry(FILE *stream, const pfmt_report_entry *entry, unsigned style,
                                   pfmt_error *error)
{
    (void)error;
    show_file(stream, (const pfmt_entry *)entry, style);
    return PFMT_OK;
}

bool pfmt_form_write_summary(FILE *stream, const pfmt_report *report)
{
    size_t skipped = 0;
    PFMT_EACH_ENTRY (file, report) {
        if (file->info.verdict != PFMT_VERDICT_SKIPPED || file->holds_model ||
            skipped++ >= SKIPPED_SHOWN)
            continue;
        fputs(skipped == 1 ? "skipped, as no model or config: " : ", ", stream);
        const char *path = file->printed_path, *slash = strrchr(path, '/');
        pfmt_text_write(stream, slash ? slash + 1 : path);
    }
    if (skipped > 0)
        fputs(skipped > SKIPPED_SHOWN ? " and more\n" : "\n", stream);
    if (report->entry_count != 1)
        fprintf(stream, "%s\n", pfmt_form_sum_up(report).text);
    return true;
}
