/*
 * A subject is one file under audit, on disk or inside another file. It gives access to the file's
 * siblings and to the report. Each check takes a subject, and a failure that the check returns
 * becomes a finding about that subject.
 */
#ifndef PFMT_REVIEW_AUDIT_SUBJECT_H
#define PFMT_REVIEW_AUDIT_SUBJECT_H

#include "attest/publishers.h"
#include "core/base/name_set.h"
#include "model/formats/auditor.h"
#include "model/formats/base/values.h"
#include "model/source/recorded_digest.h"
#include "model/source/tree.h"
#include "review/audit/file_audit.h"
#include "review/audit/listing.h"

/*
 * A scope is a set of files that can refer to each other: the audit's listed files, or the members
 * of one archive or .pdm.
 */
typedef struct {
    const pfmt_tree *tree; /* NULL for the audit's listed files */
    /* The data files of the scope's models, by whether the model is ONNX. They are filled on first
     * use. */
    pfmt_name_set data_files[2];
    bool knows_data_files;
    /* Files that are there, but are not examined: hardened weights, or a commit's other files. */
    pfmt_name_set unlisted;
    bool is_stream; /* the scope is the content of a single compressed file */
} pfmt_scope;

void pfmt_scope_release(pfmt_scope *scope);

/*
 * Opens a listed file from somewhere other than its path on disk. Leaves `input` closed if the file
 * does not exist.
 */
typedef pfmt_status pfmt_audit_opener(pfmt_input *input, void *context, const char *path,
                                      pfmt_error *error);

/* Adds the names in a folder, as the `list` of a pfmt_shelf does. */
typedef pfmt_status pfmt_audit_lister(pfmt_name_set *names, void *context, const char *folder,
                                      pfmt_error *error);

/* Serves the names that start with `prefix`, such as those of a remote folder. */
typedef struct {
    const char *prefix;
    pfmt_audit_opener *open;
    void *context;
    void (*release)(void *context); /* may be NULL */
    bool is_listed_whole; /* the audit lists all its files, so a seal can find those that were added
                           */
} pfmt_audit_place;

typedef struct pfmt_subject pfmt_subject;

/* A check of one file. */
typedef pfmt_status pfmt_check_function(const pfmt_subject *subject);

/*
 * The gate before signing takes the findings, and also the weights, which it screens as they are
 * written. It leaves other tools' signatures to the writer.
 */
typedef struct {
    void (*take_finding)(void *context, const pfmt_subject *subject, const pfmt_finding *finding);
    pfmt_status (*take_weights)(void *context, const pfmt_subject *subject,
                                const pfmt_value_list *list);
    void *context;
} pfmt_audit_gate;

struct pfmt_audit {
    pfmt_audit_options options;
    /* Files and pickles nest, so the checks of their content call back up through these. */
    pfmt_check_function *check_file, *check_pickle;
    pfmt_audit_opener *opener; /* NULL for files on disk */
    pfmt_audit_lister *lister; /* comes with the opener */
    void *opener_context;
    pfmt_audit_place *places;
    size_t place_count;
    pfmt_audit_gate gate; /* zeroed in an ordinary audit */
    pfmt_severity severities[PFMT_RULE_COUNT];
    const json_t *allowed_imports;
    pfmt_publishers publishers;
    pfmt_listing bundles;     /* those that must verify */
    json_t *expected_bundles; /* what each of them must cover; see signed_files.c */
    pfmt_job job;
    pfmt_listing listing;
    pfmt_scope scope;
    pfmt_digest_records records;
    pfmt_name_map consulted_seals, repairable; /* see seal_damage.c */

    /* These fields describe the file that was examined last. */
    pfmt_input input;
    pfmt_file_audit report;
    uint64_t expanded_size; /* bytes expanded so far; all nested files share one budget */
};

/* The rest of what pfmt_audit_examine found last. NULL past the last. */
const pfmt_import *pfmt_audit_import(const pfmt_audit *audit, size_t index);
const pfmt_histogram *pfmt_audit_histogram(const pfmt_audit *audit, size_t index);

struct pfmt_subject {
    pfmt_audit *audit;
    pfmt_scope *scope;
    const pfmt_input *input;
    const char *name;   /* the file's name in its scope */
    const char *member; /* NULL for a listed file */
    unsigned depth;     /* the number of archives around the file */
    pfmt_error *error;
    const char *listed; /* the name of the listed file that is, or holds, this one */
    struct pfmt_passed_over *passed_over; /* see secrets.h; NULL if the file is not searched */
    struct pfmt_other_formats *others;    /* see other_formats.h; may be NULL */
    bool skips_weights; /* its values, and those of its members, are judged elsewhere or not at all
                         */
};

PFMT_PRINTF(4, 5)
void pfmt_subject_add_finding(const pfmt_subject *subject, pfmt_rule_number rule,
                              pfmt_position position, const char *format, ...);

/* Adds a finding with an error's message and hint. */
void pfmt_subject_add_error(const pfmt_subject *subject, pfmt_rule_number rule,
                            const pfmt_error *error);

/* Whether a failure ends the whole audit, rather than being a problem with the file. */
static inline bool pfmt_is_fatal(pfmt_status status)
{
    return status == PFMT_ERR_MEMORY || status == PFMT_ERR_CANCELLED;
}

/*
 * Turns a non-fatal failure in subject->error into a finding and returns PFMT_OK, so that the audit
 * continues. A fatal status is returned unchanged.
 */
PFMT_MUST_CHECK pfmt_status pfmt_subject_report_failure(const pfmt_subject *subject,
                                                        pfmt_status status);

/*
 * pfmt_subject_identify records the subject's format and role. A model or a config then has a clean
 * verdict until a finding raises it.
 */
typedef enum {
    PFMT_IS_OTHER,
    PFMT_IS_CONFIG,
    PFMT_IS_MODEL,
} pfmt_role;

void pfmt_subject_identify(const pfmt_subject *subject, const char *format, pfmt_role role);

/*
 * Resolves a path written in the subject to a name in the scope, which the caller frees. Fails if
 * the path leads out of the subject's folder.
 */
PFMT_MUST_CHECK pfmt_status pfmt_subject_resolve(char **out, const pfmt_subject *subject,
                                                 const char *relative);

/* Adds the scope's names for the files that the subject refers to. Returns only fatal failures. */
PFMT_MUST_CHECK pfmt_status pfmt_subject_list_companions(pfmt_name_set *names,
                                                         const pfmt_subject *subject);

/* Returns the name of the scope's file at `index`, or NULL past the last. */
const char *pfmt_subject_sibling(const pfmt_subject *subject, size_t index);

/* Whether a listed name belongs to one of the audit's places. */
bool pfmt_audit_is_in_place(const pfmt_audit *audit, const char *name);

/* Whether the subject's name is its path on a disk. */
bool pfmt_subject_is_on_disk(const pfmt_subject *subject);

/* Whether there is a file with this name, on disk or in one of the audit's places. */
bool pfmt_subject_exists(const pfmt_subject *subject, const char *name);

/* Opens a file of the scope. A missing file fails as malformed. */
PFMT_MUST_CHECK pfmt_status pfmt_subject_open(pfmt_input *input, const pfmt_subject *subject,
                                              const char *name);

/* Like pfmt_subject_open, for a relative path that is written in the subject. */
PFMT_MUST_CHECK pfmt_status pfmt_subject_open_relative(pfmt_input *input,
                                                       const pfmt_subject *subject,
                                                       const char *relative);

/* Runs a check on a file inside the subject. `scope` holds that file's siblings. */
PFMT_MUST_CHECK pfmt_status pfmt_subject_check_member(const pfmt_subject *outer, pfmt_scope *scope,
                                                      const pfmt_tree_entry *file,
                                                      pfmt_check_function *check);

/*
 * Nested files share one expansion budget. Call `lend` before using a spill, and `take` afterwards
 * to record what the spill used.
 */
void pfmt_subject_lend_budget(const pfmt_subject *subject, pfmt_spill *spill);
void pfmt_subject_take_budget(const pfmt_subject *subject, const pfmt_spill *spill);

#endif
