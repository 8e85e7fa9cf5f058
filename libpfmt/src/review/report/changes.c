#include "review/report/changes.h"

#include <inttypes.h>
#include <math.h>

#define ELEMENTS_SHOWN 10
#define CHANNELS_SHOWN 16

const char *changes_name(const pfmt_change *change)
{
    return (change->before ? change->before : change->after)->name;
}

/* JSON has no such numbers, so they are strings. */
static json_t *number_json(double number)
{
    return isfinite(number) ? json_real(number)
                            : json_string(isnan(number) ? "nan"
                                          : number > 0  ? "inf"
                                                        : "-inf");
}

static json_t *list_json(session *run, const uint64_t *numbers, size_t count)
{
    json_t *list = json_array();
    for (size_t index = 0; index < count; index++)
        session_append(run, list, json_integer((json_int_t)numbers[index]));
    return list;
}

static json_t *tensor_json(session *run, const pfmt_tensor *tensor)
{
    return tensor ? json_pack("{s:s, s:o}", "dtype", pfmt_dtype_name(tensor->dtype), "shape",
                              list_json(run, tensor->shape, tensor->rank))
                  : json_null();
}

static json_t *element_json(session *run, const pfmt_changed_element *element)
{
    uint64_t bits[64];
    size_t count = 0;
    for (unsigned bit = 0; bit < 64; bit++)
        if (element->flipped_bits >> bit & 1)
            bits[count++] = bit;
    return json_pack("{s:I, s:o, s:o, s:o}", "index", (json_int_t)element->index, "before",
                     number_json(element->before), "after", number_json(element->after), "bits",
                     list_json(run, bits, count));
}

json_t *changes_json(session *run, const pfmt_change *change)
{
    json_t *elements = json_array(), *channels = json_array(), *heat = json_array();
    for (size_t index = 0; index < change->element_count; index++)
        session_append(run, elements, element_json(run, &change->elements[index]));
    for (const pfmt_channels *some = change->channels; some < change->channels + 2; some++)
        if (some->count > 0)
            session_append(run, channels,
                           json_pack("{s:i, s:o}", "axis", (int)some->axis, "indices",
                                     list_json(run, some->indices, some->count)));
    for (size_t index = 0; index < change->heat_count && session_option(run, OPTION_HTML); index++)
        session_append(run, heat, number_json(change->heat[index]));
    return json_pack(
        "{s:o, s:o, s:s?, s:s, s:o, s:o, s:b, s:o, s:I, s:I, s:I, s:{s:o, s:o, s:o}, s:o, s:o, "
        "s:o}",
        "name", text_json(changes_name(change)), "part", text_json(change->part), "summary",
        change->summary, "kind", pfmt_change_kind_name(change->kind), "before",
        tensor_json(run, change->before), "after", tensor_json(run, change->after), "kcr_undone",
        change->kcr_undone, "rounded_bits",
        change->rounded_bits ? json_integer(change->rounded_bits) : json_null(), "changed",
        (json_int_t)change->changed_count, "flipped_bits", (json_int_t)change->flipped_bit_count,
        "non_finite", (json_int_t)change->non_finite_count, "norms", "l2", number_json(change->l2),
        "max", number_json(change->largest), "relative", number_json(change->relative), "elements",
        elements, "channels", channels, "heat", heat);
}

static void add_list(report_line *line, const uint64_t *numbers, size_t count, size_t most)
{
    for (size_t index = 0; index < count && index < most; index++)
        report_line_add(line, "%s%" PRIu64, index ? ", " : "", numbers[index]);
    if (count > most)
        report_line_add(line, " and %zu more", count - most);
}

static void add_tensor(report_line *line, const char *lead, const pfmt_tensor *tensor)
{
    report_line_add(line, "%s%s [", lead, pfmt_dtype_name(tensor->dtype));
    add_list(line, tensor->shape, tensor->rank, PFMT_MAX_RANK);
    report_line_add(line, "]");
}

static void add_changed(report_line *line, const pfmt_change *change)
{
    report_line_add(line, "%" PRIu64 " of %" PRIu64 " elements", change->changed_count,
                    change->before->count);
    if (change->kind == PFMT_CHANGE_SPARSE && change->flipped_bit_count)
        report_line_add(line, ", %" PRIu64 " bit%s", change->flipped_bit_count,
                        text_plural(change->flipped_bit_count));
    for (const pfmt_channels *some = change->channels; some < change->channels + 2; some++) {
        if (some->count == 0)
            continue;
        report_line_add(line, "; on axis %u, channel%s ", some->axis, text_plural(some->count));
        add_list(line, some->indices, some->count, CHANNELS_SHOWN);
    }
    if (change->non_finite_count)
        report_line_add(line, "; %" PRIu64 " not finite", change->non_finite_count);
    if (change->rounded_bits)
        report_line_add(line, "; the rest is rounding to %u bits", change->rounded_bits);
}

report_line changes_in_words(const pfmt_change *change)
{
    report_line line = {""};
    if (change->summary) {
        report_line_add(&line, "%s", change->summary);
        return line;
    }
    switch (change->kind) {
    case PFMT_CHANGE_KCR:
        return (report_line){"the same values in another layout"};
    case PFMT_CHANGE_HIDDEN:
        return (report_line){"KCR hides what changed"};
    case PFMT_CHANGE_ADDED:
    case PFMT_CHANGE_REMOVED:
        add_tensor(&line, "", change->before ? change->before : change->after);
        return line;
    case PFMT_CHANGE_RETYPED:
    case PFMT_CHANGE_RESHAPED:
        add_tensor(&line, "from ", change->before);
        add_tensor(&line, " to ", change->after);
        return line;
    case PFMT_CHANGE_QUANTIZATION:
        report_line_add(&line, "rounded to %u bits", change->rounded_bits);
        break;
    default:
        add_changed(&line, change);
    }
    report_line_add(&line, "; L2 %.3g (relative %.3g), at most %.3g", change->l2, change->relative,
                    change->largest);
    return line;
}

void changes_show_elements(session *run, const pfmt_change *change)
{
    for (size_t index = 0; index < change->element_count && index < ELEMENTS_SHOWN; index++) {
        const pfmt_changed_element *element = &change->elements[index];
        const bool is_flip =
            element->flipped_bits && __builtin_popcountll(element->flipped_bits) <= 4;
        report_line bits = {""};
        for (unsigned bit = 0; is_flip && bit < 64; bit++)
            if (element->flipped_bits >> bit & 1)
                report_line_add(&bits, ", bit %u", bit);
        session_say(run, "  element %" PRIu64 ": %.9g to %.9g%s", element->index, element->before,
                    element->after, bits.text);
    }
    if (change->element_count > ELEMENTS_SHOWN)
        session_say(run, "  and more, which --json lists");
}
