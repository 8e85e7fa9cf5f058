/* The printers of a report's forms, and what they share. docs/reports.md describes the forms. */
#ifndef PFMT_REVIEW_REPORT_FORMS_H
#define PFMT_REVIEW_REPORT_FORMS_H

#include "review/report/report.h"

/* Each returns false if memory is short. */
typedef bool pfmt_form_writer(FILE *stream, const pfmt_report *report);
pfmt_form_writer pfmt_form_write_json, pfmt_form_write_sarif, pfmt_form_write_junit,
    pfmt_form_write_html, pfmt_form_write_markdown, pfmt_form_write_annotations,
    pfmt_form_write_summary, pfmt_form_write_policy;

#define PFMT_EACH_ENTRY(entry, report) \
    for (const pfmt_entry *(entry) = (report)->first; (entry); (entry) = (entry)->next)

#define PFMT_EACH_FINDING(finding, entry)                           \
    for (const pfmt_finding *(finding) = (entry)->printed_findings; \
         (finding) < (entry)->printed_findings + (entry)->info.finding_count; (finding)++)

typedef struct {
    const char *word;
    pfmt_verdict verdict;
} pfmt_verdict_word;

/* A word that is not known counts as "not-checked". */
const pfmt_verdict_word *pfmt_verdict_word_find(const char *word);

/* Such as: model.zip/data.pkl, byte 2: it imports … */
pfmt_line pfmt_form_describe(const pfmt_entry *entry, const pfmt_finding *finding);

/* Such as: 5 files: 1 refused, 2 clean, 2 skipped. */
pfmt_line pfmt_form_sum_up(const pfmt_report *report);

/* A new object with what `describe` gives for each rule of the report; NULL if memory is short. */
json_t *pfmt_form_list_rules(const pfmt_report *report, json_t *(*describe)(const pfmt_rule *));

static inline const char *pfmt_or_empty(const char *text)
{
    return text ? text : "";
}

/*
 * The pictures of the HTML page, as inline SVG whose colours come from the page's style. Each draws
 * nothing if the report lacks its data.
 */
void pfmt_draw_histograms(FILE *stream, const pfmt_entry *file);
void pfmt_draw_damage(FILE *stream, const pfmt_entry *file);
void pfmt_draw_changes(FILE *stream, const pfmt_report_diff *diff);

#endif
