/* Reading reports that were saved as JSON back into one. The files are untrusted. */
#include "core/base/name_map.h"
#include "review/report/forms.h"

#include <limits.h>
#include <sys/stat.h>

#define MAX_REPORT_SIZE (512 << 20)

typedef struct {
    pfmt_report *report;
    json_t *rules;        /* of the report that is being read */
    pfmt_name_map shards; /* the indices that were seen */
    json_int_t shard_count;
    const char *paths; /* the digest of the paths that the first shard was given */
    bool paths_differ;
    pfmt_error *error;
} merger;

/* Any member can be missing or of another type. It then counts as NULL, "" or 0. */

static const char *string_of(const json_t *object, const char *name)
{
    return pfmt_or_empty(pfmt_json_text(object, name));
}

static uint64_t count_of(const json_t *object, const char *name)
{
    const json_int_t count = json_integer_value(json_object_get(object, name));
    return count > 0 ? (uint64_t)count : 0;
}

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
    const char *paths = string_of(shard, "paths");
    if (!self->paths)
        self->paths = pfmt_report_keep(self->report, paths);
    self->paths_differ |= strcmp(paths, self->paths) != 0;
    self->shard_count = count;
    return pfmt_name_map_add(&self->shards, index, self->error);
}

static pfmt_severity severity_of(const json_t *object)
{
    const char *word = string_of(object, "severity");
    return strcmp(word, "note") == 0      ? PFMT_SEVERITY_NOTE
           : strcmp(word, "warning") == 0 ? PFMT_SEVERITY_WARNING
                                          : PFMT_SEVERITY_ERROR;
}

static uint64_t place_of(const json_t *finding, const char *name)
{
    const json_t *place = json_object_get(finding, name);
    return json_is_integer(place) ? (uint64_t)json_integer_value(place) : PFMT_NOWHERE;
}

static pfmt_rule parse_rule(const merger *self, const char *id, pfmt_verdict verdict)
{
    const json_t *rule = json_object_get(self->rules, id);
    return (pfmt_rule){pfmt_report_keep(self->report, id),
                       severity_of(rule),
                       verdict,
                       false,
                       pfmt_report_keep(self->report, string_of(rule, "summary")),
                       pfmt_report_keep(self->report, string_of(rule, "hint"))};
}

/* These four borrow their strings from the JSON, which the entry keeps. */
static void parse_finding(const merger *self, pfmt_entry *entry, const json_t *item)
{
    const pfmt_rule *rule = pfmt_rule_find(string_of(item, "rule"));
    if (!rule) { /* A newer version may have written it. */
        const pfmt_rule novel = parse_rule(self, string_of(item, "rule"), entry->info.verdict);
        rule = pfmt_report_keep_items(self->report, &novel, 1, sizeof novel);
    }
    const pfmt_finding finding = {rule,
                                  severity_of(item),
                                  pfmt_json_text(item, "member"),
                                  pfmt_json_text(item, "tensor"),
                                  place_of(item, "element"),
                                  place_of(item, "offset"),
                                  string_of(item, "message"),
                                  string_of(item, "hint")};
    PFMT_REPORT_APPEND(self->report, entry->findings, entry->info.finding_count, &finding);
    entry->info.commit = pfmt_json_text(item, "commit");
}

static void parse_import(pfmt_entry *entry, const json_t *item)
{
    pfmt_import import = {pfmt_json_text(item, "member"), string_of(item, "name")};
    for (import.kind = PFMT_IMPORT_SAFE; import.kind <= PFMT_IMPORT_DANGEROUS; import.kind++)
        if (strcmp(string_of(item, "class"), pfmt_import_class_name(import.kind)) == 0)
            PFMT_REPORT_APPEND(entry->report, entry->imports, entry->import_count, &import);
}

static void parse_histogram(pfmt_entry *entry, const json_t *item)
{
    const json_t *shares = json_object_get(item, "shares");
    pfmt_entry_histogram histogram = {pfmt_json_text(item, "member"),
                                      pfmt_json_text(item, "tensor"),
                                      json_number_value(json_object_get(item, "low")),
                                      json_number_value(json_object_get(item, "high"))};
    for (size_t bar = 0; bar < PFMT_HISTOGRAM_BARS; bar++)
        histogram.shares[bar] = json_number_value(json_array_get(shares, bar));
    if (json_array_size(shares) == PFMT_HISTOGRAM_BARS)
        PFMT_REPORT_APPEND(entry->report, entry->histograms, entry->histogram_count, &histogram);
}

static void parse_run(pfmt_entry *entry, const json_t *item)
{
    const pfmt_damage_run run = {count_of(item, "offset"), count_of(item, "size"),
                                 string_of(item, "part"), string_of(item, "state")};
    PFMT_REPORT_APPEND(entry->report, entry->runs, entry->run_count, &run);
}

static pfmt_status merge_entry(const merger *self, json_t *file)
{
    const pfmt_verdict_word *verdict = pfmt_verdict_word_find(string_of(file, "verdict"));
    const json_t *item;
    size_t index;
    pfmt_entry *entry;
    PFMT_TRY(pfmt_entry_start(&entry, self->report, string_of(file, "file"), verdict->verdict,
                              self->error));
    entry->merged = json_incref(file);
    entry->clean_name = entry->refused_name = verdict->word;
    entry->info.format = pfmt_json_text(file, "format");
    entry->info.size = count_of(file, "size");
    entry->omitted_count = count_of(file, "omitted_findings");
    entry->tensor_count = count_of(file, "tensor_count");
    entry->examined_count = count_of(file, "examined_count");
    entry->line = (int)pfmt_min(count_of(file, "line"), INT_MAX);
    entry->model.size = count_of(json_object_get(file, "model"), "size");
    json_array_foreach (json_object_get(file, "findings"), index, item)
        parse_finding(self, entry, item);
    json_array_foreach (json_object_get(file, "imports"), index, item)
        parse_import(entry, item);
    json_array_foreach (json_object_get(file, "histograms"), index, item)
        parse_histogram(entry, item);
    json_array_foreach (json_object_get(file, "damage_map"), index, item)
        parse_run(entry, item);
    return pfmt_entry_finish(entry, self->error);
}

static pfmt_status add_failed_run(const merger *self, const json_t *failure, const char *path)
{
    pfmt_entry *entry;
    PFMT_TRY(pfmt_entry_start(&entry, self->report, path, PFMT_VERDICT_SKIPPED, self->error));
    pfmt_entry_add_message(entry, PFMT_RULE_UNREADABLE, string_of(failure, "hint"),
                           "its run failed: %s", string_of(failure, "message"));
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
    const char *command = pfmt_json_text(document, "command"), *id;
    json_t *item;
    size_t index;
    pfmt_verdict verdict;
    if (!verdict_of_exit_code(&verdict, json_object_get(document, "exit_code")) ||
        (!failure && !json_is_array(json_object_get(document, "files"))))
        return pfmt_fail_in(self->error, PFMT_ERR_USAGE, path, "make it with --json",
                            "this is not a report of pfmt");
    if (json_object_get(document, "shard"))
        PFMT_TRY(note_shard(self, json_object_get(document, "shard"), path));
    if (command)
        report->options.command = pfmt_report_keep(report, command);
    self->rules = json_object_get(document, "rules");
    json_object_foreach (self->rules, id, item) {
        const pfmt_rule rule = parse_rule(self, id, verdict);
        PFMT_REPORT_APPEND(report, report->merged_rules, report->merged_rule_count, &rule);
    }
    json_array_foreach (json_object_get(document, "files"), index, item)
        PFMT_TRY(merge_entry(self, item));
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
    if (self->report->out_of_memory)
        return pfmt_fail_memory(self->error);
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
