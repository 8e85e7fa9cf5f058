/* Whether a downloaded checkpoint is fit to load. Nothing in it is executed, and no key is needed.
 */
#ifndef PFMT_AUDIT_H
#define PFMT_AUDIT_H

#include <pfmt/bundle.h>
#include <pfmt/reader.h>

PFMT_BEGIN_DECLS

#define PFMT_NOWHERE UINT64_MAX

typedef struct pfmt_audit pfmt_audit;

typedef enum pfmt_severity {
    PFMT_SEVERITY_NOTE,
    PFMT_SEVERITY_WARNING,
    PFMT_SEVERITY_ERROR, /* only these keep a file from being clean */
} pfmt_severity;

/* Of several, the later one counts. */
typedef enum pfmt_verdict {
    PFMT_VERDICT_SKIPPED, /* it is neither a model nor a model's config: a README, say */
    PFMT_VERDICT_CLEAN,
    PFMT_VERDICT_REPAIRABLE,
    PFMT_VERDICT_NOT_CHECKED,
    PFMT_VERDICT_REFUSED,
    PFMT_VERDICT_ERROR, /* it could not be read */
} pfmt_verdict;

typedef struct pfmt_rule {
    const char *id; /* it never changes */
    pfmt_severity severity;
    pfmt_verdict verdict; /* of a file with an error of this rule */
    bool adjustable;      /* whether a policy can give it another severity */
    const char *summary;
    const char *next_step;
} pfmt_rule;

/* Here and below, strings can quote the input, and need not be UTF-8. */
typedef struct pfmt_finding {
    const pfmt_rule *rule;
    pfmt_severity severity;
    const char *member; /* its path within archives or a .pdm, or NULL */
    const char *tensor; /* or NULL */
    uint64_t element;   /* of the tensor, in row-major order; or PFMT_NOWHERE */
    uint64_t offset;    /* in the file or the member; or PFMT_NOWHERE */
    const char *message;
    const char *next_step;
} pfmt_finding;

typedef struct pfmt_file_report {
    const char *path;
    const char *format; /* see docs/audit.md */
    uint64_t size;
    pfmt_verdict verdict;
    bool holds_model;
    size_t tensor_count;
    size_t examined_count;     /* the tensors whose values were looked at */
    size_t omitted_count;      /* findings past the limit; the verdict takes them in */
    const pfmt_reader *reader; /* of a .pdm, to describe it and its damage; otherwise NULL */
} pfmt_file_report;

typedef struct pfmt_audit_options {
    size_t struct_size;
    const pfmt_policy *policy; /* it must outlive the audit; without one, no signer is trusted */

    /* Whose signature each path must have, in any way that bundle.h knows; or NULL. */
    const pfmt_bundle_options *signature;

    /* Each path must be signed, and only its signatures are listed and examined. */
    bool only_signatures;

    /*
     * For files of all kinds, as in a source tree: one that neither its content nor its name marks
     * as a model is skipped, where it would otherwise be "not checked".
     */
    bool only_models;

    bool histograms; /* gather the values of tensors, for a report with pictures */
} pfmt_audit_options;

PFMT_MUST_CHECK pfmt_status pfmt_audit_new(pfmt_audit **out, const pfmt_audit_options *options,
                                           const pfmt_runtime *runtime, pfmt_error *error);
void pfmt_audit_free(pfmt_audit *audit);

/*
 * Lists a file, an index with its shards, or all that is below a folder. What cannot be read is
 * listed too, and gets a finding. Add all before examining any. With `remote`, the place may be a
 * reference.
 */
PFMT_MUST_CHECK pfmt_status pfmt_audit_add(pfmt_audit *audit, const char *place,
                                           const struct pfmt_remote_options *remote,
                                           pfmt_error *error);

/* The listed files, each once. NULL past the last. */
const char *pfmt_audit_path(const pfmt_audit *audit, size_t index);

/*
 * Audits one of them, in any order. `sha256` is what it should hash to, in hexadecimal, or NULL.
 * Whatever is wrong with the file is a finding, and no failure. The report lasts until the next.
 */
PFMT_MUST_CHECK pfmt_status pfmt_audit_examine(const pfmt_file_report **report, pfmt_audit *audit,
                                               size_t index, const char *sha256, pfmt_error *error);

/* The findings of the latest report. NULL past the last. */
const pfmt_finding *pfmt_audit_finding(const pfmt_audit *audit, size_t index);

/* Whether a path is named like a model's weights; or like its config, or an index of shards. */
bool pfmt_is_model_name(const char *path);
bool pfmt_is_config_name(const char *path);

/* The rules of audits, repositories and diffs, with NULL past the last; and a rule by its id. */
const pfmt_rule *pfmt_rule_at(size_t index);
const pfmt_rule *pfmt_rule_find(const char *id);

/* The code with which the program exits for a verdict; 0 for "skipped" and "clean". */
int pfmt_verdict_exit_code(pfmt_verdict verdict);

/* Such as "warning" and "not-checked". */
const char *pfmt_severity_name(pfmt_severity severity);
const char *pfmt_verdict_name(pfmt_verdict verdict);

PFMT_END_DECLS

#endif
