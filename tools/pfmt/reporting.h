/* What the commands that judge files share: starting a report, showing it and saving its forms. */
#ifndef PFMT_TOOL_REPORTING_H
#define PFMT_TOOL_REPORTING_H

#include "session.h"

#define REPORT_FILE_OPTIONS \
    (OPTION(SARIF) | OPTION(JUNIT) | OPTION(HTML) | OPTION(MARKDOWN) | OPTION(ANNOTATIONS))
#define REPORT_OPTIONS (REPORT_FILE_OPTIONS | OPTION(FORCE))

/* Shows an entry as soon as it is complete. Its first argument is the session. */
typedef void entry_shower(void *run, const pfmt_report_entry *entry);

/* Reads the REPORT_OPTIONS and --shard, and starts run->report. `show` may be NULL. */
PFMT_MUST_CHECK pfmt_status reporting_begin(session *run, entry_shower *show);

/* Shows a file with its findings. */
entry_shower reporting_show_entry;
PFMT_MUST_CHECK pfmt_status reporting_show_summary(session *run);

/* Writes the forms that were asked for. */
PFMT_MUST_CHECK pfmt_status reporting_finish(session *run);

#endif
