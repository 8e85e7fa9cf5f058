/* Printing a report: from its typed entries to the JSON document, and from there to each form. */
#include "core/base/output.h"
#include "review/report/forms.h"
#include "review/report/report.h"

#include <pfmt/pfmt.h>

#include <fcntl.h>
#include <fnmatch.h>
#include <unistd.h>

static json_t *place_json(uint64_t place)
{
    return place == PFMT_NOWHERE ? json_null() : json_integer((json_int_t)place);
}

static json_t *finding_json(const pfmt_finding *finding, const char *commit)
{
    return json_pack(
        "{s:s, s:s, s:o, s:o, s:o, s:o, s:o, s:o, s:s*}", "rule", finding->rule->id, "severity",
        pfmt_severity_name(finding->severity), "member", pfmt_json_lossy_string(finding->member),
        "tensor", pfmt_json_lossy_string(finding->tensor), "element", place_json(finding->element),
        "offset", place_json(finding->offset), "message", pfmt_json_lossy_string(finding->message),
        "hint", pfmt_json_lossy_string(finding->next_step), "commit", commit);
}

/* Takes over `object`, and returns it with the other's members, or NULL if memory is short. */
static json_t *joined(json_t *object, json_t *other)
{
    if (object && (!other || json_object_update(object, other) == 0))
        return object;
    json_decref(object);
    return NULL;
}

static json_t *entry_json(const pfmt_entry *entry)
{
    if (entry->merged)
        return json_incref(entry->merged);
    json_t *findings = json_array();
    for (size_t index = 0; index < entry->info.finding_count; index++)
        pfmt_json_push(&findings, finding_json(&entry->findings[index], entry->info.commit));
    return joined(json_pack("{s:o, s:s, s:o}", "file", pfmt_json_lossy_string(entry->info.path),
                            "verdict", entry->info.verdict_name, "findings", findings),
                  entry->details);
}

static bool add_rules(json_t *rules, const pfmt_entry *entry)
{
    for (size_t index = 0; !entry->merged && index < entry->info.finding_count; index++) {
        const pfmt_rule *rule = entry->findings[index].rule;
        if (!json_object_get(rules, rule->id) &&
            json_object_set_new(rules, rule->id,
                                json_pack("{s:s, s:s, s:s}", "severity",
                                          pfmt_severity_name(rule->severity), "summary",
                                          rule->summary, "hint", rule->next_step)) != 0)
            return false;
    }
    return true;
}

static json_t *document_of(const pfmt_report *report)
{
    const pfmt_report_options *options = &report->options;
    json_t *files = json_array(), *rules = joined(json_object(), report->merged_rules);
    bool is_whole = !report->out_of_memory;
    for (size_t index = 0; index < report->entry_count; index++) {
        pfmt_json_push(&files, entry_json(report->entries[index]));
        is_whole &= add_rules(rules, report->entries[index]);
    }
    json_t *document =
        json_pack("{s:o, s:s, s:o, s:o}", "command", pfmt_json_lossy_string(options->command),
                  "pfmt_version", PFMT_VERSION, "files", files, "rules", rules);
    if (options->shard_count)
        is_whole &=
            json_object_set_new(
                document, "shard",
                json_pack("{s:i, s:i, s:o}", "index", (int)options->shard_index, "count",
                          (int)options->shard_count, "paths",
                          json_sprintf("%016llx", (unsigned long long)report->paths_sum))) == 0;
    document = joined(document, report->details);
    is_whole &= json_object_set_new(document, "exit_code",
                                    json_integer(pfmt_verdict_exit_code(report->verdict))) == 0;
    if (is_whole)
        return document;
    json_decref(document);
    return NULL;
}

/* In ASCII, JSON is as safe for a terminal as the text is. */
static bool write_json(FILE *stream, const json_t *document)
{
    char *text =
        pfmt_json_format(document, JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(6));
    const bool is_written = text && fprintf(stream, "%s\n", text) >= 0;
    free(text);
    return is_written;
}

static bool write_summary(FILE *stream, const json_t *document)
{
    pfmt_document_show_summary(stream, document);
    return true;
}

#define REPORT_HEAD_SIZE 8192

static const struct {
    pfmt_document_writer *write;
    const char *beginnings[3]; /* shell patterns for the head of such a file; the last is NULL */
} forms[] = {
    [PFMT_REPORT_JSON] = {write_json, {"{*\"pfmt_version\": *"}},
    [PFMT_REPORT_SARIF] = {pfmt_document_write_sarif, {"{*sarif*\"name\": \"pfmt\"*"}},
    [PFMT_REPORT_JUNIT] = {pfmt_document_write_junit, {"<?xml *<testsuite name=\"pfmt *"}},
    [PFMT_REPORT_HTML] = {pfmt_document_write_html, {"<!doctype html>*<title>pfmt *"}},
    [PFMT_REPORT_MARKDOWN] = {pfmt_document_write_markdown, {"### pfmt: *"}},
    [PFMT_REPORT_ANNOTATIONS] = {pfmt_document_write_annotations, {"::*,title=pfmt *"}},
    [PFMT_REPORT_SUMMARY] = {write_summary, {"skipped, as no model *", "[0-9]* files[:\n]*"}},
    [PFMT_REPORT_POLICY] = {pfmt_document_write_policy,
                            {"{*\"signers\": \\[],*\"allow_imports\"*"}},
};

static pfmt_status check_form(pfmt_report_form form, pfmt_error *error)
{
    return form < PFMT_COUNT_OF(forms)
               ? PFMT_OK
               : pfmt_fail(error, PFMT_ERR_USAGE, "a report has no form %d", (int)form);
}

pfmt_status pfmt_report_format(char **out, const pfmt_report *report, pfmt_report_form form,
                               pfmt_error *error)
{
    size_t size;
    *out = NULL;
    PFMT_TRY(check_form(form, error));
    json_t *document = document_of(report);
    FILE *stream = document ? open_memstream(out, &size) : NULL;
    const bool is_written = stream && forms[form].write(stream, document) && !ferror(stream);
    const bool is_closed = stream && fclose(stream) == 0;
    json_decref(document);
    if (is_written && is_closed && *out)
        return PFMT_OK;
    free(*out);
    *out = NULL;
    return pfmt_fail_memory(error);
}

/* "/dev/stdout" can lead to a regular file, which must not be replaced. */
static bool is_stream(const char *path)
{
    struct stat state;
    return pfmt_bytes_start_with(pfmt_bytes_of(path), "/dev/std") ||
           pfmt_bytes_start_with(pfmt_bytes_of(path), "/dev/fd/") ||
           (stat(path, &state) == 0 && !S_ISREG(state.st_mode));
}

static pfmt_status append_to(const char *path, const char *text, pfmt_error *error)
{
    FILE *stream = fopen(path, "ae");
    const bool is_written = stream && fputs(text, stream) >= 0;
    return stream && fclose(stream) == 0 && is_written ? PFMT_OK
                                                       : pfmt_fail_errno(error, "write", path);
}

/* A README is Markdown too, so only the reports of pfmt itself count. */
static pfmt_status check_is_report(const void *context, const pfmt_input *old, pfmt_error *error)
{
    const char *const *pattern = context;
    char head[REPORT_HEAD_SIZE + 1] = "";
    PFMT_TRY(pfmt_input_read_padded(old, (pfmt_extent){0, REPORT_HEAD_SIZE}, head, error));
    for (; *pattern; pattern++)
        if (fnmatch(*pattern, head, 0) == 0)
            return PFMT_OK;
    return pfmt_fail_to_replace(error, "it is not a report of pfmt in this form");
}

static pfmt_output_kind kind_of(pfmt_report_form form, bool force)
{
    return (pfmt_output_kind){check_is_report, forms[form].beginnings, force};
}

pfmt_status pfmt_report_check_destination(const pfmt_report *report, pfmt_report_form form,
                                          const char *path, pfmt_error *error)
{
    struct stat old;
    PFMT_TRY(check_form(form, error));
    if (is_stream(path))
        return PFMT_OK;
    const pfmt_status status = pfmt_output_check(path, kind_of(form, false), error);
    if (status != PFMT_ERR_USAGE || !report->options.force || stat(path, &old) != 0)
        return status;
    /* An earlier report may be among the files that were examined. Any other file is an input. */
    for (size_t index = 0; index < report->entry_count; index++)
        PFMT_TRY(pfmt_output_check_not_input(report->entries[index]->info.path, &old, error));
    return PFMT_OK;
}

pfmt_status pfmt_report_save(const pfmt_report *report, pfmt_report_form form, const char *path,
                             pfmt_error *error)
{
    char *text;
    PFMT_TRY(pfmt_report_check_destination(report, form, path, error));
    PFMT_TRY(pfmt_report_format(&text, report, form, error));
    const pfmt_status status = is_stream(path)
                                   ? append_to(path, text, error)
                                   : pfmt_write_file(path, pfmt_bytes_of(text), PFMT_MODE_FILE,
                                                     kind_of(form, report->options.force), error);
    free(text);
    return status;
}

pfmt_status pfmt_report_show_entry(FILE *stream, const pfmt_report_entry *entry, unsigned style,
                                   pfmt_error *error)
{
    json_t *file = entry_json((const pfmt_entry *)entry);
    if (!file)
        return pfmt_fail_memory(error);
    pfmt_document_show_file(stream, file, style);
    json_decref(file);
    return PFMT_OK;
}
