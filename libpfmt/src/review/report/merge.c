/* Reading reports that were saved as JSON back into one. The files are untrusted. */
#include "core/base/name_map.h"
#include "review/report/forms.h"
#include "review/report/report.h"

#include <sys/stat.h>

#define MAX_REPORT_SIZE (512 << 20)

typedef struct {
    pfmt_report *report;
    pfmt_name_map shards; /* the indices that were seen */
    json_int_t shard_count;
    const char *paths; /* the digest of the paths that the first shard was given */
    bool paths_differ;
    pfmt_error *error;
} merger;

static pfmt_status note_shard(merger *self, const json_t *shard, const char *path)
{
    const json_int_t count = json_integer_value(json_object_get(shard, "count"));
    char index[32];
    snprintf(index, sizeof index, "%lld", json_integer_value(json_object_get(shard, "index")));
    if (count < 1 || (self->shard_count && count != self->shard_count) ||
        pfmt_name_map_has(&self->shards, index))
        return pfmt_fail_in(
            self->error, PFMT_ERR_USAGE, path, "name the reports of one run, each once",
            "its shard, %s of %lld, comes twice or belongs to another run", index, count);
    const char *paths = pfmt_document_string(shard, "paths");
    if (!self->paths)
        self->paths = pfmt_report_keep(self->report, paths);
    self->paths_differ |= strcmp(paths, self->paths) != 0;
    self->shard_count = count;
    return pfmt_name_map_add(&self->shards, index, self->error);
}

static pfmt_severity severity_of(const json_t *object)
{
    return pfmt_document_has_severity(object, "note")      ? PFMT_SEVERITY_NOTE
           : pfmt_document_has_severity(object, "warning") ? PFMT_SEVERITY_WARNING
                                                           : PFMT_SEVERITY_ERROR;
}

static uint64_t place_of(const json_t *finding, const char *name)
{
    const json_t *place = json_object_get(finding, name);
    return json_is_integer(place) ? (uint64_t)json_integer_value(place) : PFMT_NOWHERE;
}

/* A newer version may have written a rule that this one lacks. The report then describes it. */
static const pfmt_rule *rule_of(const pfmt_entry *entry, const json_t *finding)
{
    pfmt_report *report = entry->report;
    const char *id = pfmt_document_string(finding, "rule");
    const json_t *described = json_object_get(report->merged_rules, id);
    if (pfmt_rule_find(id))
        return pfmt_rule_find(id);
    pfmt_rule *rule = pfmt_arena_allocate(&report->arena, 1, sizeof *rule);
    if (rule)
        *rule = (pfmt_rule){id,
                            severity_of(described),
                            entry->info.verdict,
                            false,
                            pfmt_report_keep(report, pfmt_document_string(described, "summary")),
                            pfmt_report_keep(report, pfmt_document_string(described, "hint"))};
    return rule;
}

/* The typed entry borrows its strings from the JSON, which it keeps and later prints as it is. */
static pfmt_status merge_entry(const merger *self, json_t *file)
{
    const pfmt_verdict_word *verdict = pfmt_document_verdict_of(file);
    const json_t *finding;
    pfmt_entry *entry;
    PFMT_TRY(pfmt_entry_start(&entry, self->report, pfmt_document_string(file, "file"),
                              verdict->verdict, self->error));
    entry->merged = json_incref(file);
    entry->clean_name = entry->refused_name = verdict->word;
    entry->info.format = json_string_value(json_object_get(file, "format"));
    entry->info.size = (uint64_t)json_integer_value(json_object_get(file, "size"));
    PFMT_DOCUMENT_EACH (finding, file, "findings") {
        const pfmt_rule *rule = rule_of(entry, finding);
        pfmt_finding *typed = rule ? PFMT_APPEND(entry->findings, entry->info.finding_count) : NULL;
        if (!typed)
            return pfmt_fail_memory(self->error);
        *typed = (pfmt_finding){rule,
                                severity_of(finding),
                                json_string_value(json_object_get(finding, "member")),
                                json_string_value(json_object_get(finding, "tensor")),
                                place_of(finding, "element"),
                                place_of(finding, "offset"),
                                pfmt_document_string(finding, "message"),
                                pfmt_document_string(finding, "hint")};
        entry->info.commit = json_string_value(json_object_get(finding, "commit"));
    }
    return pfmt_entry_finish(entry, self->error);
}

static pfmt_status add_failed_run(const merger *self, const json_t *failure, const char *path)
{
    pfmt_entry *entry;
    PFMT_TRY(pfmt_entry_start(&entry, self->report, path, PFMT_VERDICT_SKIPPED, self->error));
    pfmt_entry_add_message(entry, PFMT_RULE_UNREADABLE, pfmt_document_string(failure, "hint"),
                           "its run failed: %s", pfmt_document_string(failure, "message"));
    return pfmt_entry_finish(entry, self->error);
}

/* Returns false for a number that is no exit code of the program. */
static bool verdict_of_exit_code(pfmt_verdict *verdict, const json_t *code)
{
    for (*verdict = PFMT_VERDICT_SKIPPED; *verdict <= PFMT_VERDICT_ERROR; ++*verdict)
        if (json_is_integer(code) && json_integer_value(code) == pfmt_verdict_exit_code(*verdict))
            return true;
    return false;
}

static pfmt_status merge_document(merger *self, const json_t *document, const char *path)
{
    pfmt_report *report = self->report;
    const json_t *failure = json_object_get(document, "error");
    const char *command = json_string_value(json_object_get(document, "command"));
    json_t *rules = json_object_get(document, "rules"), *file;
    pfmt_verdict verdict;
    if (!verdict_of_exit_code(&verdict, json_object_get(document, "exit_code")) ||
        (!failure && !json_is_array(json_object_get(document, "files"))))
        return pfmt_fail_in(self->error, PFMT_ERR_USAGE, path, "make it with --json",
                            "this is not a report of pfmt");
    if (json_object_get(document, "shard"))
        PFMT_TRY(note_shard(self, json_object_get(document, "shard"), path));
    if (command)
        report->options.command = pfmt_report_keep(report, command);
    if (json_is_object(rules) && json_object_update(report->merged_rules, rules) != 0)
        return pfmt_fail_memory(self->error);
    PFMT_DOCUMENT_EACH (file, document, "files")
        PFMT_TRY(merge_entry(self, file));
    pfmt_report_worsen(report, verdict);
    return failure ? add_failed_run(self, failure, path) : PFMT_OK;
}

typedef struct {
    FILE *stream;
    uint64_t size; /* that was read */
} counted_stream;

static size_t read_counted(void *bytes, size_t capacity, void *context)
{
    counted_stream *input = context;
    const size_t count = fread(bytes, 1, capacity, input->stream);
    input->size += count;
    return input->size > MAX_REPORT_SIZE ? 0 : count;
}

/* A pipe does not tell its size, so the bytes are counted too. */
static pfmt_status read_report(json_t **out, const char *path, pfmt_error *error)
{
    json_error_t problem;
    struct stat state;
    counted_stream input = {fopen(strcmp(path, "-") == 0 ? "/dev/stdin" : path, "re")};
    if (!input.stream)
        return pfmt_fail_errno(error, "open", path);
    const bool is_large =
        fstat(fileno(input.stream), &state) == 0 && state.st_size > MAX_REPORT_SIZE;
    *out = is_large ? NULL : json_load_callback(read_counted, &input, 0, &problem);
    fclose(input.stream);
    if (is_large || input.size > MAX_REPORT_SIZE)
        return pfmt_fail_in(error, PFMT_ERR_USAGE, path, "split its run with --shard",
                            "the report is larger than 512 MiB");
    return *out ? PFMT_OK
                : pfmt_fail_in(error, PFMT_ERR_USAGE, path, "check that its job ran to the end",
                               "invalid JSON at line %d: %s", problem.line, problem.text);
}

/* A check passes a change without models, but the other commands must find something to judge. */
static bool has_judged(const pfmt_report *report)
{
    for (size_t index = 0; index < report->entry_count; index++)
        if (report->entries[index]->info.verdict != PFMT_VERDICT_SKIPPED)
            return true;
    return strcmp(report->options.command, "check") == 0;
}

/* Adds an entry under `path` if the shards together are less than one whole run. */
static pfmt_status report_gaps(const merger *self, const char *path)
{
    const json_int_t missing = self->shard_count - (json_int_t)pfmt_name_map_count(&self->shards);
    pfmt_entry *entry;
    if (missing <= 0 && !self->paths_differ && has_judged(self->report))
        return PFMT_OK;
    PFMT_TRY(pfmt_entry_start(&entry, self->report, path, PFMT_VERDICT_SKIPPED, self->error));
    if (missing > 0)
        pfmt_entry_add_message(
            entry, PFMT_RULE_ABSENT, "run the missing shards, and name their reports too",
            "%lld of %lld shards have no report, so their files were not checked", missing,
            self->shard_count);
    else if (self->paths_differ)
        pfmt_entry_add_message(
            entry, PFMT_RULE_ABSENT,
            "run all jobs again, on the same files and with the paths spelt alike",
            "the shards saw different paths, so some files may be in none");
    else
        pfmt_entry_add_message(entry, PFMT_RULE_ABSENT, "check the paths that the jobs were given",
                               "nothing was checked, since no shard found a model or a config");
    return pfmt_entry_finish(entry, self->error);
}

static pfmt_status merge_all(merger *self, const char *const *paths, size_t count)
{
    for (size_t index = 0; index < count; index++) {
        json_t *document = NULL;
        pfmt_status status = read_report(&document, paths[index], self->error);
        if (status == PFMT_OK)
            status = merge_document(self, document, paths[index]);
        json_decref(document);
        PFMT_TRY(status);
    }
    return self->shard_count > 0 ? report_gaps(self, paths[0]) : PFMT_OK;
}

pfmt_status pfmt_report_merge(pfmt_report *report, const char *const *paths, size_t count,
                              pfmt_error *error)
{
    merger self = {report, .error = error};
    const pfmt_status status = merge_all(&self, paths, count);
    pfmt_name_map_release(&self.shards);
    return status;
}
