/* The one table of rules, for audits, repositories and diffs. docs/audit.md explains them. */
#ifndef PFMT_MODEL_RULES_RULES_H
#define PFMT_MODEL_RULES_RULES_H

#include "core/base/json.h"

#include <pfmt/audit.h>

typedef enum {
    PFMT_IMPORT_SAFE,
    PFMT_IMPORT_ALLOWED, /* by the policy */
    PFMT_IMPORT_UNKNOWN,
    PFMT_IMPORT_DANGEROUS,
} pfmt_import_class;

/* Such as "dangerous". */
const char *pfmt_import_class_name(pfmt_import_class kind);

typedef enum {
    PFMT_RULE_DANGEROUS_IMPORT,
    PFMT_RULE_UNKNOWN_IMPORT,
    PFMT_RULE_REMOTE_CODE,
    PFMT_RULE_DANGEROUS_OPERATOR,
    PFMT_RULE_CUSTOM_OPERATOR,
    PFMT_RULE_UNSAFE_TEMPLATE,
    PFMT_RULE_SOURCE_CODE,
    PFMT_RULE_OUTSIDE_PATH,
    PFMT_RULE_OUTSIDE_LINK,
    PFMT_RULE_SECRET,

    PFMT_RULE_MALFORMED,
    PFMT_RULE_TRUNCATED,
    PFMT_RULE_OVERLAP,
    PFMT_RULE_DUPLICATE_NAME,
    PFMT_RULE_STRAY_BYTES,
    PFMT_RULE_UNUSED_DATA,
    PFMT_RULE_MISSING_SHARD,
    PFMT_RULE_BAD_CHECKSUM,
    PFMT_RULE_OVER_LIMIT,

    PFMT_RULE_NAN,
    PFMT_RULE_INFINITY,
    PFMT_RULE_HUGE_VALUE,
    PFMT_RULE_OUTLIER,
    PFMT_RULE_VANISHED_VALUE,
    PFMT_RULE_NEGATIVE_VARIANCE,
    PFMT_RULE_ZEROED_RUN,
    PFMT_RULE_ZEROED_ROWS,
    PFMT_RULE_NOT_WEIGHTS,
    PFMT_RULE_WEIGHTS_UNSEEN,

    PFMT_RULE_SIGNER,
    PFMT_RULE_ALLOWED,
    PFMT_RULE_UNTRUSTED,
    PFMT_RULE_REVOKED,
    PFMT_RULE_STALE,
    PFMT_RULE_UNEXPECTED,
    PFMT_RULE_UNAPPROVED,
    PFMT_RULE_EXPIRED,
    PFMT_RULE_TAMPERED,
    PFMT_RULE_UNREPAIRABLE,
    PFMT_RULE_DAMAGED,
    PFMT_RULE_WRONG_SHA256,
    PFMT_RULE_SIGNED_FILES,
    PFMT_RULE_SIGNATURE_MISSING,
    PFMT_RULE_SIGNATURE_UNCHECKED,

    PFMT_RULE_LFS_POINTER,
    PFMT_RULE_ABSENT,
    PFMT_RULE_UNKNOWN_FORMAT,
    PFMT_RULE_UNSUPPORTED,
    PFMT_RULE_UNREADABLE,

    /* Only the gate before signing applies this one. */
    PFMT_RULE_BEING_WRITTEN,

    /* The rules of a repository, which `check` applies. */
    PFMT_RULE_UNSIGNED,
    PFMT_RULE_FORBIDDEN_FORMAT,
    PFMT_RULE_TOO_LARGE,
    PFMT_RULE_LINK,
    PFMT_RULE_DOWNGRADE,
    PFMT_RULE_POLICY_CHANGED,
    PFMT_RULE_POLICY_INVALID,
    PFMT_RULE_MISSING_HISTORY,
    PFMT_RULE_TENSOR_CHANGES,

    /* The findings of `diff`, in the order of pfmt_change_kind. */
    PFMT_RULE_CHANGED_KCR,
    PFMT_RULE_CHANGED_QUANTIZATION,
    PFMT_RULE_CHANGED_RETYPED,
    PFMT_RULE_CHANGED_SPARSE,
    PFMT_RULE_CHANGED_STRUCTURED,
    PFMT_RULE_CHANGED_CONTINUOUS,
    PFMT_RULE_CHANGED_HIDDEN,
    PFMT_RULE_CHANGED_RESHAPED,
    PFMT_RULE_CHANGED_ADDED,
    PFMT_RULE_CHANGED_REMOVED,
    PFMT_RULE_CHANGED_CONTENT,

    PFMT_RULE_COUNT,
} pfmt_rule_number;

/* The rule under which a failure to read a file is reported. */
pfmt_rule_number pfmt_rule_number_for(const pfmt_error *error);

/* The severity of each rule under a policy's "audit.rules", which may be NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_rules_adjust(pfmt_severity severities[PFMT_RULE_COUNT],
                                              json_t *wanted, pfmt_error *error);

#endif
