/* A report in memory. Its findings stay typed; only printing turns them into JSON. */
#ifndef PFMT_REVIEW_REPORT_REPORT_H
#define PFMT_REVIEW_REPORT_REPORT_H

#include "core/base/memory.h"
#include "model/rules/rules.h"
#include "review/report/describe.h"

#include <pfmt/report.h>

/* The report owns every entry that was started on it, whether or not the entry gets added. */
typedef struct pfmt_entry {
    pfmt_report_entry info; /* comes first, so that the public pointer leads back here */
    pfmt_report *report;
    pfmt_finding *findings;
    bool holds_model;
    struct {
        const char *name; /* NULL unless the file is a .pdm that could be opened */
        const char *key_id;
        uint32_t key_version;
    } model;

    /* The words for a clean and a refused file, where a command has its own; or NULL. */
    const char *clean_name, *refused_name;
    json_t *details; /* further members of its JSON, which nothing but printing reads */
    json_t *merged;  /* the whole JSON of an entry from another report; otherwise NULL */
    struct pfmt_entry *older;
} pfmt_entry;

struct pfmt_report {
    pfmt_report_options options;
    pfmt_arena arena;
    pfmt_entry *newest;   /* of all that were started */
    pfmt_entry **entries; /* that were added */
    size_t entry_count;
    pfmt_verdict verdict;
    json_t *details;      /* further members of its JSON */
    json_t *merged_rules; /* the descriptions of rules from other reports */
    uint64_t paths_sum;   /* of the hashes of the paths that were shared out among shards */
    bool out_of_memory;   /* set by the functions below, so that their callers need no checks */
};

/* Whether a file falls to the report's shard. */
bool pfmt_report_takes(const pfmt_report *report, const char *path);

/* The same, once for each file of a run, so that a merge can tell whether all jobs had one list. */
bool pfmt_report_share_out(pfmt_report *report, const char *path);

/* Makes the report's verdict at least this bad. */
void pfmt_report_worsen(pfmt_report *report, pfmt_verdict verdict);

/* Copies a string, which may be NULL, into the report. It gives "" if memory is short. */
const char *pfmt_report_keep(pfmt_report *report, const char *text);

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

/* Takes over an object whose members join the entry's JSON. NULL counts as a lack of memory. */
void pfmt_entry_add_details(pfmt_entry *entry, json_t *members);

/* Adds the model of a .pdm, its damage, and the map of that damage. */
void pfmt_entry_describe_reader(pfmt_entry *entry, const pfmt_reader *reader);

/* Adds the entry to its report. This fails if memory was short at any point before. */
PFMT_MUST_CHECK pfmt_status pfmt_entry_finish(pfmt_entry *entry, pfmt_error *error);

/* Gives back the memory of an entry that will not be added. */
void pfmt_entry_discard(pfmt_entry *entry);

#endif
