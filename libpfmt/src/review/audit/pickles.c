#include "review/audit/pickles.h"

#include "review/audit/imports.h"

#include <inttypes.h>
#include <stdio.h>

#define NAME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_."

typedef struct {
    pfmt_pickle_scan scan;
    size_t complete_count;
    uint64_t end;       /* where the last complete pickle ends */
    pfmt_status status; /* the result of scanning the pickle after `end` */
} scan_result;

static void scan_all(scan_result *found, const pfmt_subject *subject, pfmt_pickle_search search)
{
    pfmt_stream *stream = malloc(sizeof *stream);
    found->end = search.offset;
    found->status = stream ? PFMT_OK : pfmt_fail_memory(subject->error);
    if (stream) {
        stream->input = subject->input;
        stream->held = (pfmt_extent){0, 0};
    }
    while (found->status == PFMT_OK &&
           (search.count ? found->complete_count < search.count
                         : found->complete_count == 0 || found->end < subject->input->size)) {
        found->status = pfmt_pickle_scan_one(&found->scan, stream, &found->end,
                                             &subject->audit->job, subject->error);
        found->complete_count += found->status == PFMT_OK;
    }
    free(stream);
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
        return found->scan.is_ambiguous || (imports && (found->scan.calls || fills_file));
    return likelihood == PFMT_PICKLE_CERTAIN || found->scan.is_ambiguous || imports || fills_file;
}

/*
 * Filters the imports from a polyglot scan. Such a scan can run into a pickle inside the file and
 * repeat that pickle's imports, or mistake lines of text for imports. If the scan met a textual
 * persistent id, only names that are known to be dangerous count.
 */
static bool is_new_risk(const pfmt_subject *subject, const pfmt_pickle_scan *scan,
                        pfmt_import import)
{
    const pfmt_file_audit *report = &subject->audit->report;
    for (size_t index = 0; index < report->import_count; index++)
        if (strcmp(report->imports[index].name, import.name) == 0)
            return false;
    return import.kind == PFMT_IMPORT_DANGEROUS ||
           (import.kind == PFMT_IMPORT_UNKNOWN && !scan->has_textual_id);
}

static void report_import(const pfmt_subject *subject, const pfmt_pickle_scan *scan, size_t index,
                          pfmt_pickle_likelihood likelihood)
{
    const pfmt_pickle_import *import = &scan->imports[index];
    const char *reason = NULL;
    char name[2 * PFMT_MAX_IMPORT_SIZE + 8];
    if (import->route == PFMT_IMPORT_ATTRIBUTE)
        return;
    const pfmt_import_class kind =
        pfmt_is_harmless_getattr(scan, import)
            ? PFMT_IMPORT_SAFE
            : pfmt_import_classify(&reason, import, subject->audit->allowed_imports);
    snprintf(name, sizeof name, "%s%s%s", import->module,
             import->route == PFMT_IMPORT_EXTENSION ? " " : ".", import->name);
    const pfmt_import listed = {subject->member, name, kind};
    if (likelihood == PFMT_PICKLE_INCIDENTAL && !is_new_risk(subject, scan, listed))
        return;
    pfmt_file_audit_add_import(&subject->audit->report, listed);
    if (import->route == PFMT_IMPORT_COMPUTED)
        pfmt_subject_add_finding(subject, PFMT_RULE_DANGEROUS_IMPORT, PFMT_AT_BYTE(import->offset),
                                 "it imports a name that it puts together while it loads (%s)",
                                 name);
    else if (kind == PFMT_IMPORT_DANGEROUS)
        pfmt_subject_add_finding(subject, PFMT_RULE_DANGEROUS_IMPORT, PFMT_AT_BYTE(import->offset),
                                 "it imports %s, which can %s", name, reason);
    else if (kind == PFMT_IMPORT_UNKNOWN)
        pfmt_subject_add_finding(subject, PFMT_RULE_UNKNOWN_IMPORT, PFMT_AT_BYTE(import->offset),
                                 "it imports %s, which is not known to be safe", name);
}

static pfmt_status report(const pfmt_subject *subject, const scan_result *found,
                          pfmt_pickle_search search)
{
    bool is_joblib = false;
    for (size_t index = 0; index < found->scan.import_count; index++) {
        report_import(subject, &found->scan, index, search.likelihood);
        is_joblib |= pfmt_ends_with(found->scan.imports[index].module, "joblib.numpy_pickle");
    }
    if (is_joblib)
        return pfmt_fail(subject->error, PFMT_ERR_UNSUPPORTED,
                         "joblib puts raw arrays between the opcodes, so nothing after the first "
                         "array was checked");
    if (found->scan.is_ambiguous)
        pfmt_subject_add_finding(
            subject, PFMT_RULE_MALFORMED, PFMT_ANYWHERE,
            "the pickle does not keep to its frames, so loaders differ on what it does");
    if (found->status == PFMT_ERR_MALFORMED && search.likelihood == PFMT_PICKLE_INCIDENTAL)
        return PFMT_OK;
    if (found->status == PFMT_ERR_MALFORMED && found->complete_count > 0 && search.count == 0)
        return pfmt_fail_flaw(subject->error, PFMT_FLAW_STRAY_BYTES, "",
                              "the last %" PRIu64 " bytes are no whole pickle",
                              subject->input->size - found->end);
    return found->status;
}

pfmt_status pfmt_examine_pickles(bool *found, const pfmt_subject *subject,
                                 pfmt_pickle_search search)
{
    scan_result scanned = {0};
    scan_all(&scanned, subject, search);
    pfmt_status status = scanned.status == PFMT_ERR_MALFORMED ? PFMT_OK : scanned.status;
    *found = counts_as_pickle(&scanned, search.likelihood, subject->input->size);
    if (*found && !pfmt_is_fatal(status))
        status = report(subject, &scanned, search);
    pfmt_pickle_scan_release(&scanned.scan);
    return status;
}

pfmt_status pfmt_examine_polyglot_pickle(const pfmt_subject *subject)
{
    bool found;
    return pfmt_examine_pickles(&found, subject,
                                (pfmt_pickle_search){PFMT_PICKLE_INCIDENTAL, 0, 1});
}
