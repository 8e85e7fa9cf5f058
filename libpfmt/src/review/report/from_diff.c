/* The entry that a diff gives, with a finding for each change. */
#include "review/report/report.h"

#include <inttypes.h>

#define CHANNELS_SHOWN 16

const char *pfmt_change_name(const pfmt_change *change)
{
    return (change->before ? change->before : change->after)->name;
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
                                           change->part, pfmt_change_name(change), element,
                                           PFMT_NOWHERE, words.text, rule->next_step});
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

static const pfmt_tensor *keep_tensor(pfmt_report *report, const pfmt_tensor *tensor)
{
    pfmt_tensor *copy = tensor ? pfmt_report_keep_items(report, tensor, 1, sizeof *copy) : NULL;
    if (copy)
        copy->name = pfmt_report_keep_valid(report, tensor->name);
    return copy;
}

static void keep_change(pfmt_report *report, pfmt_change change)
{
    change.before = keep_tensor(report, change.before);
    change.after = keep_tensor(report, change.after);
    change.part = pfmt_report_keep_valid(report, change.part);
    change.summary = pfmt_report_keep_valid(report, change.summary);
    change.heat_count = report->options.pictures ? change.heat_count : 0;
    change.elements = pfmt_report_keep_items(report, change.elements, change.element_count,
                                             sizeof *change.elements);
    for (pfmt_channels *some = change.channels; some < change.channels + 2; some++)
        some->indices =
            pfmt_report_keep_items(report, some->indices, some->count, sizeof *some->indices);
    PFMT_REPORT_APPEND(report, report->diff.changes, report->diff.change_count, &change);
}

static void keep_content(pfmt_report *report, pfmt_content_change change)
{
    change.file = pfmt_report_keep_valid(report, change.file);
    change.key = pfmt_report_keep_valid(report, change.key);
    change.before = pfmt_report_keep_valid(report, change.before);
    change.after = pfmt_report_keep_valid(report, change.after);
    change.message = pfmt_report_keep_valid(report, change.message);
    PFMT_REPORT_APPEND(report, report->diff.contents, report->diff.content_count, &change);
}

pfmt_status pfmt_report_add_diff(pfmt_report *report, const pfmt_diff *diff, const char *before,
                                 const char *after, pfmt_error *error)
{
    const pfmt_change_kind kind = pfmt_diff_kind(diff);
    const pfmt_content_change *content;
    const pfmt_change *change;
    pfmt_entry *entry;
    if (report->diff.before)
        return pfmt_fail(error, PFMT_ERR_USAGE, "the report holds a diff already");
    PFMT_TRY(pfmt_entry_start(&entry, report, after,
                              kind == PFMT_CHANGE_NONE ? PFMT_VERDICT_CLEAN : PFMT_VERDICT_REFUSED,
                              error));
    entry->clean_name = "same";
    entry->refused_name = "different";
    report->diff = (pfmt_report_diff){pfmt_report_keep_valid(report, before),
                                      pfmt_report_keep_valid(report, after), kind};
    for (size_t index = 0; (change = pfmt_diff_change(diff, index)); index++) {
        report->diff.counts[change->kind]++;
        if (change->kind == PFMT_CHANGE_NONE)
            continue;
        keep_change(report, *change);
        add_finding(entry, change, false);
    }
    for (size_t index = 0; (content = pfmt_diff_content_change(diff, index)); index++) {
        keep_content(report, *content);
        add_content_finding(entry, content, false);
    }
    return pfmt_entry_finish(entry, error);
}
