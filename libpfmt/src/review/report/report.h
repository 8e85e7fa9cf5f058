/*
 * A report is the JSON that a command prints (docs/reports.md), and every other form is made from
 * that. It may come from a file, so any member can be missing or of another type.
 */
#ifndef PFMT_REVIEW_REPORT_REPORT_H
#define PFMT_REVIEW_REPORT_REPORT_H

#include "text.h"

/* Each returns false if memory is short. */
typedef bool report_writer(FILE *stream, const json_t *report);
report_writer report_write_sarif, report_write_junit, report_write_html, report_write_markdown,
    report_write_annotations;

/* For a terminal: one file with its findings, and the line that sums up all files. */
void report_show_file(FILE *stream, const json_t *file, bool is_quiet);
void report_show_summary(FILE *stream, const json_t *report);

/* A member that is a string, or else "". */
const char *report_string(const json_t *object, const char *name);
double report_number(const json_t *object, const char *name);

#define REPORT_EACH(item, object, name)                                                  \
    for (size_t item##_index = 0;                                                        \
         ((item) = json_array_get(json_object_get(object, name), item##_index)) != NULL; \
         item##_index++)

typedef struct {
    const char *word;
    int exit_code;
    colour ink;
} report_verdict;

/* A verdict that is not known counts as not checked. */
const report_verdict *report_verdict_of(const json_t *file);
bool report_is_skipped(const json_t *file);
bool report_has_severity(const json_t *finding, const char *severity);

typedef struct {
    char text[2048];
} report_line;

/* What does not fit is cut off. */
PRINTF_LIKE(2) void report_line_add(report_line *line, const char *format, ...);

/* Such as: model.zip/data.pkl, byte 2: it imports … */
report_line report_describe(const json_t *finding);

/* Such as: 5 files: 1 refused, 2 clean, 2 skipped. */
report_line report_sum_up(const json_t *report);

#endif
