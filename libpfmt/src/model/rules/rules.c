#include "model/rules/rules.h"

#define ADJUSTABLE(severity) PFMT_SEVERITY_##severity, PFMT_VERDICT_REFUSED, true
#define FIXED(verdict) PFMT_SEVERITY_ERROR, PFMT_VERDICT_##verdict, false
#define FIXED_WARNING PFMT_SEVERITY_WARNING, PFMT_VERDICT_REFUSED, false

#define MEANT "check that this change was meant"
#define AGAIN "replace it with a sound copy: download, copy or save it again"
#define COMPARE "compare it with another copy, using `pfmt diff`"
#define NEWER "get a current file from its publisher"

static const pfmt_rule rules[PFMT_RULE_COUNT] = {
    [PFMT_RULE_DANGEROUS_IMPORT] =
        {"dangerous-import", FIXED(REFUSED),
         "A pickle or a config imports something that can run code, or reach files or the network.",
         "do not load it; ask its author for a copy without that import"},
    [PFMT_RULE_UNKNOWN_IMPORT] =
        {"unknown-import", ADJUSTABLE(ERROR),
         "A pickle or a config imports something that is not known to be safe.",
         "if you trust that code, add the name to audit.allow_imports in your policy; `pfmt audit "
         "--suggest-policy` lists such names"},
    [PFMT_RULE_REMOTE_CODE] =
        {"remote-code", ADJUSTABLE(ERROR),
         "A config asks loaders to run code that comes with the model, or from elsewhere.",
         "read the code that it names; if you trust that, lower this rule in your policy"},
    [PFMT_RULE_DANGEROUS_OPERATOR] =
        {"dangerous-operator", ADJUSTABLE(ERROR),
         "A model's graph has an operator that runs code, or reaches files or the network.",
         "do not run it; ask its publisher for an export without that operator"},
    [PFMT_RULE_CUSTOM_OPERATOR] =
        {"custom-operator", ADJUSTABLE(ERROR),
         "A model needs an operator or a library that is not its runtime's own.",
         "if you trust the code that provides it, lower this rule in your policy"},
    [PFMT_RULE_UNSAFE_TEMPLATE] =
        {"unsafe-template", ADJUSTABLE(ERROR),
         "A chat template reaches for Python's internals, or for other files.",
         "do not render it; read it, and replace it with a template that you trust"},
    [PFMT_RULE_SOURCE_CODE] = {"source-code", ADJUSTABLE(NOTE),
                               "The model comes with Python code, which an audit does not read.",
                               "read it before you import or run it"},
    [PFMT_RULE_OUTSIDE_PATH] =
        {"outside-path", FIXED(REFUSED), "A path in a model or an archive leads out of its folder.",
         "do not load or extract it; ask its publisher for a self-contained copy"},
    [PFMT_RULE_OUTSIDE_LINK] = {"outside-link", ADJUSTABLE(WARNING),
                                "A symbolic link leads out of the folder.",
                                "check that it leads where you expect"},
    [PFMT_RULE_SECRET] = {"secret", ADJUSTABLE(ERROR),
                          "A file holds a private key, a token or a password.",
                          "remove it; if it was ever published, have its owner revoke it"},

    [PFMT_RULE_MALFORMED] = {"malformed", FIXED(REFUSED),
                             "The file breaks the rules of its format.", AGAIN},
    [PFMT_RULE_TRUNCATED] = {"truncated", FIXED(REFUSED), "The file ends too early.", AGAIN},
    [PFMT_RULE_OVERLAP] = {"overlap", FIXED(REFUSED), "Two tensors share some of their bytes.",
                           AGAIN},
    [PFMT_RULE_DUPLICATE_NAME] =
        {"duplicate-name", FIXED(REFUSED),
         "Two tensors or members have one name, so that loaders can differ on which counts.",
         "do not load it; ask its publisher for a file without the duplicate"},
    [PFMT_RULE_STRAY_BYTES] = {"stray-bytes", FIXED(REFUSED),
                               "The file has bytes where its format allows none.", AGAIN},
    [PFMT_RULE_UNUSED_DATA] =
        {"unused-data", ADJUSTABLE(WARNING),
         "Stored data belongs to no tensor, as it does after saving a slice.",
         "if you publish it, save copies of the tensors, so that nothing else travels along"},
    [PFMT_RULE_MISSING_SHARD] =
        {"missing-shard", FIXED(REFUSED),
         "A shard or a data file of the model is missing, or lacks a tensor.",
         "download or copy the whole model again"},
    [PFMT_RULE_BAD_CHECKSUM] = {"bad-checksum", FIXED(REFUSED),
                                "A zip or a compressed file does not match its checksum.", AGAIN},
    [PFMT_RULE_OVER_LIMIT] = {"over-limit", FIXED(REFUSED),
                              "The file is larger or deeper than a stated limit.",
                              "if it is meant to be so, split or extract it, and audit the parts"},

    [PFMT_RULE_NAN] = {"nan", ADJUSTABLE(ERROR), "A tensor holds NaN.", COMPARE},
    [PFMT_RULE_INFINITY] = {"infinity", ADJUSTABLE(ERROR),
                            "A tensor that is no mask holds an infinity.", COMPARE},
    [PFMT_RULE_HUGE_VALUE] =
        {"huge-value", ADJUSTABLE(ERROR),
         "A weight is as far above the rest as a flipped exponent bit leaves one.", COMPARE},
    [PFMT_RULE_OUTLIER] = {"outlier", ADJUSTABLE(WARNING),
                           "A weight is far above the rest, though training can do that too.",
                           COMPARE},
    [PFMT_RULE_VANISHED_VALUE] =
        {"vanished-value", ADJUSTABLE(WARNING),
         "A weight is as far below the rest as a flipped exponent bit leaves one.", COMPARE},
    [PFMT_RULE_NEGATIVE_VARIANCE] = {"negative-variance", ADJUSTABLE(ERROR),
                                     "A running variance is negative.", COMPARE},
    [PFMT_RULE_ZEROED_RUN] =
        {"zeroed-run", ADJUSTABLE(ERROR),
         "A run of zeros cuts across the rows of a dense tensor, as a hole in a file does.", AGAIN},
    [PFMT_RULE_ZEROED_ROWS] = {"zeroed-rows", ADJUSTABLE(WARNING),
                               "Parts of a dense tensor are zero, as after padding or pruning.",
                               COMPARE},
    [PFMT_RULE_NOT_WEIGHTS] =
        {"not-weights", ADJUSTABLE(NOTE),
         "A tensor that is not taken for weights holds values that would be errors in weights.",
         "if it is weights, " COMPARE},
    [PFMT_RULE_WEIGHTS_UNSEEN] =
        {"weights-unseen", ADJUSTABLE(NOTE),
         "Some values are stored in a way that an audit does not look into.",
         "compare the file's SHA-256 with the publisher's"},

    [PFMT_RULE_SIGNER] = {"signer", PFMT_SEVERITY_NOTE, PFMT_VERDICT_CLEAN, false,
                          "The file is signed by a signer that the policy trusts.",
                          "check that this is the publisher that you expect"},
    [PFMT_RULE_ALLOWED] = {"allowed", ADJUSTABLE(WARNING),
                           "The signer let a rule through with --allow.",
                           "read that rule's findings, and ask the publisher why"},
    [PFMT_RULE_UNTRUSTED] =
        {"untrusted", FIXED(REFUSED), "The file's signer is not in the policy.",
         "get the publisher's `pfmt key export` by a way that you trust, and add it to the policy"},
    [PFMT_RULE_REVOKED] = {"revoked", FIXED(REFUSED),
                           "The file, its signer or its key's version is revoked.", NEWER},
    [PFMT_RULE_STALE] =
        {"stale", FIXED(REFUSED),
         "The file's key version or release is below the least that the policy takes.", NEWER},
    [PFMT_RULE_UNEXPECTED] = {"unexpected", FIXED(REFUSED),
                              "The file has another name or deployment than the policy expects.",
                              "check where it came from"},
    [PFMT_RULE_UNAPPROVED] = {"unapproved", FIXED(REFUSED),
                              "The file lacks attestations that the policy requires.",
                              "have it approved with `pfmt attest`"},
    [PFMT_RULE_EXPIRED] = {"expired", FIXED(REFUSED), "The file has expired, or the policy has.",
                           NEWER},
    [PFMT_RULE_TAMPERED] = {"tampered", FIXED(REFUSED), "The file was changed after it was signed.",
                            "do not use this file; get it again from its publisher"},
    [PFMT_RULE_UNREPAIRABLE] = {"unrepairable", FIXED(REFUSED),
                                "The file has more damage than its code can undo.",
                                "download the file again, or restore it from a backup"},
    [PFMT_RULE_DAMAGED] = {"damaged", FIXED(REPAIRABLE),
                           "The file is damaged, and can be repaired.",
                           "restore it with `pfmt repair`"},
    [PFMT_RULE_WRONG_SHA256] =
        {"wrong-sha256", FIXED(REFUSED), "The file's SHA-256 is not the expected one.",
         "download it again, and check that the digest is for this very file and revision"},

    [PFMT_RULE_SIGNED_FILES] =
        {"signed-files-differ", FIXED(REFUSED),
         "A file was changed, added or removed after the model was signed.",
         "do not load it; download the whole model again, into an empty folder"},
    [PFMT_RULE_SIGNATURE_MISSING] =
        {"signature-missing", FIXED(REFUSED), "A signature is required, but there is none.",
         "download the signature too, and audit the folder that holds it; if the signature lies "
         "inside an archive or a .pdm, unpack that first"},
    [PFMT_RULE_SIGNATURE_UNCHECKED] =
        {"signature-unchecked", PFMT_SEVERITY_ERROR, PFMT_VERDICT_NOT_CHECKED, true,
         "A signature comes along, but nothing says who should have made it.",
         "name the publisher with --identity, --certificate-chain or --public-key, or in your "
         "policy"},

    [PFMT_RULE_LFS_POINTER] = {"lfs-pointer", FIXED(NOT_CHECKED),
                               "A Git LFS pointer stands in for the content.",
                               "fetch the content with `git lfs pull`"},
    [PFMT_RULE_ABSENT] =
        {"absent", FIXED(NOT_CHECKED),
         "The content is not there: the file is empty, or a web page, or was never fetched.",
         AGAIN},
    [PFMT_RULE_UNKNOWN_FORMAT] =
        {"unknown-format", FIXED(NOT_CHECKED), "The file's format is not one that pfmt reads.",
         "check it with a tool for its format; if it holds weights, convert them to safetensors"},
    [PFMT_RULE_UNSUPPORTED] =
        {"unsupported", FIXED(NOT_CHECKED),
         "The file uses a version or a feature that pfmt cannot check.",
         "save it again with a current version of its library; a newer pfmt may read it as it is"},
    [PFMT_RULE_UNREADABLE] = {"unreadable", FIXED(ERROR), "The file could not be read.",
                              "check the path, the permissions and the disk"},

    [PFMT_RULE_BEING_WRITTEN] = {"being-written", FIXED(REFUSED),
                                 "A program has a file open for writing that is to be signed.",
                                 "wait until that program has closed it"},

    [PFMT_RULE_UNSIGNED] =
        {"unsigned", FIXED(REFUSED), "The file must be a signed .pdm or be sealed, and is neither.",
         "commit what `pfmt harden` or `pfmt pack` makes of it, or its seal from `pfmt seal`"},
    [PFMT_RULE_FORBIDDEN_FORMAT] = {"forbidden-format", FIXED(REFUSED),
                                    "The policy does not allow the model's format.",
                                    "convert it to one of the policy's repository.formats"},
    [PFMT_RULE_TOO_LARGE] =
        {"too-large", FIXED(REFUSED), "The model is larger than the policy allows.",
         "track it with `git lfs track` if it is not, or publish it with `pfmt push`"},
    [PFMT_RULE_LINK] =
        {"link", FIXED(NOT_CHECKED), "A link or a submodule stands where a model would.",
         "commit the file itself, or list the path in the policy's repository.ignore"},
    [PFMT_RULE_DOWNGRADE] =
        {"downgrade", FIXED(REFUSED),
         "A model has a lower key version or release than the one that it replaces.",
         "move it to the key's newest version with `pfmt rekey`"},
    [PFMT_RULE_POLICY_CHANGED] =
        {"policy-changed", FIXED_WARNING, "The change alters the policy.",
         "have an owner review it; what it newly allows counts only once it is merged"},
    [PFMT_RULE_POLICY_INVALID] = {"policy-invalid", FIXED(REFUSED),
                                  "The change leaves a policy that does not load.", "correct it"},
    [PFMT_RULE_MISSING_HISTORY] = {"missing-history", FIXED(NOT_CHECKED),
                                   "Some commits of the range are not here.",
                                   "fetch them with `git fetch --unshallow`"},
    [PFMT_RULE_TENSOR_CHANGES] = {"tensor-changes", PFMT_SEVERITY_NOTE, PFMT_VERDICT_REFUSED, false,
                                  "How the tensors of a changed model differ from the base's.",
                                  "`pfmt diff` of the two versions lists every change"},

    [PFMT_RULE_CHANGED_KCR] = {"changed-kcr", FIXED_WARNING,
                               "A tensor has the same values in another layout.", MEANT},
    [PFMT_RULE_CHANGED_QUANTIZATION] = {"changed-quantization", FIXED_WARNING,
                                        "A tensor was only rounded.", MEANT},
    [PFMT_RULE_CHANGED_RETYPED] = {"changed-retyped", FIXED_WARNING, "A tensor has another type.",
                                   MEANT},
    [PFMT_RULE_CHANGED_SPARSE] = {"changed-sparse", FIXED(REFUSED),
                                  "A few elements of a tensor changed.", MEANT},
    [PFMT_RULE_CHANGED_STRUCTURED] = {"changed-structured", FIXED(REFUSED),
                                      "Whole channels of a tensor changed.", MEANT},
    [PFMT_RULE_CHANGED_CONTINUOUS] = {"changed-continuous", FIXED(REFUSED),
                                      "Elements all over a tensor changed.", MEANT},
    [PFMT_RULE_CHANGED_HIDDEN] =
        {"changed-hidden", FIXED(REFUSED),
         "A tensor has another layout, and the key to undo that is lacking.",
         "pass the key that hardened it, with --key"},
    [PFMT_RULE_CHANGED_RESHAPED] = {"changed-reshaped", FIXED(REFUSED),
                                    "A tensor has another shape.", MEANT},
    [PFMT_RULE_CHANGED_ADDED] = {"changed-added", FIXED(REFUSED), "A tensor was added.", MEANT},
    [PFMT_RULE_CHANGED_REMOVED] = {"changed-removed", FIXED(REFUSED), "A tensor was removed.",
                                   MEANT},
    [PFMT_RULE_CHANGED_CONTENT] = {"changed-content", FIXED(REFUSED),
                                   "A file or a setting was changed, added or removed.", MEANT},
};

const pfmt_rule *pfmt_rule_at(size_t index)
{
    return index < PFMT_RULE_COUNT ? &rules[index] : NULL;
}

const pfmt_rule *pfmt_rule_find(const char *id)
{
    for (const pfmt_rule *rule = rules; rule < rules + PFMT_RULE_COUNT; rule++)
        if (strcmp(rule->id, id) == 0)
            return rule;
    return NULL;
}

pfmt_rule_number pfmt_rule_number_for(const pfmt_error *error)
{
    static const pfmt_rule_number by_flaw[] = {
        [PFMT_FLAW_OTHER] = PFMT_RULE_MALFORMED,
        [PFMT_FLAW_TRUNCATED] = PFMT_RULE_TRUNCATED,
        [PFMT_FLAW_OVERLAP] = PFMT_RULE_OVERLAP,
        [PFMT_FLAW_DUPLICATE_NAME] = PFMT_RULE_DUPLICATE_NAME,
        [PFMT_FLAW_STRAY_BYTES] = PFMT_RULE_STRAY_BYTES,
        [PFMT_FLAW_MISSING_FILE] = PFMT_RULE_MISSING_SHARD,
        [PFMT_FLAW_OUTSIDE_PATH] = PFMT_RULE_OUTSIDE_PATH,
        [PFMT_FLAW_CHECKSUM] = PFMT_RULE_BAD_CHECKSUM,
    };
    switch (error->status) {
    case PFMT_ERR_MALFORMED:
        return error->flaw < PFMT_COUNT_OF(by_flaw) ? by_flaw[error->flaw] : PFMT_RULE_MALFORMED;
    case PFMT_ERR_ABSENT:
        return error->flaw == PFMT_FLAW_LFS_POINTER ? PFMT_RULE_LFS_POINTER : PFMT_RULE_ABSENT;
    case PFMT_ERR_LIMIT:
        return PFMT_RULE_OVER_LIMIT;
    default:
        break;
    }
    /* The other classes of refusal have rules of the same names. */
    const pfmt_rule *rule = pfmt_rule_find(pfmt_status_name(error->status));
    return rule ? (pfmt_rule_number)(rule - rules) : PFMT_RULE_UNREADABLE;
}

static pfmt_status adjust(pfmt_severity *severities, const char *id, const char *name,
                          pfmt_error *error)
{
    const pfmt_rule *rule = pfmt_rule_find(id);
    if (!rule || !rule->adjustable)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "`pfmt audit --rules` lists the rules",
                              "the policy's audit.rules names \"%.100s\", which %s", id,
                              rule ? "cannot be adjusted" : "is no rule");
    const ptrdiff_t number = rule - rules;
    for (severities[number] = 0; severities[number] <= PFMT_SEVERITY_ERROR; severities[number]++)
        if (strcmp(pfmt_severity_name(severities[number]), name) == 0)
            return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_USAGE, "correct the policy",
                          "the policy's audit.rules.%s must be \"note\", \"warning\" or \"error\"",
                          id);
}

pfmt_status pfmt_rules_adjust(pfmt_severity severities[PFMT_RULE_COUNT], json_t *wanted,
                              pfmt_error *error)
{
    const char *id;
    json_t *name;
    for (size_t number = 0; number < PFMT_RULE_COUNT; number++)
        severities[number] = rules[number].severity;
    json_object_foreach (wanted, id, name)
        PFMT_TRY(adjust(severities, id, json_string_value(name), error));
    return PFMT_OK;
}

const char *pfmt_severity_name(pfmt_severity severity)
{
    static const char *const names[] = {"note", "warning", "error"};
    return severity < PFMT_COUNT_OF(names) ? names[severity] : NULL;
}

const char *pfmt_verdict_name(pfmt_verdict verdict)
{
    static const char *const names[] = {"skipped",     "clean",   "repairable",
                                        "not-checked", "refused", "error"};
    return verdict < PFMT_COUNT_OF(names) ? names[verdict] : NULL;
}

int pfmt_verdict_exit_code(pfmt_verdict verdict)
{
    static const int codes[] = {[PFMT_VERDICT_REFUSED] = 1,
                                [PFMT_VERDICT_ERROR] = 2,
                                [PFMT_VERDICT_REPAIRABLE] = 3,
                                [PFMT_VERDICT_NOT_CHECKED] = 4};
    return codes[verdict < PFMT_COUNT_OF(codes) ? verdict : PFMT_VERDICT_ERROR];
}

const char *pfmt_import_class_name(pfmt_import_class kind)
{
    static const char *const names[] = {"safe", "allowed", "unknown", "dangerous"};
    return kind < PFMT_COUNT_OF(names) ? names[kind] : NULL;
}
