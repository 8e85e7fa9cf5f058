/* The entry that a diff gives, with a finding for each change. */
#include "review/report/from_diff.h"

#include <inttypes.h>
#include <math.h>

#define CHANNELS_SHOWN 16

static const char *name_of(const pfmt_change *change)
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

static json_t *list_json(const uint64_t *numbers, size_t count)
{
    json_t *list = json_array();
    for (size_t index = 0; index < count; index++)
        pfmt_json_push(&list, json_integer((json_int_t)numbers[index]));
    return list;
}

static json_t *tensor_json(const pfmt_tensor *tensor)
{
    return tensor ? json_pack("{s:s, s:o}", "dtype", pfmt_dtype_name(tensor->dtype), "shape",
                              list_json(tensor->shape, tensor->rank))
                  : json_null();
}

static json_t *element_json(const pfmt_changed_element *element)
{
    uint64_t bits[64];
    size_t count = 0;
    for (unsigned bit = 0; bit < 64; bit++)
        if (element->flipped_bits >> bit & 1)
            bits[count++] = bit;
    return json_pack("{s:I, s:o, s:o, s:o}", "index", (json_int_t)element->index, "before",
                     number_json(element->before), "after", number_json(element->after), "bits",
                     list_json(bits, count));
}

static json_t *change_json(const pfmt_change *change, bool has_heat)
{
    json_t *elements = json_array(), *channels = json_array(), *heat = json_array();
    for (size_t index = 0; index < change->element_count; index++)
        pfmt_json_push(&elements, element_json(&change->elements[index]));
    for (const pfmt_channels *some = change->channels; some < change->channels + 2; some++)
        if (some->count > 0)
            pfmt_json_push(&channels, json_pack("{s:i, s:o}", "axis", (int)some->axis, "indices",
                                                list_json(some->indices, some->count)));
    for (size_t index = 0; index < change->heat_count && has_heat; index++)
        pfmt_json_push(&heat, number_json(change->heat[index]));
    return json_pack(
        "{s:o, s:o, s:s?, s:s, s:o, s:o, s:b, s:o, s:I, s:I, s:I, s:{s:o, s:o, s:o}, s:o, s:o, "
        "s:o}",
        "name", pfmt_json_lossy_string(name_of(change)), "part",
        pfmt_json_lossy_string(change->part), "summary", change->summary, "kind",
        pfmt_change_kind_name(change->kind), "before", tensor_json(change->before), "after",
        tensor_json(change->after), "kcr_undone", change->kcr_undone, "rounded_bits",
        change->rounded_bits ? json_integer(change->rounded_bits) : json_null(), "changed",
        (json_int_t)change->changed_count, "flipped_bits", (json_int_t)change->flipped_bit_count,
        "non_finite", (json_int_t)change->non_finite_count, "norms", "l2", number_json(change->l2),
        "max", number_json(change->largest), "relative", number_json(change->relative), "elements",
        elements, "channels", channels, "heat", heat);
}

static void add_list(pfmt_line *line, const uint64_t *numbers, size_t count, size_t most)
{
    for (size_t index = 0; index < count && index < most; index++)
        pfmt_line_add(line, "%s%" PRIu64, index ? ", " : "", numbers[index]);
    if (count > most)
        pfmt_line_add(line, " and %zu more", count - most);
}

static void add_tensor(pfmt_line *line, const char *lead, const pfmt_tensor *tensor)
{
    pfmt_line_add(line, "%s%s [", lead, pfmt_dtype_name(tensor->dtype));
    add_list(line, tensor->shape, tensor->rank, PFMT_MAX_RANK);
    pfmt_line_add(line, "]");
}

static void add_changed(pfmt_line *line, const pfmt_change *change)
{
    pfmt_line_add(line, "%" PRIu64 " of %" PRIu64 " elements", change->changed_count,
                  change->before->count);
    if (change->kind == PFMT_CHANGE_SPARSE && change->flipped_bit_count)
        pfmt_line_add(line, ", %" PRIu64 " bit%s", change->flipped_bit_count,
                      pfmt_plural(change->flipped_bit_count));
    for (const pfmt_channels *some = change->channels; some < change->channels + 2; some++) {
        if (some->count == 0)
            continue;
        pfmt_line_add(line, "; on axis %u, channel%s ", some->axis, pfmt_plural(some->count));
        add_list(line, some->indices, some->count, CHANNELS_SHOWN);
    }
    if (change->non_finite_count)
        pfmt_line_add(line, "; %" PRIu64 " not finite", change->non_finite_count);
    if (change->rounded_bits)
        pfmt_line_add(line, "; the rest is rounding to %u bits", change->rounded_bits);
}

/* Such as: 3 of 640 elements, 3 bits; L2 0.12 (relative 0.004), at most 0.1. */
static pfmt_line describe_change(const pfmt_change *change)
{
    pfmt_line line = {""};
    if (change->summary) {
        pfmt_line_add(&line, "%s", change->summary);
        return line;
    }
    switch (change->kind) {
    case PFMT_CHANGE_KCR:
        return (pfmt_line){"the same values in another layout"};
    case PFMT_CHANGE_HIDDEN:
        return (pfmt_line){"KCR hides what changed"};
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
        pfmt_line_add(&line, "rounded to %u bits", change->rounded_bits);
        break;
    default:
        add_changed(&line, change);
    }
    pfmt_line_add(&line, "; L2 %.3g (relative %.3g), at most %.3g", change->l2, change->relative,
                  change->largest);
    return line;
}

static void add_finding(pfmt_entry *entry, const pfmt_change *change, bool is_note)
{
    _Static_assert(PFMT_RULE_CHANGED_REMOVED - PFMT_RULE_CHANGED_KCR ==
                       PFMT_CHANGE_REMOVED - PFMT_CHANGE_KCR,
                   "each kind of change has a rule");
    const pfmt_rule *rule = pfmt_rule_at(PFMT_RULE_CHANGED_KCR + (change->kind - PFMT_CHANGE_KCR));
    const pfmt_line words = describe_change(change);
    const uint64_t element = change->element_count ? change->elements->index : PFMT_NOWHERE;
    pfmt_entry_add_finding(entry,
                           &(pfmt_finding){rule, is_note ? PFMT_SEVERITY_NOTE : rule->severity,
                                           change->part, name_of(change), element, PFMT_NOWHERE,
                                           words.text, rule->next_step});
}

static json_t *content_json(const pfmt_content_change *change)
{
    return json_pack(
        "{s:o, s:o, s:s, s:o, s:o, s:o}", "file", pfmt_json_lossy_string(change->file), "key",
        pfmt_json_lossy_string(change->key), "kind", pfmt_change_kind_name(change->kind), "before",
        pfmt_json_lossy_string(change->before), "after", pfmt_json_lossy_string(change->after),
        "message", pfmt_json_lossy_string(change->message));
}

static void add_content_finding(pfmt_entry *entry, const pfmt_content_change *change, bool is_note)
{
    const pfmt_rule *rule = pfmt_rule_at(PFMT_RULE_CHANGED_CONTENT);
    pfmt_line words = {""};
    pfmt_line_add(&words, "%s%s%s", change->key ? change->key : "", change->key ? ": " : "",
                  change->message);
    pfmt_entry_add_finding(
        entry, &(pfmt_finding){rule, is_note ? PFMT_SEVERITY_NOTE : rule->severity, change->file,
                               NULL, PFMT_NOWHERE, PFMT_NOWHERE, words.text, rule->next_step});
}

void pfmt_entry_add_changes(pfmt_entry *entry, const pfmt_diff *diff, size_t most)
{
    const pfmt_change *change;
    size_t total = 0, changed = 0, other_count = 0;
    for (; (change = pfmt_diff_change(diff, total)); total++)
        changed += change->kind != PFMT_CHANGE_NONE;
    while (pfmt_diff_content_change(diff, other_count))
        other_count++;
    pfmt_line line = {""};
    pfmt_line_add(&line, "%zu of %zu tensor%s changed", changed, total, pfmt_plural(total));
    if (changed > most)
        pfmt_line_add(&line, "; the first %zu follow", most);
    if (other_count > 0)
        pfmt_line_add(&line, "; %zu other change%s", other_count, pfmt_plural(other_count));
    if (other_count > most)
        pfmt_line_add(&line, ", of which the first %zu follow", most);
    pfmt_entry_add_message(entry, PFMT_RULE_TENSOR_CHANGES, NULL, "%s", line.text);
    for (size_t index = 0, left = most; left > 0 && (change = pfmt_diff_change(diff, index));
         index++) {
        if (change->kind != PFMT_CHANGE_NONE) {
            add_finding(entry, change, true);
            left--;
        }
    }
    for (size_t index = 0; index < pfmt_min(other_count, most); index++)
        add_content_finding(entry, pfmt_diff_content_change(diff, index), true);
}

static json_t *add_content(pfmt_entry *entry, const pfmt_diff *diff)
{
    const pfmt_content_change *change;
    json_t *list = json_array();
    for (size_t index = 0; (change = pfmt_diff_content_change(diff, index)); index++) {
        pfmt_json_push(&list, content_json(change));
        add_content_finding(entry, change, false);
    }
    return list;
}

pfmt_status pfmt_report_add_diff(pfmt_report *report, const pfmt_diff *diff, const char *before,
                                 const char *after, pfmt_error *error)
{
    const pfmt_change_kind kind = pfmt_diff_kind(diff);
    size_t counts[PFMT_CHANGE_REMOVED + 1] = {0};
    const pfmt_change *change;
    pfmt_entry *entry;
    if (json_object_get(report->details, "tensors"))
        return pfmt_fail(error, PFMT_ERR_USAGE, "the report holds a diff already");
    PFMT_TRY(pfmt_entry_start(&entry, report, after,
                              kind == PFMT_CHANGE_NONE ? PFMT_VERDICT_CLEAN : PFMT_VERDICT_REFUSED,
                              error));
    entry->clean_name = "same";
    entry->refused_name = "different";

    json_t *tensors = json_array(), *counted = json_object();
    for (size_t index = 0; (change = pfmt_diff_change(diff, index)); index++) {
        counts[change->kind]++;
        if (change->kind == PFMT_CHANGE_NONE)
            continue;
        pfmt_json_push(&tensors, change_json(change, report->options.pictures));
        add_finding(entry, change, false);
    }
    for (size_t each = PFMT_COUNT_OF(counts); each-- > 0;)
        report->out_of_memory |=
            json_object_set_new(counted, pfmt_change_kind_name((pfmt_change_kind)each),
                                json_integer((json_int_t)counts[each])) != 0;
    report->out_of_memory |=
        json_object_update_new(report->details,
                               json_pack("{s:o, s:o, s:s, s:o, s:o, s:o}", "before",
                                         pfmt_json_lossy_string(before), "after",
                                         pfmt_json_lossy_string(after), "kind",
                                         pfmt_change_kind_name(kind), "tensors", tensors, "content",
                                         add_content(entry, diff), "counts", counted)) != 0;
    return pfmt_entry_finish(entry, error);
}
