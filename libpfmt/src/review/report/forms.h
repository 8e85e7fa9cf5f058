/*
 * A report as it is printed: the JSON document of docs/reports.md, from which every other form is
 * written. Parts of it may come from a merged file, so any member can be missing or of another
 * type.
 */
#ifndef PFMT_REVIEW_REPORT_FORMS_H
#define PFMT_REVIEW_REPORT_FORMS_H

#include "review/report/escape.h"

#include <pfmt/report.h>

/* Each returns false if memory is short. */
typedef bool pfmt_document_writer(FILE *stream, const json_t *report);
pfmt_document_writer pfmt_document_write_sarif, pfmt_document_write_junit, pfmt_document_write_html,
    pfmt_document_write_markdown, pfmt_document_write_annotations, pfmt_document_write_policy;

/* For a terminal: one file with its findings, and the line that sums up all files. */
void pfmt_document_show_file(FILE *stream, const json_t *file, unsigned style);
void pfmt_document_show_summary(FILE *stream, const json_t *report);

/* A member that is a string, or else "". */
const char *pfmt_document_string(const json_t *object, const char *name);
double pfmt_document_number(const json_t *object, const char *name);

#define PFMT_DOCUMENT_EACH(item, object, name)                                           \
    for (size_t item##_index = 0;                                                        \
         ((item) = json_array_get(json_object_get(object, name), item##_index)) != NULL; \
         item##_index++)

typedef struct {
    const char *word;
    pfmt_verdict verdict;
} pfmt_verdict_word;

/* A verdict that is not known counts as not checked. */
const pfmt_verdict_word *pfmt_document_verdict_of(const json_t *file);
bool pfmt_document_is_skipped(const json_t *file);
bool pfmt_document_has_severity(const json_t *finding, const char *severity);

/* The line at which a service should show a file's findings; at least 1. */
int pfmt_document_line(const json_t *file);

/* Such as: model.zip/data.pkl, byte 2: it imports … */
pfmt_line pfmt_document_describe(const json_t *finding);

/* Such as: 5 files: 1 refused, 2 clean, 2 skipped. */
pfmt_line pfmt_document_sum_up(const json_t *report);

#endif
