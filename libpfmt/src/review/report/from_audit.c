/* The entries that an audit gives. */
#include "review/report/report.h"

#include "review/audit/seals.h"

#define DIGEST_PREFIX "sha256:"

static void add_import(pfmt_entry *entry, const pfmt_import *import)
{
    const pfmt_import copy = {pfmt_report_keep_valid(entry->report, import->member),
                              pfmt_report_keep_valid(entry->report, import->name), import->kind};
    PFMT_REPORT_APPEND(entry->report, entry->imports, entry->import_count, &copy);
}

static void add_histogram(pfmt_entry *entry, const pfmt_histogram *histogram)
{
    pfmt_entry_histogram copy = {pfmt_report_keep_valid(entry->report, histogram->member),
                                 pfmt_report_keep_valid(entry->report, histogram->tensor.name),
                                 histogram->low, histogram->high};
    for (size_t bar = 0; bar < PFMT_HISTOGRAM_BARS; bar++)
        copy.shares[bar] = histogram->shares[bar];
    PFMT_REPORT_APPEND(entry->report, entry->histograms, entry->histogram_count, &copy);
}

pfmt_status pfmt_entry_from_audit(pfmt_entry **entry, pfmt_report *report, pfmt_audit *audit,
                                  size_t index, const char *sha256, pfmt_error *error)
{
    const pfmt_file_report *file;
    const pfmt_finding *finding;
    PFMT_TRY(pfmt_audit_examine(&file, audit, index, sha256, error));
    PFMT_TRY(pfmt_entry_start(entry, report, file->path, file->verdict, error));
    (*entry)->info.format = file->format;
    (*entry)->info.size = file->size;
    (*entry)->clean_name = audit->options.only_signatures ? "intact" : NULL;
    (*entry)->holds_model = file->holds_model;
    (*entry)->omitted_count = file->omitted_count;
    (*entry)->tensor_count = file->tensor_count;
    (*entry)->examined_count = file->examined_count;
    for (size_t at = 0; (finding = pfmt_audit_finding(audit, at)); at++)
        pfmt_entry_add_finding(*entry, finding);
    for (size_t at = 0; pfmt_audit_import(audit, at); at++)
        add_import(*entry, pfmt_audit_import(audit, at));
    for (size_t at = 0; pfmt_audit_histogram(audit, at); at++)
        add_histogram(*entry, pfmt_audit_histogram(audit, at));
    if (file->reader)
        pfmt_entry_describe_reader(*entry, file->reader);
    return PFMT_OK;
}

/* The file's seal may follow it. */
static bool lists_one_file(const pfmt_audit *audit)
{
    const char *file = pfmt_audit_path(audit, 0), *next = pfmt_audit_path(audit, 1);
    return file && (!next || (!pfmt_audit_path(audit, 2) && pfmt_starts_with(next, file) &&
                              strcmp(next + strlen(file), PFMT_SEAL_SUFFIX) == 0));
}

pfmt_status pfmt_report_add_audit(pfmt_report *report, pfmt_audit *audit, const char *sha256,
                                  pfmt_error *error)
{
    const char *path;
    /* One shard cannot know whether the others have found a model; their merge tells. */
    bool has_judged = report->options.shard_count > 1;
    if (sha256 && !lists_one_file(audit))
        return pfmt_fail(error, PFMT_ERR_USAGE, "--sha256 is for one file");
    if (sha256 && pfmt_starts_with(sha256, DIGEST_PREFIX))
        sha256 += strlen(DIGEST_PREFIX);
    for (size_t index = 0; (path = pfmt_audit_path(audit, index)); index++) {
        pfmt_entry *entry;
        if (!pfmt_report_share_out(report, path))
            continue;
        PFMT_TRY(
            pfmt_entry_from_audit(&entry, report, audit, index, index == 0 ? sha256 : NULL, error));
        PFMT_TRY(pfmt_entry_finish(entry, error));
        has_judged |= entry->info.verdict != PFMT_VERDICT_SKIPPED;
    }
    if (!has_judged) {
        pfmt_job_notice(&audit->job,
                        "nothing was checked, since there is no model or config among these files");
        pfmt_report_worsen(report, PFMT_VERDICT_NOT_CHECKED);
    }
    return PFMT_OK;
}
