#include "command.h"
#include "reporting.h"

#include <stdlib.h>
#include <sys/stat.h>

#define MAX_REPORT_SIZE (512 << 20)

typedef struct {
    session *run;
    json_t *shards; /* the files that hold each, by its index */
    json_int_t shard_count;
} merging;

static pfmt_status note_shard(merging *self, const json_t *shard, const char *path)
{
    const json_int_t count = json_integer_value(json_object_get(shard, "count"));
    char index[32];
    snprintf(index, sizeof index, "%lld", json_integer_value(json_object_get(shard, "index")));
    if (count < 1 || (self->shard_count && count != self->shard_count) ||
        json_object_get(self->shards, index))
        return fail(&self->run->error, PFMT_ERR_USAGE, path,
                    "name the reports of one run, each once",
                    "its shard, %s of %lld, comes twice or belongs to another run", index, count);
    self->shard_count = count;
    session_merge(self->run, self->shards, json_pack("{s:b}", index, true));
    return PFMT_OK;
}

static void add_failure(session *run, const char *path, const pfmt_error *error)
{
    json_t *file = reporting_new_file(path, "skipped");
    reporting_find(run, file, pfmt_rule_for_error(error), error->hint, "%s", error->message);
    reporting_show_file(run, file);
}

static pfmt_status merge(merging *self, const json_t *report, const char *path)
{
    session *run = self->run;
    const json_t *code = json_object_get(report, "exit_code"),
                 *error = json_object_get(report, "error");
    json_t *file;
    if (!json_is_integer(code) || json_integer_value(code) < 0 ||
        json_integer_value(code) > EXIT_NOT_CHECKED ||
        (!error && !json_is_array(json_object_get(report, "files"))))
        return fail(&run->error, PFMT_ERR_USAGE, path, "make it with --json",
                    "this is not a report of pfmt");
    if (json_object_get(report, "shard"))
        TRY(note_shard(self, json_object_get(report, "shard"), path));
    if (json_is_string(json_object_get(report, "command")))
        session_merge(run, run->result,
                      json_pack("{s:O}", "command", json_object_get(report, "command")));
    if (json_is_object(json_object_get(report, "rules")))
        session_merge(run, json_object_get(run->result, "rules"),
                      json_incref(json_object_get(report, "rules")));
    REPORT_EACH (file, report, "files")
        reporting_show_file(run, json_incref(file));
    if (error) {
        failure_record(&run->error, PFMT_ERR_IO, "", report_string(error, "hint"),
                       "its run failed: %s", report_string(error, "message"));
        add_failure(run, path, &run->error);
    }
    session_note_outcome(run, (exit_code)json_integer_value(code));
    return PFMT_OK;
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
    counted_stream input = {fopen(option_input_path(path), "re")};
    if (!input.stream)
        return fail_for_errno(error, "open", path);
    const bool is_large =
        fstat(fileno(input.stream), &state) == 0 && state.st_size > MAX_REPORT_SIZE;
    *out = is_large ? NULL : json_load_callback(read_counted, &input, 0, &problem);
    fclose(input.stream);
    if (is_large || input.size > MAX_REPORT_SIZE)
        return fail(error, PFMT_ERR_USAGE, path, "split its run with --shard",
                    "the report is larger than 512 MiB");
    return *out ? PFMT_OK
                : fail(error, PFMT_ERR_USAGE, path, "check that its job ran to the end",
                       "invalid JSON at line %d: %s", problem.line, problem.text);
}

static pfmt_status merge_file(merging *self, const char *path)
{
    json_t *report = NULL;
    pfmt_status status = read_report(&report, path, &self->run->error);
    if (status == PFMT_OK)
        status = merge(self, report, path);
    json_decref(report);
    return status;
}

static pfmt_status report(session *run)
{
    TRY(reporting_begin(run));
    merging self = {run, json_object()};
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < run->line.operand_count; index++)
        status = merge_file(&self, run->line.operands[index]);
    const json_int_t missing = self.shard_count - (json_int_t)json_object_size(self.shards);
    json_decref(self.shards);
    TRY(status);
    if (missing > 0) {
        failure_record(&run->error, PFMT_ERR_ABSENT, "",
                       "run the missing shards, and name their reports too",
                       "%lld of %lld shards have no report, so their files were not checked",
                       missing, self.shard_count);
        add_failure(run, run->line.operands[0], &run->error);
    }
    reporting_show_summary(run);
    return reporting_finish(run);
}

const command report_command = {
    .name = "report",
    .synopsis = "REPORT.json...",
    .summary = "merge reports, and write them in other forms",
    .details =
        "Merges what `verify`, `audit` or `check` printed with --json, such as the shards of one\n"
        "run. It exits as one run over all the files would, and with 4 if a shard is missing.",
    .examples = "  pfmt report shard-*.json --sarif all.sarif --junit all.xml",
    .options = REPORT_OPTIONS,
    .least_operands = 1,
    .most_operands = SIZE_MAX,
    .run = report,
};
