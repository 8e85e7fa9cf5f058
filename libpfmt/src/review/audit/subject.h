/*
 * A subject is one file under audit, on disk or within another file. It leads to the file's
 * neighbours and to the report. Each check of the audit takes a subject, and a failure that the
 * check returns becomes a finding about that subject.
 */
#ifndef PFMT_REVIEW_AUDIT_SUBJECT_H
#define PFMT_REVIEW_AUDIT_SUBJECT_H

#include "core/base/name_set.h"
#include "keys/dsse.h"
#include "model/formats/auditor.h"
#include "model/source/tree.h"
#include "review/audit/file_audit.h"
#include "review/audit/listing.h"

/* Files that can name each other: those that were listed, or those of one archive or .pdm. */
typedef struct {
    const pfmt_tree *tree;    /* NULL for those that were listed */
    pfmt_name_set data_files; /* that its ONNX models name; they are sought when first needed */
    bool knows_data_files;
    bool is_stream; /* it is the content of one compressed file */
} pfmt_scope;

/* Opens a listed file that does not lie under its path. Leaves `input` closed if there is none. */
typedef pfmt_status pfmt_audit_opener(pfmt_input *input, void *context, const char *path,
                                      pfmt_error *error);

struct pfmt_audit {
    pfmt_audit_options options;
    pfmt_audit_opener *opener; /* NULL for files on disk */
    void *opener_context;
    pfmt_severity severities[PFMT_RULE_COUNT];
    const json_t *allowed_imports;
    pfmt_ecdsa_key *public_key; /* or NULL */
    pfmt_job job;
    pfmt_listing listing;
    pfmt_scope scope;

    /* Of the latest file. */
    pfmt_input input;
    pfmt_file_audit report;
    uint64_t expanded_size; /* all that is within it draws on one budget */
};

typedef struct {
    pfmt_audit *audit;
    pfmt_scope *scope;
    const pfmt_input *input;
    const char *name;   /* in its scope */
    const char *member; /* NULL for a listed file */
    unsigned depth;     /* of archives around it */
    bool is_signed;     /* it lies in a .pdm whose weights are trusted */
    pfmt_error *error;
} pfmt_subject;

PFMT_PRINTF(4, 5)
void pfmt_subject_add_finding(const pfmt_subject *subject, pfmt_rule_number rule,
                              pfmt_position position, const char *format, ...);

/* Whether a failure ends the whole audit, and is no fault of the file. */
static inline bool pfmt_is_fatal(pfmt_status status)
{
    return status == PFMT_ERR_MEMORY || status == PFMT_ERR_CANCELLED;
}

/* Makes a finding of any other failure, which is in subject->error, so that the audit goes on. */
PFMT_MUST_CHECK pfmt_status pfmt_subject_report_failure(const pfmt_subject *subject,
                                                        pfmt_status status);

/* Says what the subject is. A model or a config is clean from then on, until something is found. */
typedef enum {
    PFMT_IS_OTHER,
    PFMT_IS_CONFIG,
    PFMT_IS_MODEL,
} pfmt_role;

void pfmt_subject_identify(const pfmt_subject *subject, const char *format, pfmt_role role);

/* The name in the scope of a path that the subject spells. It must stay in the subject's folder. */
PFMT_MUST_CHECK pfmt_status pfmt_subject_resolve(char **out, const pfmt_subject *subject,
                                                 const char *relative);

/* Adds the names in the scope of the files that the subject refers to. It fails only fatally. */
PFMT_MUST_CHECK pfmt_status pfmt_subject_list_companions(pfmt_name_set *names,
                                                         const pfmt_subject *subject);

/* The names in the scope; NULL past the last. */
const char *pfmt_subject_sibling(const pfmt_subject *subject, size_t index);

/* Opens a file of the scope. A missing file fails as malformed. */
PFMT_MUST_CHECK pfmt_status pfmt_subject_open(pfmt_input *input, const pfmt_subject *subject,
                                              const char *name);

/* The same for a path as the subject spells it. */
PFMT_MUST_CHECK pfmt_status pfmt_subject_open_relative(pfmt_input *input,
                                                       const pfmt_subject *subject,
                                                       const char *relative);

/* A check of one file. */
typedef pfmt_status pfmt_check_function(const pfmt_subject *subject);

/* Runs a check on a file within the subject. `scope` holds the neighbours of that file. */
PFMT_MUST_CHECK pfmt_status pfmt_subject_check_member(const pfmt_subject *outer, pfmt_scope *scope,
                                                      const pfmt_tree_entry *file,
                                                      pfmt_check_function *check);

/* Lends the file's budget to a spill, and takes back what is left of it. */
void pfmt_subject_lend_budget(const pfmt_subject *subject, pfmt_spill *spill);
void pfmt_subject_take_budget(const pfmt_subject *subject, const pfmt_spill *spill);

#endif
