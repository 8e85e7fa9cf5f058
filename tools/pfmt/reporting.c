#include "reporting.h"

#include "describe.h"
#include "saving.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <xxhash.h>

#define MAX_SHARDS 100000

static const struct {
    option which;
    report_writer *write;
} forms[] = {
    {OPTION_SARIF, report_write_sarif},
    {OPTION_JUNIT, report_write_junit},
    {OPTION_HTML, report_write_html},
    {OPTION_MARKDOWN, report_write_markdown},
    {OPTION_ANNOTATIONS, report_write_annotations},
};
#define FORM_COUNT (sizeof forms / sizeof *forms)

/* Kubernetes counts from 0 and GitLab from 1, so shard N is shard 0. */
static pfmt_status read_shard(session *run)
{
    const char *text = session_option(run, OPTION_SHARD);
    char *slash, *end = NULL;
    run->shard_count = 1;
    if (!text)
        return PFMT_OK;
    run->shard = strtoul(text, &slash, 10);
    if (slash != text && *slash == '/')
        run->shard_count = strtoul(slash + 1, &end, 10);
    if (!end || *end || run->shard_count < 1 || run->shard_count > MAX_SHARDS ||
        run->shard > run->shard_count)
        return usage_error(&run->error,
                           "--shard takes I/N, such as 2/8, with N up to %d, not \"%s\"",
                           MAX_SHARDS, text);
    run->shard %= run->shard_count;
    session_merge(run, run->result,
                  json_pack("{s:{s:i, s:i}}", "shard", "index", (int)run->shard, "count",
                            (int)run->shard_count));
    return PFMT_OK;
}

static pfmt_status check_apart(session *run, const char *path)
{
    struct stat state;
    if (stat(path, &state) != 0 || !S_ISREG(state.st_mode))
        return PFMT_OK;
    bool is_input = pfmt_is_model_name(path) || pfmt_is_config_name(path) ||
                    saving_would_replace(path, session_option(run, OPTION_POLICY));
    for (size_t index = 0; index < run->line.operand_count; index++)
        is_input |= saving_would_replace(path, run->line.operands[index]);
    return is_input ? fail(&run->error, PFMT_ERR_USAGE, path, "choose another name for the report",
                           "the report would replace an input or a model")
                    : PFMT_OK;
}

static pfmt_status check_destination(session *run, size_t form)
{
    const char *path = session_option(run, forms[form].which);
    for (size_t earlier = 0; earlier < form; earlier++)
        if (session_option(run, forms[earlier].which) &&
            strcmp(session_option(run, forms[earlier].which), path) == 0)
            return usage_error(&run->error, "two reports would both go to \"%s\"", path);
    if (strcmp(path, "-") != 0)
        return check_apart(run, path);
    run->is_output_taken = true;
    return session_option(run, OPTION_JSON)
               ? usage_error(&run->error,
                             "--json has the standard output; name a file for the report")
               : PFMT_OK;
}

pfmt_status reporting_begin(session *run)
{
    for (size_t form = 0; form < FORM_COUNT; form++)
        if (session_option(run, forms[form].which))
            TRY(check_destination(run, form));
    session_merge(run, run->result,
                  json_pack("{s:s, s:s, s:[], s:{}}", "command", run->command_name, "pfmt_version",
                            PFMT_VERSION, "files", "rules"));
    return read_shard(run);
}

/* By the path alone, so that a file that appears between two jobs moves no other. */
bool reporting_takes(const session *run, const char *path)
{
    return XXH3_64bits(path, strlen(path)) % run->shard_count == run->shard;
}

json_t *reporting_new_file(const char *path, const char *verdict)
{
    return json_pack("{s:o, s:s, s:[]}", "file", text_json(path), "verdict", verdict, "findings");
}

static json_t *place_json(uint64_t place)
{
    return place == PFMT_NOWHERE ? json_null() : json_integer((json_int_t)place);
}

static void worsen(session *run, json_t *file, pfmt_verdict verdict)
{
    for (pfmt_verdict worse = verdict; pfmt_verdict_name(worse); worse++)
        if (strcmp(report_string(file, "verdict"), pfmt_verdict_name(worse)) == 0)
            return;
    session_merge(run, file, json_pack("{s:s}", "verdict", pfmt_verdict_name(verdict)));
}

json_t *reporting_add_finding(session *run, json_t *file, const pfmt_finding *finding)
{
    const pfmt_rule *rule = finding->rule;
    json_t *findings = json_object_get(file, "findings");
    session_merge(run, json_object_get(run->result, "rules"),
                  json_pack("{s:{s:s, s:s, s:s}}", rule->id, "severity",
                            pfmt_severity_name(rule->severity), "summary", rule->summary, "hint",
                            rule->next_step));
    session_append(run, findings,
                   json_pack("{s:s, s:s, s:o, s:o, s:o, s:o, s:o, s:o}", "rule", rule->id,
                             "severity", pfmt_severity_name(finding->severity), "member",
                             text_json(finding->member), "tensor", text_json(finding->tensor),
                             "element", place_json(finding->element), "offset",
                             place_json(finding->offset), "message", text_json(finding->message),
                             "hint", text_json(finding->next_step)));
    if (finding->severity == PFMT_SEVERITY_ERROR)
        worsen(run, file, rule->verdict);
    return json_array_get(findings, json_array_size(findings) - 1);
}

json_t *reporting_find(session *run, json_t *file, const pfmt_rule *rule, const char *next_step,
                       const char *format, ...)
{
    report_line message;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message.text, sizeof message.text, format, arguments);
    va_end(arguments);
    return reporting_add_finding(
        run, file,
        &(pfmt_finding){rule, rule->severity, NULL, NULL, PFMT_NOWHERE, PFMT_NOWHERE, message.text,
                        next_step && *next_step ? next_step : rule->next_step});
}

void reporting_describe_reader(session *run, json_t *file, const pfmt_reader *reader)
{
    session_merge(run, file,
                  json_pack("{s:o, s:o, s:o}", "model", describe_model(pfmt_reader_model(reader)),
                            "damage", describe_damage(run, reader), "damage_map",
                            describe_damage_map(run, reader)));
}

static json_t *describe_histogram(session *run, const pfmt_histogram *histogram)
{
    json_t *shares = json_array();
    for (size_t bar = 0; bar < PFMT_HISTOGRAM_BARS; bar++)
        session_append(run, shares, json_real(histogram->shares[bar]));
    return json_pack("{s:o, s:o, s:f, s:f, s:o}", "member", text_json(histogram->member), "tensor",
                     text_json(histogram->tensor.name), "low", histogram->low, "high",
                     histogram->high, "shares", shares);
}

pfmt_status reporting_audit(json_t **out, session *run, size_t index, const char *sha256)
{
    const pfmt_file_report *report;
    const pfmt_finding *finding;
    const pfmt_import *import;
    const pfmt_histogram *histogram;
    *out = NULL;
    TRY(pfmt_audit_examine(&report, run->audit, index, sha256, &run->error));
    json_t *file = reporting_new_file(report->path, pfmt_verdict_name(report->verdict));
    json_t *imports = json_array(), *histograms = json_array();
    for (size_t at = 0; (finding = pfmt_audit_finding(run->audit, at)); at++)
        reporting_add_finding(run, file, finding);
    for (size_t at = 0; (import = pfmt_audit_import(run->audit, at)); at++)
        session_append(run, imports,
                       json_pack("{s:o, s:o, s:s}", "member", text_json(import->member), "name",
                                 text_json(import->name), "class",
                                 pfmt_import_class_name(import->kind)));
    for (size_t at = 0; (histogram = pfmt_audit_histogram(run->audit, at)); at++)
        session_append(run, histograms, describe_histogram(run, histogram));
    session_merge(run, file,
                  json_pack("{s:I, s:s, s:I, s:b, s:I, s:I, s:o, s:o}", "omitted_findings",
                            (json_int_t)report->omitted_count, "format", report->format, "size",
                            (json_int_t)report->size, "holds_model", report->holds_model,
                            "tensor_count", (json_int_t)report->tensor_count, "examined_count",
                            (json_int_t)report->examined_count, "imports", imports, "histograms",
                            histograms));
    if (report->reader)
        reporting_describe_reader(run, file, report->reader);
    *out = file;
    return PFMT_OK;
}

void reporting_keep_file(session *run, json_t *file)
{
    session_note_outcome(run, (exit_code)report_verdict_of(file)->exit_code);
    session_append(run, json_object_get(run->result, "files"), file);
}

void reporting_show_file(session *run, json_t *file)
{
    progress_clear(&run->bar);
    if (!session_option(run, OPTION_JSON) && !run->is_output_taken)
        report_show_file(stdout, file, session_option(run, OPTION_QUIET));
    reporting_keep_file(run, file);
}

void reporting_show_summary(session *run)
{
    if (session_is_talkative(run))
        report_show_summary(stdout, run->result);
}

static pfmt_status write_form(session *run, size_t form)
{
    char *text = NULL;
    size_t size = 0;
    FILE *stream = open_memstream(&text, &size);
    const bool is_written = stream && forms[form].write(stream, run->result) && !ferror(stream);
    const bool is_whole = stream && fclose(stream) == 0 && is_written && !run->lacks_memory;
    const pfmt_status status = is_whole ? saving_write(session_option(run, forms[form].which), text,
                                                       size, 0666, &run->error)
                                        : fail_for_memory(&run->error);
    free(text);
    return status;
}

pfmt_status reporting_finish(session *run)
{
    session_merge(run, run->result, json_pack("{s:i}", "exit_code", run->outcome));
    for (size_t form = 0; form < FORM_COUNT; form++)
        if (session_option(run, forms[form].which))
            TRY(write_form(run, form));
    return PFMT_OK;
}
