#include "review/report/from_audit.h"

#include "review/audit/subject.h"

#define DIGEST_PREFIX "sha256:"

static json_t *describe_histogram(const pfmt_histogram *histogram)
{
    json_t *shares = json_array();
    for (size_t bar = 0; bar < PFMT_HISTOGRAM_BARS; bar++)
        pfmt_json_push(&shares, json_real(histogram->shares[bar]));
    return json_pack("{s:o, s:o, s:f, s:f, s:o}", "member",
                     pfmt_json_lossy_string(histogram->member), "tensor",
                     pfmt_json_lossy_string(histogram->tensor.name), "low", histogram->low, "high",
                     histogram->high, "shares", shares);
}

static json_t *describe_file(const pfmt_audit *audit, const pfmt_file_report *file)
{
    const pfmt_import *import;
    const pfmt_histogram *histogram;
    json_t *imports = json_array(), *histograms = json_array();
    for (size_t at = 0; (import = pfmt_audit_import(audit, at)); at++)
        pfmt_json_push(&imports, json_pack("{s:o, s:o, s:s}", "member",
                                           pfmt_json_lossy_string(import->member), "name",
                                           pfmt_json_lossy_string(import->name), "class",
                                           pfmt_import_class_name(import->kind)));
    for (size_t at = 0; (histogram = pfmt_audit_histogram(audit, at)); at++)
        pfmt_json_push(&histograms, describe_histogram(histogram));
    return json_pack("{s:I, s:s, s:I, s:b, s:I, s:I, s:o, s:o}", "omitted_findings",
                     (json_int_t)file->omitted_count, "format", file->format, "size",
                     (json_int_t)file->size, "holds_model", file->holds_model, "tensor_count",
                     (json_int_t)file->tensor_count, "examined_count",
                     (json_int_t)file->examined_count, "imports", imports, "histograms",
                     histograms);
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
    for (size_t at = 0; (finding = pfmt_audit_finding(audit, at)); at++)
        pfmt_entry_add_finding(*entry, finding);
    pfmt_entry_add_details(*entry, describe_file(audit, file));
    if (file->reader)
        pfmt_entry_describe_reader(*entry, file->reader);
    return PFMT_OK;
}

pfmt_status pfmt_report_add_audit(pfmt_report *report, pfmt_audit *audit, const char *sha256,
                                  pfmt_error *error)
{
    const char *path;
    /* One shard cannot know whether the others have found a model; their merge tells. */
    bool has_judged = report->options.shard_count > 1;
    if (sha256 && (!pfmt_audit_path(audit, 0) || pfmt_audit_path(audit, 1)))
        return pfmt_fail(error, PFMT_ERR_USAGE, "--sha256 is for one file");
    if (sha256 && pfmt_bytes_start_with(pfmt_bytes_of(sha256), DIGEST_PREFIX))
        sha256 += strlen(DIGEST_PREFIX);
    for (size_t index = 0; (path = pfmt_audit_path(audit, index)); index++) {
        pfmt_entry *entry;
        if (!pfmt_report_share_out(report, path))
            continue;
        PFMT_TRY(pfmt_entry_from_audit(&entry, report, audit, index, sha256, error));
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
