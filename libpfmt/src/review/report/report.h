/* A report in memory, from which each form of forms.h is printed. */
#ifndef PFMT_REVIEW_REPORT_REPORT_H
#define PFMT_REVIEW_REPORT_REPORT_H

#include "core/base/memory.h"
#include "model/rules/rules.h"
#include "review/audit/file_audit.h"
#include "review/report/escape.h"

#include <pfmt/report.h>

typedef struct {
    const char *member, *tensor;
    double low, high;
    double shares[PFMT_HISTOGRAM_BARS];
} pfmt_entry_histogram;

/* A stretch of a .pdm that is of one part, such as "parity", and in one state, such as "lost". */
typedef struct {
    uint64_t offset, size;
    const char *part, *state;
} pfmt_damage_run;

/* The report owns every entry that was started on it, whether or not the entry gets added. */
typedef struct pfmt_entry {
    pfmt_report_entry info; /* comes first, so that the public pointer leads back here */
    pfmt_report *report;
    pfmt_finding *findings;
    size_t omitted_count, tensor_count, examined_count; /* as in pfmt_file_report */
    bool holds_model;
    int line; /* at which a service should show the findings, or 0 */
    struct {
        const char *name; /* NULL unless the file is a .pdm that could be opened */
        const char *key_id;
        uint32_t key_version;
        uint64_t release;
        uint64_t size;
        json_t *description; /* pfmt_reader_json, since the reader is closed before printing */
    } model;

    /* The words for a clean and a refused file, where a command has its own; or NULL. */
    const char *clean_name, *refused_name;

    /* The text of these is valid UTF-8. The first two are set when the entry is finished. */
    const char *printed_path;
    pfmt_finding *printed_findings;
    pfmt_import *imports;
    pfmt_entry_histogram *histograms;
    pfmt_damage_run *runs;
    size_t import_count, histogram_count, run_count;

    /* An entry of another report as it was read, so that a newer version's members stay in JSON. */
    json_t *merged;
    struct pfmt_entry *older; /* that was started before it */
    struct pfmt_entry *next;  /* that was added after it */
} pfmt_entry;

/* A copy of a diff, whose text is valid UTF-8. */
typedef struct {
    const char *before, *after; /* NULL if the report holds no diff */
    pfmt_change_kind kind;
    size_t counts[PFMT_CHANGE_REMOVED + 1]; /* of tensors, for each kind */
    pfmt_change *changes;                   /* without the tensors that are the same */
    pfmt_content_change *contents;
    size_t change_count, content_count;
} pfmt_report_diff;

struct pfmt_report {
    pfmt_report_options options;
    pfmt_arena arena;
    pfmt_entry *newest;   /* of all that were started */
    pfmt_entry *first;    /* of those that were added */
    pfmt_entry **entries; /* the same, by their index */
    size_t entry_count;
    pfmt_verdict verdict;
    pfmt_report_diff diff;
    pfmt_rule *merged_rules; /* as other reports describe them; one id can come more than once */
    size_t merged_rule_count;
    uint64_t paths_sum; /* of the hashes of the paths that were shared out among shards */
    bool out_of_memory; /* set by the functions below, so that their callers need no checks */
};

/* Whether a file falls to the report's shard. */
bool pfmt_report_takes(const pfmt_report *report, const char *path);

/* The same, once for each file of a run, so that a merge can tell whether all jobs had one list. */
bool pfmt_report_share_out(pfmt_report *report, const char *path);

/* Makes the report's verdict at least this bad. */
void pfmt_report_worsen(pfmt_report *report, pfmt_verdict verdict);

/* Copies a string, which may be NULL, into the report. It gives "" if memory is short. */
const char *pfmt_report_keep(pfmt_report *report, const char *text);

/* The same, with U+FFFD for each byte that is not UTF-8. */
const char *pfmt_report_keep_valid(pfmt_report *report, const char *text);

/* Copies `count` items into the report. It gives NULL if memory is short. */
void *pfmt_report_keep_items(pfmt_report *report, const void *items, size_t count, size_t size);

/* Appends a copy of the item that the last argument points to, to an array as of PFMT_APPEND. */
#define PFMT_REPORT_APPEND(report, array, count, ...) \
    pfmt_report_append(report, &(array), &(count), true ? (__VA_ARGS__) : (array), sizeof *(array))
void pfmt_report_append(pfmt_report *report, void *array, size_t *count, const void *item,
                        size_t size);

/* Starts an entry that has no findings yet. */
PFMT_MUST_CHECK pfmt_status pfmt_entry_start(pfmt_entry **entry, pfmt_report *report,
                                             const char *path, pfmt_verdict verdict,
                                             pfmt_error *error);

/* Copies a finding. An error also makes the entry's verdict as bad as the rule says. */
void pfmt_entry_add_finding(pfmt_entry *entry, const pfmt_finding *finding);

/* The same for a finding that has no place within the file. `next_step` may be NULL or empty. */
PFMT_PRINTF(4, 5)
void pfmt_entry_add_message(pfmt_entry *entry, pfmt_rule_number rule, const char *next_step,
                            const char *format, ...);

/* Adds the model of a .pdm, its damage, and the map of that damage. */
void pfmt_entry_describe_reader(pfmt_entry *entry, const pfmt_reader *reader);

/* Adds the entry to its report. This fails if memory was short at any point before. */
PFMT_MUST_CHECK pfmt_status pfmt_entry_finish(pfmt_entry *entry, pfmt_error *error);

/* Gives back the memory of an entry that will not be added. */
void pfmt_entry_discard(pfmt_entry *entry);

/* Examines one listed file, and starts its entry. `sha256` may be NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_entry_from_audit(pfmt_entry **entry, pfmt_report *report,
                                                  pfmt_audit *audit, size_t index,
                                                  const char *sha256, pfmt_error *error);

/*
 * For an entry that has a verdict of its own: adds a note that counts the changes, and one for each
 * of the first `most` of either sort.
 */
void pfmt_entry_add_changes(pfmt_entry *entry, const pfmt_diff *diff, size_t most);

/* The name of the tensor that changed. */
const char *pfmt_change_name(const pfmt_change *change);

/* An open .pdm as JSON, with the members "model" and "damage"; or NULL if memory is short. */
json_t *pfmt_reader_json(const pfmt_reader *reader);

#endif
