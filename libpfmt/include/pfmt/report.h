/*
 * A report gathers the verdicts and findings on any number of files, and writes them as text, JSON,
 * SARIF, JUnit, HTML or Markdown. docs/reports.md describes the forms.
 */
#ifndef PFMT_REPORT_H
#define PFMT_REPORT_H

#include <pfmt/audit.h>
#include <pfmt/diff.h>

#include <stdio.h>

PFMT_BEGIN_DECLS

#define PFMT_MAX_SHARDS 100000

typedef struct pfmt_report pfmt_report;

/* What a report says about one file. */
typedef struct pfmt_report_entry {
    const char *path;
    pfmt_verdict verdict;
    const char
        *verdict_name;       /* as pfmt_verdict_name gives it, or "intact", "same" or "different" */
    const char *format;      /* of a file that was audited; otherwise NULL */
    const char *commit;      /* of a file that lies only in a range's history; otherwise NULL */
    const pfmt_error *error; /* why a file did not verify; otherwise NULL */
    const pfmt_reader *reader; /* of a file that was verified, only during on_entry; or NULL */
    uint64_t size;             /* of a file that was audited */
    size_t finding_count;
} pfmt_report_entry;

typedef struct pfmt_report_options {
    size_t struct_size;
    const char *command; /* names the report, such as "audit"; default: "report" */
    bool pictures;       /* keep the data for the HTML page's heat maps and histograms */

    /*
     * Shares the files among `shard_count` jobs, by a hash of their paths, and leaves out those of
     * other jobs. Shard N of N is shard 0. By default the report takes all files.
     */
    unsigned shard_index;
    unsigned shard_count;

    /* Told of each entry as soon as it is complete. */
    void (*on_entry)(void *user, const pfmt_report_entry *entry);
    void *user;

    bool force; /* lets pfmt_report_save replace any file that is not an input */
} pfmt_report_options;

PFMT_MUST_CHECK pfmt_status pfmt_report_new(pfmt_report **out, const pfmt_report_options *options,
                                            pfmt_error *error);
void pfmt_report_free(pfmt_report *report);

/*
 * The functions below add entries, as do those of git.h. Whatever is wrong with a file becomes a
 * finding, and is no failure. After a failure the report holds the entries that came before it.
 */

/*
 * Examines every file that the audit lists. `sha256` is what a single file should hash to, or NULL.
 * If there is no model or config among the files, the report's verdict is "not checked".
 */
PFMT_MUST_CHECK pfmt_status pfmt_report_add_audit(pfmt_report *report, pfmt_audit *audit,
                                                  const char *sha256, pfmt_error *error);

/* Verifies the .pdm at `file->place`, or every *.pdm below that folder or reference. */
PFMT_MUST_CHECK pfmt_status pfmt_report_add_verification(pfmt_report *report,
                                                         const pfmt_open_options *file,
                                                         pfmt_error *error);

/*
 * Adds one entry, with a finding for each change that is not PFMT_CHANGE_NONE, in their order,
 * and then one for each change of content.
 * `before` and `after` name the two sides. A report holds at most one diff.
 */
PFMT_MUST_CHECK pfmt_status pfmt_report_add_diff(pfmt_report *report, const pfmt_diff *diff,
                                                 const char *before, const char *after,
                                                 pfmt_error *error);

/*
 * Adds the entries of reports that were saved as JSON, such as the shards of one run. A missing
 * shard makes the verdict "not checked". The path "-" is the standard input.
 */
PFMT_MUST_CHECK pfmt_status pfmt_report_merge(pfmt_report *report, const char *const *paths,
                                              size_t count, pfmt_error *error);

/* The worst verdict so far. pfmt_verdict_exit_code turns it into the program's exit code. */
pfmt_verdict pfmt_report_verdict(const pfmt_report *report);

/* The entries, and the findings of one entry. NULL past the last. */
const pfmt_report_entry *pfmt_report_entry_at(const pfmt_report *report, size_t index);
const pfmt_finding *pfmt_report_finding(const pfmt_report_entry *entry, size_t index);

typedef enum pfmt_report_form {
    PFMT_REPORT_JSON,
    PFMT_REPORT_SARIF,
    PFMT_REPORT_JUNIT,
    PFMT_REPORT_HTML,
    PFMT_REPORT_MARKDOWN,
    PFMT_REPORT_ANNOTATIONS, /* commands for GitHub Actions */
    PFMT_REPORT_SUMMARY,     /* the lines of text that sum up all files */
    PFMT_REPORT_POLICY, /* a policy that would allow the unknown imports, for a person to review */
} pfmt_report_form;

/* The report as one string. Release it with free(). */
PFMT_MUST_CHECK pfmt_status pfmt_report_format(char **out, const pfmt_report *report,
                                               pfmt_report_form form, pfmt_error *error);

/* Fails if pfmt_report_save would refuse `path`, so that a caller can know before the work. */
PFMT_MUST_CHECK pfmt_status pfmt_report_check_destination(const pfmt_report *report,
                                                          pfmt_report_form form, const char *path,
                                                          pfmt_error *error);

/*
 * A file appears whole or not at all, and replaces only a report of the same form. A device or a
 * pipe is written to as it is.
 */
PFMT_MUST_CHECK pfmt_status pfmt_report_save(const pfmt_report *report, pfmt_report_form form,
                                             const char *path, pfmt_error *error);

typedef enum pfmt_show_style {
    PFMT_SHOW_COLOUR = 1,
    PFMT_SHOW_QUIET = 2, /* show only warnings and errors */
} pfmt_show_style;

/* Writes one entry as text for a terminal. `style` is a sum of pfmt_show_style. */
PFMT_MUST_CHECK pfmt_status pfmt_report_show_entry(FILE *stream, const pfmt_report_entry *entry,
                                                   unsigned style, pfmt_error *error);

PFMT_END_DECLS

#endif
