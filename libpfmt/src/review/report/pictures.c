#include "review/report/forms.h"

#include "review/report/report.h"

#include <math.h>

#define MAX_HISTOGRAMS 400
#define MAX_HEAT_ROWS 2000
#define MAP_WIDTH 1000

/* The heat map's colours go from this relative change up to 1. */
#define LEAST_HEAT_EXPONENT (-5)

static bool is_named_by_finding(const pfmt_entry *file, const pfmt_entry_histogram *histogram)
{
    PFMT_EACH_FINDING (finding, file)
        if (pfmt_same_text(finding->tensor, histogram->tensor) &&
            pfmt_same_text(finding->member, histogram->member))
            return true;
    return false;
}

/* The height is the square root of the share, so that the tails show. */
static void draw_histogram(FILE *stream, const pfmt_entry_histogram *histogram, bool is_flagged)
{
    double tallest = 1e-9;
    for (size_t bar = 0; bar < PFMT_HISTOGRAM_BARS; bar++)
        tallest = fmax(tallest, histogram->shares[bar]);
    fprintf(stream,
            "<figure%s><svg viewBox=\"0 0 %d 40\" preserveAspectRatio=\"none\" role=\"img\" "
            "aria-label=\"histogram\"><path d=\"M0 40",
            is_flagged ? " class=\"flagged\"" : "", PFMT_HISTOGRAM_BARS);
    for (size_t bar = 0; bar < PFMT_HISTOGRAM_BARS; bar++) {
        const double height = 39 * sqrt(fmax(0, histogram->shares[bar]) / tallest);
        fprintf(stream, "V%.1fh1", 40 - (height > 0 ? fmax(height, 0.6) : 0));
    }
    fprintf(stream, "V40z\"/></svg><div class=\"range\"><span>%.3g</span><span>%.3g</span></div>",
            histogram->low, histogram->high);
    const char *member = pfmt_or_empty(histogram->member);
    pfmt_text_write_markup(stream, "<figcaption><code>%%%</code></figcaption></figure>\n", member,
                           *member ? ": " : "", pfmt_or_empty(histogram->tensor));
}

void pfmt_draw_histograms(FILE *stream, const pfmt_entry *file)
{
    const size_t total = file->histogram_count;
    size_t drawn = 0;
    if (total == 0)
        return;
    fputs(
        "<h3>Weights</h3><p class=\"aside\">Tensors with findings come first. The values that a "
        "finding names are left out, and heights are square roots.</p><div class=\"histograms\">\n",
        stream);
    for (int flagged = 1; flagged >= 0; flagged--)
        for (size_t index = 0; index < total; index++)
            if (is_named_by_finding(file, &file->histograms[index]) == flagged &&
                drawn++ < MAX_HISTOGRAMS)
                draw_histogram(stream, &file->histograms[index], flagged);
    fputs("</div>\n", stream);
    if (total > MAX_HISTOGRAMS)
        fprintf(stream, "<p class=\"aside\">%zu more are not drawn.</p>\n", total - MAX_HISTOGRAMS);
}

void pfmt_draw_damage(FILE *stream, const pfmt_entry *file)
{
    if (file->run_count == 0)
        return;
    /* Under a seal, the map spans the sealed files too. */
    const pfmt_damage_run *last = &file->runs[file->run_count - 1];
    const double size = fmax(1, (double)last->offset + (double)last->size);
    fprintf(stream,
            "<h3>Damage</h3><svg class=\"map\" viewBox=\"0 0 %d 36\" preserveAspectRatio=\"none\" "
            "role=\"img\" aria-label=\"map of damage\">\n",
            MAP_WIDTH);
    /* Damage is drawn last, and is never too thin to see. */
    for (int damaged = 0; damaged < 2; damaged++) {
        for (const pfmt_damage_run *run = file->runs; run < file->runs + file->run_count; run++) {
            const double offset = (double)run->offset, length = (double)run->size;
            const double width = fmax(MAP_WIDTH * length / size, 2 * damaged);
            if ((strcmp(run->state, "fine") != 0) != damaged)
                continue;
            pfmt_text_write_markup(stream, "<rect class=\"is-%\"",
                                   damaged ? run->state : run->part);
            fprintf(stream, " x=\"%.2f\" width=\"%.2f\" height=\"36\"><title>bytes %.0f to %.0f: ",
                    fmin(MAP_WIDTH * offset / size, MAP_WIDTH - width), width, offset,
                    offset + length);
            pfmt_text_write_markup(stream, "%, %</title></rect>\n", run->part, run->state);
        }
    }
    fprintf(stream,
            "</svg><div class=\"range\"><span>0</span><span>%s</span></div><p class=\"legend\">",
            pfmt_describe_size(last->offset + last->size).text);
    static const char *const kinds[] = {"metadata", "checks",  "payload",
                                        "parity",   "damaged", "lost"};
    for (size_t index = 0; index < PFMT_COUNT_OF(kinds); index++)
        pfmt_text_write_markup(stream, "<span><i class=\"is-%\"></i>%</span>", kinds[index],
                               kinds[index]);
    fputs("</p>\n", stream);
}

static void draw_heat(FILE *stream, const pfmt_change *change)
{
    fprintf(
        stream,
        "<svg viewBox=\"0 0 %zu 1\" preserveAspectRatio=\"none\" shape-rendering=\"crispEdges\">",
        change->heat_count + (change->heat_count == 0));
    for (size_t index = 0; index < change->heat_count; index++) {
        const double heat = isfinite(change->heat[index]) ? change->heat[index] : 1;
        if (heat > 0)
            fprintf(stream, "<rect x=\"%zu\" width=\"1\" height=\"1\" opacity=\"%.2f\"/>", index,
                    fmin(1, fmax(0.12, 1 - log10(heat) / LEAST_HEAT_EXPONENT)));
    }
    fputs("</svg>", stream);
}

void pfmt_draw_changes(FILE *stream, const pfmt_report_diff *diff)
{
    if (diff->change_count == 0)
        return;
    fputs("<section><h2>Changes by layer and channel</h2><p class=\"legend\">Change, over the "
          "tensor's "
          "root mean square:",
          stream);
    for (int exponent = LEAST_HEAT_EXPONENT + 1; exponent <= 0; exponent++)
        fprintf(stream, "<span><i class=\"hot\" style=\"opacity:%.2f\"></i>%g</span>",
                1 - (double)exponent / LEAST_HEAT_EXPONENT, pow(10, exponent));
    fputs("</p><div class=\"heat\">\n", stream);
    for (size_t index = 0; index < pfmt_min(diff->change_count, MAX_HEAT_ROWS); index++) {
        const pfmt_change *change = &diff->changes[index];
        const char *part = pfmt_or_empty(change->part);
        pfmt_text_write_markup(stream, "<code>%%%</code>", part, *part ? ": " : "",
                               pfmt_change_name(change));
        draw_heat(stream, change);
        pfmt_text_write_markup(stream, "<span>%</span>\n", pfmt_change_kind_name(change->kind));
    }
    fputs("</div><p class=\"aside\">Channels run from left to right. Tensors that are the same "
          "have no "
          "row.</p></section>\n",
          stream);
}
