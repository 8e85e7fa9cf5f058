#include "show_diff.h"

#include <inttypes.h>
#include <string.h>

#define ELEMENTS_SHOWN 10
#define KEYS_SHOWN 20
#define MOST_FLIPS 4
#define KIND_COUNT (PFMT_CHANGE_REMOVED + 1)

static void show_element(session *run, const pfmt_changed_element *element)
{
    char bits[MOST_FLIPS * sizeof ", bit 63"] = "", *end = bits;
    for (unsigned bit = 0; bit < 64 && __builtin_popcountll(element->flipped_bits) <= MOST_FLIPS;
         bit++)
        if (element->flipped_bits >> bit & 1)
            end += sprintf(end, ", bit %u", bit);
    session_say(run, "  element %" PRIu64 ": %.9g to %.9g%s", element->index, element->before,
                element->after, bits);
}

static void show_change(session *run, const pfmt_change *change, const pfmt_finding *finding)
{
    /* These kinds hold for a whole model, and would bury the others. */
    if (change->kind == PFMT_CHANGE_KCR || change->kind == PFMT_CHANGE_QUANTIZATION ||
        change->kind == PFMT_CHANGE_HIDDEN)
        return;
    session_say(run, "%s%s%s: %s, %s", change->part ? change->part : "", change->part ? ": " : "",
                finding->tensor, pfmt_change_kind_name(change->kind), finding->message);
    for (size_t index = 0; index < change->element_count && index < ELEMENTS_SHOWN; index++)
        show_element(run, &change->elements[index]);
    if (change->element_count > ELEMENTS_SHOWN)
        session_say(run, "  and more, which --json lists");
}

/* Returns the number of changes. */
static size_t show_content(session *run)
{
    const pfmt_content_change *change, *first = NULL;
    size_t count = 0, in_file = 0;
    for (; (change = pfmt_diff_content_change(run->diff, count)); count++) {
        if (!first || strcmp(first->file, change->file) != 0) {
            first = change;
            in_file = 0;
        }
        if (++in_file <= KEYS_SHOWN || !change->key)
            session_say(run, "%s: %s%s%s", change->file, change->key ? change->key : "",
                        change->key ? ": " : "", change->message);
        else if (in_file == KEYS_SHOWN + 1)
            session_say(run, "  and more keys, which --json lists");
    }
    return count;
}

static void show_summary(session *run, const size_t counts[KIND_COUNT], size_t total,
                         size_t other_count)
{
    const pfmt_change_kind kind = pfmt_diff_kind(run->diff);
    char list[(KIND_COUNT + 1) * 48] = "", *end = list;
    for (size_t each = KIND_COUNT; kind != PFMT_CHANGE_NONE && each-- > 0;)
        if (counts[each] > 0)
            end += sprintf(end, "%s %zu %s", end == list ? ":" : ",", counts[each],
                           pfmt_change_kind_name((pfmt_change_kind)each));
    if (other_count > 0)
        sprintf(end, "; %zu other change%s", other_count, text_plural(other_count));
    session_say(run, "%s%s (%zu tensor%s%s)",
                kind == PFMT_CHANGE_NONE                          ? ""
                : kind <= PFMT_CHANGE_RETYPED && other_count == 0 ? "different, but only by: "
                                                                  : "different: ",
                pfmt_change_kind_name(kind), total, text_plural(total), list);
    if (counts[PFMT_CHANGE_HIDDEN] > 0)
        session_warn(run,
                     "the channels are in different orders, so other changes cannot be seen; %s",
                     pfmt_rule_find("changed-hidden")->next_step);
}

void show_diff(session *run)
{
    const pfmt_report_entry *entry = pfmt_report_entry_at(run->report, 0);
    size_t counts[KIND_COUNT] = {0}, total = 0, changed = 0;
    for (const pfmt_change *change; (change = pfmt_diff_change(run->diff, total)); total++) {
        counts[change->kind]++;
        if (change->kind != PFMT_CHANGE_NONE)
            show_change(run, change, pfmt_report_finding(entry, changed++));
    }
    show_summary(run, counts, total, show_content(run));
}
