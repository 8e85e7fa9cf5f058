/* SARIF 2.1.0, with all that GitHub's code scanning asks for. */
#include "review/report/forms.h"

#include <pfmt/pfmt.h>

#include <ctype.h>
#include <inttypes.h>
#include <xxhash.h>

#define SCHEMA \
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json"

/* GitHub refuses a run with more. */
#define MAX_RESULTS 25000

static void write_uri(FILE *stream, const char *path)
{
    while (strncmp(path, "./", 2) == 0)
        path += 1 + strspn(path + 1, "/");
    fputs(*path == '/' ? "file://" : *path ? "" : ".", stream);
    for (; *path; path++)
        fprintf(stream, isalnum((unsigned char)*path) || strchr("/-._~", *path) ? "%c" : "%%%02X",
                (unsigned char)*path);
}

/* In a message, braces make a placeholder, and "[text](target)" a link. */
static void write_message(FILE *stream, const char *text)
{
    static const char *const escapes[128] = {
        ['{'] = "{{", ['}'] = "}}", ['['] = "\\[", [']'] = "\\]"};
    pfmt_text_write_escaped(stream, text, escapes);
}

static json_t *string_through(void (*write)(FILE *, const char *), const char *text)
{
    char *written = NULL;
    size_t size;
    FILE *stream = open_memstream(&written, &size);
    if (stream)
        write(stream, text);
    json_t *value = stream && fclose(stream) == 0 ? json_string(written) : NULL;
    free(written);
    return value;
}

static json_t *describe_location(const pfmt_entry *file, const pfmt_finding *finding)
{
    const int line = file->line > 1 ? file->line : 1;
    const bool has_offset = finding->offset != PFMT_NOWHERE && !*pfmt_or_empty(finding->member);
    return json_pack(
        "{s:{s:{s:o}, s:{s:i, s:i, s:i, s:i, s:o*}}, s:o*}", "physicalLocation", "artifactLocation",
        "uri", string_through(write_uri, file->printed_path), "region", "startLine", line,
        "startColumn", 1, "endLine", line, "endColumn", 1, "byteOffset",
        has_offset ? json_integer((json_int_t)finding->offset) : NULL, "logicalLocations",
        finding->tensor ? json_pack("[{s:s, s:s}]", "name", finding->tensor, "kind", "variable")
                        : NULL);
}

static json_t *describe_result(const pfmt_entry *file, const pfmt_finding *finding)
{
    const char *const identifying[] = {finding->rule->id, finding->member, finding->tensor,
                                       finding->message};
    const char *path = file->printed_path;
    char fingerprint[24], message[2 * sizeof(pfmt_line)];
    uint64_t hash = XXH3_64bits(path, strlen(path));
    for (size_t index = 0; index < PFMT_COUNT_OF(identifying); index++) {
        const char *part = pfmt_or_empty(identifying[index]);
        hash = XXH3_64bits_withSeed(part, strlen(part), hash);
    }
    snprintf(fingerprint, sizeof fingerprint, "%016" PRIx64 ":1", hash);
    snprintf(message, sizeof message, "%s. Next: %s.", pfmt_form_describe(file, finding).text,
             finding->next_step);
    return json_pack("{s:s, s:s, s:{s:o}, s:[o], s:{s:s}}", "ruleId", finding->rule->id, "level",
                     pfmt_severity_name(finding->severity), "message", "text",
                     string_through(write_message, message), "locations",
                     describe_location(file, finding), "partialFingerprints",
                     "primaryLocationLineHash", fingerprint);
}

static json_t *describe_rule(const pfmt_rule *rule)
{
    static const char *const scores[] = {[PFMT_SEVERITY_NOTE] = "0.1",
                                         [PFMT_SEVERITY_WARNING] = "4.0",
                                         [PFMT_SEVERITY_ERROR] = "8.0"};
    return json_pack("{s:s, s:{s:s}, s:{s:s}, s:{s:s++}, s:{s:s}, s:{s:[s], s:s}}", "id", rule->id,
                     "shortDescription", "text", rule->summary, "fullDescription", "text",
                     rule->summary, "help", "text", "Next: ", rule->next_step, ".",
                     "defaultConfiguration", "level", pfmt_severity_name(rule->severity),
                     "properties", "tags", "security", "security-severity", scores[rule->severity]);
}

/* Notes are left out, because each result becomes an alert that someone has to close. */
static void add_results(json_t **results, const pfmt_report *report, pfmt_severity severity)
{
    PFMT_EACH_ENTRY (file, report)
        PFMT_EACH_FINDING (finding, file)
            if (finding->severity == severity && json_array_size(*results) < MAX_RESULTS)
                pfmt_json_push(results, describe_result(file, finding));
}

bool pfmt_form_write_sarif(FILE *stream, const pfmt_report *report)
{
    json_t *rules_by_id = pfmt_form_list_rules(report, describe_rule);
    json_t *rules = rules_by_id ? json_array() : NULL, *results = json_array(), *rule;
    const char *id;
    add_results(&results, report, PFMT_SEVERITY_ERROR);
    add_results(&results, report, PFMT_SEVERITY_WARNING);
    json_object_foreach (rules_by_id, id, rule)
        pfmt_json_push(&rules, json_incref(rule));
    json_decref(rules_by_id);
    json_t *log = json_pack("{s:s, s:s, s:[{s:{s:{s:s, s:s, s:o}}, s:o}]}", "$schema", SCHEMA,
                            "version", "2.1.0", "runs", "tool", "driver", "name", "pfmt", "version",
                            PFMT_VERSION, "rules", rules, "results", results);
    const bool is_whole = json_dumpf(log, stream, JSON_INDENT(2) | JSON_ENSURE_ASCII) == 0;
    fputc('\n', stream);
    json_decref(log);
    return is_whole;
}
