/* What the commands that judge files share: findings, shards, and the reports made of them. */
#ifndef PFMT_TOOL_REPORTING_H
#define PFMT_TOOL_REPORTING_H

#include "review/report/report.h"
#include "session.h"

#define REPORT_OPTIONS \
    (OPTION(SARIF) | OPTION(JUNIT) | OPTION(HTML) | OPTION(MARKDOWN) | OPTION(ANNOTATIONS))

/* Reads the REPORT_OPTIONS and --shard, and starts the result's "files". */
PFMT_MUST_CHECK pfmt_status reporting_begin(session *run);

/* Whether a file falls to this run's shard. */
bool reporting_takes(const session *run, const char *path);

/* A file with no findings yet. */
json_t *reporting_new_file(const char *path, const char *verdict);

/* An error also makes the file's verdict as bad as the rule says. It returns the finding's JSON. */
json_t *reporting_add_finding(session *run, json_t *file, const pfmt_finding *finding);

/* The same, for a finding that has no place within the file. `next_step` may be NULL. */
PRINTF_LIKE(5)
json_t *reporting_find(session *run, json_t *file, const pfmt_rule *rule, const char *next_step,
                       const char *format, ...);

/* Adds the model, its damage, and the map of that. */
void reporting_describe_reader(session *run, json_t *file, const pfmt_reader *reader);

/* Audits one of the files of run->audit. `sha256` may be NULL. */
PFMT_MUST_CHECK pfmt_status reporting_audit(json_t **out, session *run, size_t index,
                                            const char *sha256);

/* Takes over a file, and lets its verdict count. The second also shows it. */
void reporting_keep_file(session *run, json_t *file);
void reporting_show_file(session *run, json_t *file);
void reporting_show_summary(session *run);

/* Writes the reports that were asked for, each whole or not at all. */
PFMT_MUST_CHECK pfmt_status reporting_finish(session *run);

#endif
