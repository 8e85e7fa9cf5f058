#include "review/report/pictures.h"

#include <math.h>
#include <string.h>

#define MAX_HISTOGRAMS 400
#define MAX_HEAT_ROWS 2000
#define MAP_WIDTH 1000

/* The heat map's colours go from this relative change up to 1. */
#define LEAST_HEAT_EXPONENT (-5)

static bool is_named_by_finding(const json_t *file, const json_t *histogram)
{
    const json_t *finding;
    PFMT_DOCUMENT_EACH (finding, file, "findings")
        if (json_equal(json_object_get(finding, "tensor"), json_object_get(histogram, "tensor")) &&
            json_equal(json_object_get(finding, "member"), json_object_get(histogram, "member")))
            return true;
    return false;
}

/* The height is the square root of the share, so that the tails show. */
static void draw_histogram(FILE *stream, const json_t *histogram, bool is_flagged)
{
    const json_t *share;
    double tallest = 1e-9;
    PFMT_DOCUMENT_EACH (share, histogram, "shares")
        tallest = fmax(tallest, json_number_value(share));
    fprintf(stream,
            "<figure%s><svg viewBox=\"0 0 %zu 40\" preserveAspectRatio=\"none\" role=\"img\" "
            "aria-label=\"histogram\"><path d=\"M0 40",
            is_flagged ? " class=\"flagged\"" : "",
            json_array_size(json_object_get(histogram, "shares")));
    PFMT_DOCUMENT_EACH (share, histogram, "shares") {
        const double height = 39 * sqrt(fmax(0, json_number_value(share)) / tallest);
        fprintf(stream, "V%.1fh1", 40 - (height > 0 ? fmax(height, 0.6) : 0));
    }
    fprintf(stream, "V40z\"/></svg><div class=\"range\"><span>%.3g</span><span>%.3g</span></div>",
            pfmt_document_number(histogram, "low"), pfmt_document_number(histogram, "high"));
    const char *member = pfmt_document_string(histogram, "member");
    pfmt_text_write_markup(stream, "<figcaption><code>%%%</code></figcaption></figure>\n", member,
                           *member ? ": " : "", pfmt_document_string(histogram, "tensor"));
}

void pfmt_draw_histograms(FILE *stream, const json_t *file)
{
    const size_t total = json_array_size(json_object_get(file, "histograms"));
    const json_t *histogram;
    size_t drawn = 0;
    if (total == 0)
        return;
    fputs(
        "<h3>Weights</h3><p class=\"aside\">Tensors with findings come first. The values that a "
        "finding names are left out, and heights are square roots.</p><div class=\"histograms\">\n",
        stream);
    for (int flagged = 1; flagged >= 0; flagged--)
        PFMT_DOCUMENT_EACH (histogram, file, "histograms")
            if (is_named_by_finding(file, histogram) == flagged && drawn++ < MAX_HISTOGRAMS)
                draw_histogram(stream, histogram, flagged);
    fputs("</div>\n", stream);
    if (total > MAX_HISTOGRAMS)
        fprintf(stream, "<p class=\"aside\">%zu more are not drawn.</p>\n", total - MAX_HISTOGRAMS);
}

void pfmt_draw_damage(FILE *stream, const json_t *file)
{
    const double size = fmax(1, pfmt_document_number(json_object_get(file, "model"), "size"));
    const json_t *run;
    if (json_array_size(json_object_get(file, "damage_map")) == 0)
        return;
    fprintf(stream,
            "<h3>Damage</h3><svg class=\"map\" viewBox=\"0 0 %d 36\" preserveAspectRatio=\"none\" "
            "role=\"img\" aria-label=\"map of damage\">\n",
            MAP_WIDTH);
    /* Damage is drawn last, and is never too thin to see. */
    for (int damaged = 0; damaged < 2; damaged++) {
        PFMT_DOCUMENT_EACH (run, file, "damage_map") {
            const char *state = pfmt_document_string(run, "state"),
                       *part = pfmt_document_string(run, "part");
            const double offset = pfmt_document_number(run, "offset"),
                         length = pfmt_document_number(run, "size");
            const double width = fmax(MAP_WIDTH * length / size, 2 * damaged);
            if ((strcmp(state, "fine") != 0) != damaged)
                continue;
            pfmt_text_write_markup(stream, "<rect class=\"is-%\"", damaged ? state : part);
            fprintf(stream, " x=\"%.2f\" width=\"%.2f\" height=\"36\"><title>bytes %.0f to %.0f: ",
                    fmin(MAP_WIDTH * offset / size, MAP_WIDTH - width), width, offset,
                    offset + length);
            pfmt_text_write_markup(stream, "%, %</title></rect>\n", part, state);
        }
    }
    fprintf(stream,
            "</svg><div class=\"range\"><span>0</span><span>%s</span></div><p class=\"legend\">",
            pfmt_describe_size((uint64_t)fmin(size, 0x1p62)).text);
    static const char *const kinds[] = {"metadata", "checks",  "payload",
                                        "parity",   "damaged", "lost"};
    for (size_t index = 0; index < PFMT_COUNT_OF(kinds); index++)
        pfmt_text_write_markup(stream, "<span><i class=\"is-%\"></i>%</span>", kinds[index],
                               kinds[index]);
    fputs("</p>\n", stream);
}

static void draw_heat(FILE *stream, const json_t *cells)
{
    fprintf(
        stream,
        "<svg viewBox=\"0 0 %zu 1\" preserveAspectRatio=\"none\" shape-rendering=\"crispEdges\">",
        json_array_size(cells) + (json_array_size(cells) == 0));
    for (size_t index = 0; index < json_array_size(cells); index++) {
        const json_t *cell = json_array_get(cells, index);
        const double heat = json_is_number(cell) ? json_number_value(cell) : 1;
        if (heat > 0)
            fprintf(stream, "<rect x=\"%zu\" width=\"1\" height=\"1\" opacity=\"%.2f\"/>", index,
                    fmin(1, fmax(0.12, 1 - log10(heat) / LEAST_HEAT_EXPONENT)));
    }
    fputs("</svg>", stream);
}

void pfmt_draw_changes(FILE *stream, const json_t *report)
{
    const json_t *tensor;
    if (json_array_size(json_object_get(report, "tensors")) == 0)
        return;
    fputs("<section><h2>Changes by layer and channel</h2><p class=\"legend\">Change, over the "
          "tensor's "
          "root mean square:",
          stream);
    for (int exponent = LEAST_HEAT_EXPONENT + 1; exponent <= 0; exponent++)
        fprintf(stream, "<span><i class=\"hot\" style=\"opacity:%.2f\"></i>%g</span>",
                1 - (double)exponent / LEAST_HEAT_EXPONENT, pow(10, exponent));
    fputs("</p><div class=\"heat\">\n", stream);
    PFMT_DOCUMENT_EACH (tensor, report, "tensors") {
        if (tensor_index == MAX_HEAT_ROWS)
            break;
        pfmt_text_write_markup(
            stream, *pfmt_document_string(tensor, "part") ? "<code>%: %</code>" : "<code>%%</code>",
            pfmt_document_string(tensor, "part"), pfmt_document_string(tensor, "name"));
        draw_heat(stream, json_object_get(tensor, "heat"));
        pfmt_text_write_markup(stream, "<span>%</span>\n", pfmt_document_string(tensor, "kind"));
    }
    fputs("</div><p class=\"aside\">Channels run from left to right. Tensors that are the same "
          "have no "
          "row.</p></section>\n",
          stream);
}
