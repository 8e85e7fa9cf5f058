#include "review/audit/pickles.h"

#include "model/formats/base/word_list.h"
#include "model/formats/pickle/pickle_arrays.h"
#include "review/audit/imports.h"
#include "review/audit/inner_pickles.h"
#include "review/audit/weights.h"

#include <inttypes.h>
#include <stdio.h>

/* A module is a file, and one of the standard library has hyphens in its name. */
#define NAME_LETTERS PFMT_IDENTIFIER_LETTERS ".-"

/* torch.load reads this many pickles from its older format, and then a storage's length. */
#define TORCH_PICKLE_COUNT 5
#define TORCH_LENGTH_SIZE 8

typedef struct {
    pfmt_pickle_scan scan;
    pfmt_pickle_calls calls; /* empty after a plain scan */
    size_t complete_count;
    uint64_t end;       /* where the last complete pickle ends */
    pfmt_status status; /* the result of scanning the pickle after `end` */
    pfmt_error error;
} scan_result;

/* With `arrays`, the pickles are read as joblib reads them, and their weights are listed there. */
static void scan_all(scan_result *found, const pfmt_subject *subject, pfmt_pickle_search search,
                     pfmt_checkpoint *arrays)
{
    pfmt_stream *stream = malloc(sizeof *stream);
    found->end = search.offset;
    found->scan.is_inner = search.likelihood == PFMT_PICKLE_INNER;
    found->status = stream ? PFMT_OK : pfmt_fail_memory(&found->error);
    if (stream) {
        stream->input = subject->input;
        stream->held = (pfmt_extent){0, 0};
    }
    while (found->status == PFMT_OK &&
           (search.count ? found->complete_count < search.count
                         : found->complete_count == 0 || found->end < subject->input->size)) {
        pfmt_job *job = &subject->audit->job;
        found->scan.may_share_memo = found->scan.import_count > 0;
        found->status = arrays ? pfmt_pickle_scan_arrays(&found->scan, &found->calls, arrays,
                                                         stream, &found->end, job, &found->error)
                               : pfmt_pickle_scan_one(&found->scan, stream, &found->end, NULL, job,
                                                      &found->error);
        found->complete_count += found->status == PFMT_OK;
    }
    free(stream);
}

static bool has_dangerous_import(const pfmt_pickle_scan *scan)
{
    const char *reason;
    for (size_t index = 0; index < scan->import_count; index++)
        if (pfmt_import_classify(&reason, &scan->imports[index], scan, NULL) ==
            PFMT_IMPORT_DANGEROUS)
            return true;
    return false;
}

/*
 * An unpickler stops at a module that does not exist, so an unknown name needs more evidence than a
 * dangerous one. A list of words can spell a call of one import with another, and an id in text can
 * end anywhere, as in the middle of a zip's member.
 */
static bool does_something(const scan_result *found)
{
    return (found->scan.passes_values && !found->scan.needs_own_loader) ||
           ((found->scan.calls || found->complete_count > 0) && has_dangerous_import(&found->scan));
}

/*
 * Decides whether the bytes count as pickles. Parsing alone proves little: any text that starts
 * with "c" reads as an import, and a few random bytes can form a complete pickle.
 */
static bool counts_as_pickle(const scan_result *found, pfmt_pickle_likelihood likelihood,
                             uint64_t size)
{
    const pfmt_pickle_import *first = found->scan.imports;
    const bool imports =
        first && (first->route == PFMT_IMPORT_COMPUTED ||
                  (*first->module && !first->module[strspn(first->module, NAME_LETTERS)]));
    const bool fills_file = found->complete_count > 0 && found->end == size;
    if (likelihood == PFMT_PICKLE_UNLIKELY || likelihood == PFMT_PICKLE_INCIDENTAL)
        return found->scan.is_ambiguous || (imports && (fills_file || does_something(found)));
    return likelihood == PFMT_PICKLE_CERTAIN || found->scan.is_ambiguous || imports || fills_file;
}

/* A name can be safe in one place and not in another, so each verdict on it counts. */
static bool is_listed(const pfmt_subject *subject, pfmt_import import)
{
    const pfmt_file_audit *report = &subject->audit->report;
    for (size_t index = 0; index < report->import_count; index++)
        if (report->imports[index].kind == import.kind &&
            strcmp(report->imports[index].name, import.name) == 0)
            return true;
    return false;
}

static void add_import(const pfmt_subject *subject, pfmt_import import, const char *reason,
                       uint64_t offset)
{
    pfmt_file_audit_add_import(&subject->audit->report, import);
    if (import.kind == PFMT_IMPORT_DANGEROUS)
        pfmt_subject_add_finding(subject, PFMT_RULE_DANGEROUS_IMPORT, PFMT_AT_BYTE(offset),
                                 "it imports %s, which can %s", import.name, reason);
    else if (import.kind == PFMT_IMPORT_UNKNOWN)
        pfmt_subject_add_finding(subject, PFMT_RULE_UNKNOWN_IMPORT, PFMT_AT_BYTE(offset),
                                 "it imports %s, which is %s", import.name,
                                 reason ? reason : "not known to be safe");
}

/* `use` describes how the name is used, in a pickle's terms. With NULL it may be called. */
static bool examine_name(const pfmt_subject *subject, const char *path, const pfmt_pickle_scan *use,
                         bool only_dangerous)
{
    char parts[PFMT_MAX_IMPORT_SIZE + 1];
    const char *reason;
    const bool is_cut = snprintf(parts, sizeof parts, "%s", path) >= (int)sizeof parts;
    char *dot = strrchr(parts, '.');
    if (dot)
        *dot = '\0';
    const pfmt_pickle_import import = {PFMT_IMPORT_NAMED, parts, dot && !is_cut ? dot + 1 : "?"};
    const pfmt_import listed = {
        subject->member, path,
        pfmt_import_classify(&reason, &import, use, subject->audit->allowed_imports)};
    if (only_dangerous && listed.kind != PFMT_IMPORT_DANGEROUS)
        return false;
    if (!is_listed(subject, listed))
        add_import(subject, listed, reason, PFMT_NOWHERE);
    return true;
}

bool pfmt_examine_named_import(const pfmt_subject *subject, const char *path, bool only_dangerous)
{
    return examine_name(subject, path, NULL, only_dangerous);
}

void pfmt_examine_restored_class(const pfmt_subject *subject, const char *path, bool is_loose)
{
    examine_name(subject, path, &(pfmt_pickle_scan){.has_loose_scorer = is_loose}, false);
}

/* TorchScript's classes are defined in the zip's own code, which is checked by itself. */
static bool is_script_class(const pfmt_subject *subject, const pfmt_pickle_import *import)
{
    const pfmt_tree *tree = subject->scope->tree;
    char constants[PFMT_MAX_PATH_SIZE + 16];
    snprintf(constants, sizeof constants, "%.*s/constants.pkl", (int)strcspn(subject->name, "/"),
             subject->name);
    return tree && pfmt_word_list_has("__torch__ __torch__.* ", import->module) &&
           !strchr(import->name, '.') && pfmt_tree_find(tree, constants) &&
           (!pfmt_word_list_has("__torch__.torch.classes.* ", import->module) ||
            pfmt_word_list_has(
                "*.classes.quantized *.classes.rnn *.classes.xnnpack *.classes.mkldnn ",
                import->module));
}

static void report_import(const pfmt_subject *subject, const scan_result *found, size_t index,
                          pfmt_pickle_likelihood likelihood)
{
    const pfmt_pickle_scan *scan = &found->scan;
    const pfmt_pickle_import *import = &scan->imports[index];
    const char *reason = NULL;
    char name[2 * PFMT_MAX_IMPORT_SIZE + 8];
    if (import->route == PFMT_IMPORT_ATTRIBUTE)
        return;
    const pfmt_import_class kind =
        (import->route == PFMT_IMPORT_NAMED && is_script_class(subject, import)) ||
                pfmt_pickle_calls_cover(&found->calls, scan, import)
            ? PFMT_IMPORT_SAFE
            : pfmt_import_classify(&reason, import, scan, subject->audit->allowed_imports);
    snprintf(name, sizeof name, "%s%s%s", import->module,
             import->route == PFMT_IMPORT_EXTENSION ? " " : ".", import->name);
    const pfmt_import listed = {subject->member, name, kind};
    if (likelihood == PFMT_PICKLE_INCIDENTAL &&
        (kind == PFMT_IMPORT_SAFE || kind == PFMT_IMPORT_ALLOWED || is_listed(subject, listed)))
        return;
    /* Each layer of a model can hold a pickle with the same imports. */
    if (likelihood == PFMT_PICKLE_INNER && is_listed(subject, listed))
        return;
    if (import->route != PFMT_IMPORT_COMPUTED) {
        add_import(subject, listed, reason, import->offset);
        return;
    }
    pfmt_file_audit_add_import(&subject->audit->report, listed);
    pfmt_subject_add_finding(subject, PFMT_RULE_DANGEROUS_IMPORT, PFMT_AT_BYTE(import->offset),
                             "it imports a name that it puts together while it loads (%s)", name);
}

static pfmt_status report(const pfmt_subject *subject, const scan_result *found,
                          pfmt_pickle_search search)
{
    for (size_t index = 0; index < found->scan.import_count; index++)
        report_import(subject, found, index, search.likelihood);
    if (found->scan.is_ambiguous)
        pfmt_subject_add_finding(
            subject, PFMT_RULE_MALFORMED, PFMT_ANYWHERE,
            "the pickle does not keep to its frames, so loaders differ on what it does");
    if (found->status == PFMT_ERR_MALFORMED &&
        (search.likelihood == PFMT_PICKLE_INCIDENTAL ||
         (search.likelihood == PFMT_PICKLE_INNER && found->complete_count > 0)))
        return PFMT_OK;
    if (found->status == PFMT_ERR_MALFORMED && found->complete_count > 0 && search.count == 0)
        return pfmt_fail_flaw(subject->error, PFMT_FLAW_STRAY_BYTES, "",
                              "the last %" PRIu64 " bytes are no whole pickle",
                              subject->input->size - found->end);
    return pfmt_error_pass_on(subject->error, found->status, &found->error);
}

/*
 * A policy cannot allow an unusual use of joblib's wrappers, because the scan would lose its place
 * or miss a file. Each copy of joblib knows only its own wrapper, so a mix has further readings.
 */
static bool has_lost_arrays(const scan_result *found)
{
    const pfmt_pickle_scan *scan = &found->scan;
    size_t count = 0;
    for (const pfmt_pickle_import *import = scan->imports;
         import < PFMT_END_OF(scan->imports, scan->import_count); import++) {
        if (strstr(import->name, "NumpyArrayWrapper") &&
            (import->is_passed_on || pfmt_callee_of_import(import) != PFMT_CALLEE_JOBLIB_ARRAY ||
             count++ > 0))
            return true;
        if (strstr(import->name, "NDArrayWrapper") &&
            !pfmt_pickle_calls_cover(&found->calls, scan, import))
            return true;
    }
    return false;
}

/*
 * An array of objects has a memo of its own. A plain scan lacks that memo, and so looks for one of
 * the array's classes in a wrong module.
 */
static bool is_misread(const pfmt_pickle_import *import, const pfmt_pickle_scan *full)
{
    const char *reason;
    if (import->route == PFMT_IMPORT_NAMED &&
        pfmt_import_classify(&reason, import, full, NULL) == PFMT_IMPORT_DANGEROUS)
        return false;
    for (size_t index = 0; index < full->import_count; index++)
        if (strcmp(full->imports[index].name, import->name) == 0)
            return true;
    return false;
}

/* Python's own loader would take joblib's arrays for opcodes, so what it finds there counts too. */
static pfmt_status report_joblib(const pfmt_subject *subject, scan_result *plain,
                                 const scan_result *full)
{
    const pfmt_status status = report(subject, full, (pfmt_pickle_search){PFMT_PICKLE_CERTAIN});
    memcpy(plain->calls.followed, full->calls.before_arrays, sizeof plain->calls.followed);
    for (size_t index = 0; index < plain->scan.import_count; index++)
        if (!is_misread(&plain->scan.imports[index], &full->scan))
            report_import(subject, plain, index, PFMT_PICKLE_INCIDENTAL);
    return status;
}

static void release(scan_result *found)
{
    pfmt_pickle_calls_release(&found->calls);
    pfmt_pickle_scan_release(&found->scan);
}

/* Reads the pickles a second time, for their arrays and for the pickles within them. */
static pfmt_status follow_and_report(const pfmt_subject *subject, scan_result *plain,
                                     pfmt_pickle_search search)
{
    pfmt_checkpoint arrays = {subject->input};
    scan_result full = {0};
    scan_all(&full, subject, search, &arrays);
    const bool is_joblib = pfmt_pickle_is_joblib(&plain->scan);
    const scan_result *judged = is_joblib || !full.calls.is_lost ? &full : plain;
    pfmt_status status = pfmt_is_fatal(full.status)
                             ? pfmt_error_pass_on(subject->error, full.status, &full.error)
                         : is_joblib ? report_joblib(subject, plain, &full)
                                     : report(subject, judged, search);
    status = pfmt_subject_report_failure(subject, status);
    if (status == PFMT_OK && has_lost_arrays(judged))
        pfmt_subject_add_finding(subject, PFMT_RULE_UNSUPPORTED, PFMT_ANYWHERE,
                                 "its arrays are not stored as joblib stores them, so what "
                                 "follows them was not checked");
    if (status == PFMT_OK)
        status = pfmt_examine_called_pickles(subject, &full.calls);
    if (status == PFMT_OK && search.likelihood != PFMT_PICKLE_INCIDENTAL)
        status = pfmt_examine_checkpoint(subject, &arrays, NULL);
    release(&full);
    pfmt_checkpoint_close(&arrays);
    return status;
}

static pfmt_status examine(bool *found, scan_result *scanned, const pfmt_subject *subject,
                           pfmt_pickle_search search)
{
    scan_all(scanned, subject, search, NULL);
    *found = counts_as_pickle(scanned, search.likelihood, subject->input->size);
    if (*found && !pfmt_is_fatal(scanned->status))
        return pfmt_pickle_needs_following(&scanned->scan)
                   ? follow_and_report(subject, scanned, search)
                   : report(subject, scanned, search);
    return scanned->status == PFMT_ERR_MALFORMED
               ? PFMT_OK
               : pfmt_error_pass_on(subject->error, scanned->status, &scanned->error);
}

pfmt_status pfmt_examine_pickles(bool *found, const pfmt_subject *subject,
                                 pfmt_pickle_search search)
{
    scan_result scanned = {0};
    const pfmt_status status = examine(found, &scanned, subject, search);
    /* A tensor of pickle.dump has no name here, and may be an _extra_state. */
    const bool has_storage =
        search.likelihood == PFMT_PICKLE_INNER && scanned.complete_count == TORCH_PICKLE_COUNT;
    const pfmt_pickle_search storage = {PFMT_PICKLE_INCIDENTAL, scanned.end + TORCH_LENGTH_SIZE};
    release(&scanned);
    return status == PFMT_OK && has_storage ? pfmt_examine_pickles(&(bool){false}, subject, storage)
                                            : status;
}

pfmt_status pfmt_examine_unpickled_bytes(const pfmt_subject *subject)
{
    bool found;
    return pfmt_examine_pickles(&found, subject,
                                (pfmt_pickle_search){PFMT_PICKLE_INNER, 0, TORCH_PICKLE_COUNT});
}

/* torch.load goes on to a second pickle if the first gives its magic number. */
pfmt_status pfmt_examine_polyglot_pickle(const pfmt_subject *subject)
{
    bool found;
    return pfmt_examine_pickles(&found, subject, (pfmt_pickle_search){PFMT_PICKLE_INCIDENTAL});
}
