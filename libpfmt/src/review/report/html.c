/* One page that needs nothing else, and runs no script. */
#include "review/report/forms.h"

#include <pfmt/pfmt.h>

#define MAX_ROWS 500

static const char head[] =
    "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n"
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src "
    "'unsafe-inline'\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n<style>\n"
    ":root{color-scheme:light dark;--page:#f6f7f9;--card:#fff;--ink:#1c2128;--faint:#59636e;\n"
    " --line:#d8dde3;--bad:#c01c28;--warn:#8a5a00;--good:#18753c;--data:#3b6fb6;--amber:#e5a000}\n"
    "@media(prefers-color-scheme:dark){:root{--page:#0f1318;--card:#191f27;--ink:#e4e9ef;\n"
    " --faint:#9aa5b1;--line:#323b47;--bad:#ff7b72;--warn:#e3b341;--good:#56d364;--data:#6ca4f0}}\n"
    "body{font:15px/1.45 system-ui,sans-serif;background:var(--page);color:var(--ink);\n"
    " max-width:72rem;margin:2rem auto;padding:0 1rem}\n"
    "section{background:var(--card);border:1px solid var(--line);border-radius:8px;padding:1rem "
    "1.25rem;margin:1rem 0}\n"
    "h1{font-size:1.5rem;margin:0}h2{font-size:1.05rem;margin:0}h3{font-size:.95rem;margin:1.25rem "
    "0 .4rem}\n"
    "code{font:.88em ui-monospace,monospace}h2,td,figcaption,code{overflow-wrap:anywhere}\n"
    ".aside,.range,.legend,.heat "
    "span,.note{color:var(--faint)}.aside,.legend{font-size:.85rem;margin:.3rem 0}\n"
    ".bad,.error{color:var(--bad)}.warning{color:var(--warn)}.good{color:var(--good)}\n"
    ".badge{border:1px solid;border-radius:1em;padding:0 "
    ".6em;margin-right:.5em;font-size:.85rem;white-space:nowrap}\n"
    "table{border-collapse:collapse;width:100%;margin-top:.6rem}\n"
    "td{border-top:1px solid var(--line);padding:.4rem .8rem .4rem 0;vertical-align:top}\n"
    "td:nth-child(-n+2),td:nth-child(2) code{white-space:nowrap;width:1%}\n"
    ".histograms{display:grid;grid-template-columns:repeat(auto-fill,minmax(11rem,1fr));gap:1rem}\n"
    "figure{margin:0}figure "
    "svg{width:100%;height:3rem;display:block;fill:var(--data);border-bottom:1px solid "
    "var(--line)}\n"
    "figcaption{font-size:.8rem;line-height:1.2}.flagged{color:var(--bad)}.flagged "
    "svg{fill:var(--bad)}\n"
    ".range{display:flex;justify-content:space-between;font-size:.72rem}\n"
    ".map{width:100%;height:2.5rem;display:block}.map rect{fill:var(--part)}\n"
    ".is-metadata{--part:var(--ink)}.is-checks{--part:var(--faint)}.is-payload{--part:var(--data)}"
    "\n"
    ".is-parity{--part:#5aa6a0}.is-damaged{--part:var(--amber)}.is-lost,.hot{--part:var(--bad)}\n"
    ".legend{display:flex;flex-wrap:wrap;gap:.2rem 1rem}\n"
    ".legend "
    "i{display:inline-block;width:.8em;height:.8em;margin-right:.35em;background:var(--part)}\n"
    ".heat{display:grid;grid-template-columns:fit-content(35%) 1fr auto;gap:2px "
    ".7rem;font-size:.85rem;align-items:center;margin:.6rem 0}\n"
    ".heat svg{width:100%;height:1.1rem;fill:var(--bad);background:var(--page)}\n"
    "</style>\n";

static const char *class_of(pfmt_verdict verdict)
{
    return verdict >= PFMT_VERDICT_REFUSED      ? "bad"
           : verdict >= PFMT_VERDICT_REPAIRABLE ? "warning"
           : verdict == PFMT_VERDICT_CLEAN      ? "good"
                                                : "note";
}

static void write_findings(FILE *stream, const pfmt_entry *file)
{
    const size_t count = file->info.finding_count;
    size_t written = 0;
    if (count == 0)
        return;
    fputs("<table>\n", stream);
    for (int errors = 1; errors >= 0; errors--)
        PFMT_EACH_FINDING (finding, file)
            if ((finding->severity == PFMT_SEVERITY_ERROR) == errors && written++ < MAX_ROWS)
                pfmt_text_write_markup(stream,
                                       "<tr><td class=\"%\">%</td><td><code>%</code></td><td>%<div "
                                       "class=\"aside\">Next: %</div></td></tr>\n",
                                       pfmt_severity_name(finding->severity),
                                       pfmt_severity_name(finding->severity), finding->rule->id,
                                       pfmt_form_describe(file, finding).text, finding->next_step);
    fputs("</table>\n", stream);
    const size_t left = (count > MAX_ROWS ? count - MAX_ROWS : 0) + file->omitted_count;
    if (left > 0)
        fprintf(stream, "<p class=\"aside\">There are %zu more findings.</p>\n", left);
}

static void write_imports(FILE *stream, const pfmt_entry *file, pfmt_import_class kind)
{
    size_t count = 0;
    for (size_t index = 0; index < file->import_count; index++) {
        if (file->imports[index].kind != kind)
            continue;
        pfmt_text_write_markup(stream, count++ ? ", " : "<p class=\"aside\">Imports that are %: ",
                               pfmt_import_class_name(kind));
        pfmt_text_write_markup(stream, "<code>%</code>", file->imports[index].name);
    }
    fputs(count ? "</p>\n" : "", stream);
}

static void write_file(FILE *stream, const pfmt_entry *file)
{
    pfmt_text_write_markup(stream, "<section><h2><span class=\"badge %\">%</span>%</h2>\n",
                           class_of(file->info.verdict), file->info.verdict_name,
                           file->printed_path);
    if (file->info.format) {
        pfmt_text_write_markup(stream, "<p class=\"aside\">%, %", file->info.format,
                               pfmt_describe_size(file->info.size).text);
        if (file->tensor_count > 0)
            fprintf(stream, "; the values of %zu of %zu tensors were examined",
                    file->examined_count, file->tensor_count);
        fputs("</p>\n", stream);
    }
    write_findings(stream, file);
    for (int kind = PFMT_IMPORT_DANGEROUS; kind >= PFMT_IMPORT_SAFE; kind--)
        write_imports(stream, file, (pfmt_import_class)kind);
    pfmt_draw_damage(stream, file);
    pfmt_draw_histograms(stream, file);
    fputs("</section>\n", stream);
}

static void write_skipped(FILE *stream, const pfmt_report *report)
{
    size_t count = 0;
    PFMT_EACH_ENTRY (file, report)
        if (file->info.verdict == PFMT_VERDICT_SKIPPED)
            pfmt_text_write_markup(
                stream,
                count++ ? ", <code>%</code>"
                        : "<p class=\"aside\">Not checked, as no model or config: <code>%</code>",
                file->printed_path);
    fputs(count ? "</p>\n" : "", stream);
}

bool pfmt_form_write_html(FILE *stream, const pfmt_report *report)
{
    const char *command = report->options.command;
    fputs(head, stream);
    pfmt_text_write_markup(stream, "<title>pfmt %</title></head><body>\n<h1>pfmt %</h1>", command,
                           command);
    if (report->diff.before)
        pfmt_text_write_markup(stream, "<p>From <code>%</code> to <code>%</code>: %</p>\n",
                               report->diff.before, report->diff.after,
                               pfmt_change_kind_name(report->diff.kind));
    else
        pfmt_text_write_markup(stream, "<p>%</p>\n", pfmt_form_sum_up(report).text);
    pfmt_draw_changes(stream, &report->diff);
    for (int failed = 1; failed >= 0; failed--)
        PFMT_EACH_ENTRY (file, report)
            if ((file->info.verdict > PFMT_VERDICT_CLEAN) == failed &&
                (file->info.verdict != PFMT_VERDICT_SKIPPED || file->info.finding_count > 0))
                write_file(stream, file);
    write_skipped(stream, report);
    pfmt_text_write_markup(stream, "<p class=\"aside\">pfmt %</p></body></html>\n", PFMT_VERSION);
    return true;
}
