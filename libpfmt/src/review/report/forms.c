#include "review/report/forms.h"

#include <inttypes.h>

/* The worst first. */
static const pfmt_verdict_word verdicts[] = {
    {"error", PFMT_VERDICT_ERROR},           {"refused", PFMT_VERDICT_REFUSED},
    {"different", PFMT_VERDICT_REFUSED},     {"not-checked", PFMT_VERDICT_NOT_CHECKED},
    {"repairable", PFMT_VERDICT_REPAIRABLE}, {"clean", PFMT_VERDICT_CLEAN},
    {"intact", PFMT_VERDICT_CLEAN},          {"same", PFMT_VERDICT_CLEAN},
    {"skipped", PFMT_VERDICT_SKIPPED},       {NULL},
};
#define NOT_CHECKED (&verdicts[3])

const pfmt_verdict_word *pfmt_verdict_word_find(const char *word)
{
    for (const pfmt_verdict_word *verdict = verdicts; verdict->word; verdict++)
        if (strcmp(verdict->word, word) == 0)
            return verdict;
    return NOT_CHECKED;
}

static const char *comma(const pfmt_line *line)
{
    return *line->text ? ", " : "";
}

pfmt_line pfmt_form_describe(const pfmt_entry *entry, const pfmt_finding *finding)
{
    pfmt_line line = {""};
    if (entry->info.commit)
        pfmt_line_add(&line, "commit %.12s", entry->info.commit);
    if (*pfmt_or_empty(finding->member))
        pfmt_line_add(&line, "%s%.400s", comma(&line), finding->member);
    if (finding->tensor)
        pfmt_line_add(&line, "%stensor \"%.400s\"", comma(&line), finding->tensor);
    if (finding->element != PFMT_NOWHERE)
        pfmt_line_add(&line, "%selement %" PRIu64, comma(&line), finding->element);
    if (finding->offset != PFMT_NOWHERE)
        pfmt_line_add(&line, "%sbyte %" PRIu64, comma(&line), finding->offset);
    pfmt_line_add(&line, "%s%s", *line.text ? ": " : "", finding->message);
    return line;
}

pfmt_line pfmt_form_sum_up(const pfmt_report *report)
{
    const char *separator = ": ";
    pfmt_line line = {""};
    pfmt_line_add(&line, "%zu file%s", report->entry_count, pfmt_plural(report->entry_count));
    for (const pfmt_verdict_word *verdict = verdicts; verdict->word; verdict++) {
        size_t count = 0;
        PFMT_EACH_ENTRY (entry, report)
            count += strcmp(entry->info.verdict_name, verdict->word) == 0;
        if (count > 0) {
            pfmt_line_add(&line, "%s%zu %s", separator, count, verdict->word);
            separator = ", ";
        }
    }
    return line;
}

json_t *pfmt_form_list_rules(const pfmt_report *report, json_t *(*describe)(const pfmt_rule *))
{
    json_t *rules = json_object();
    for (size_t index = 0; index < report->merged_rule_count; index++) {
        const pfmt_rule *rule = &report->merged_rules[index];
        pfmt_json_put(&rules, rule->id, describe(rule));
    }
    PFMT_EACH_ENTRY (entry, report)
        PFMT_EACH_FINDING (finding, entry)
            if (!entry->merged && !json_object_get(rules, finding->rule->id))
                pfmt_json_put(&rules, finding->rule->id, describe(finding->rule));
    return rules;
}
