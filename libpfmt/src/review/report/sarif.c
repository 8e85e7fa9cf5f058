/* SARIF 2.1.0, with all that GitHub's code scanning asks for. */
#include "review/report/forms.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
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

static const char *level_of(const json_t *finding)
{
    return pfmt_document_has_severity(finding, "note")      ? "note"
           : pfmt_document_has_severity(finding, "warning") ? "warning"
                                                            : "error";
}

static json_t *describe_location(const json_t *file, const json_t *finding)
{
    json_t *offset = json_object_get(finding, "offset"),
           *tensor = json_object_get(finding, "tensor");
    const bool has_offset = json_is_integer(offset) && !*pfmt_document_string(finding, "member");
    return json_pack(
        "{s:{s:{s:o}, s:{s:i, s:i, s:i, s:i, s:O*}}, s:o*}", "physicalLocation", "artifactLocation",
        "uri", string_through(write_uri, pfmt_document_string(file, "file")), "region", "startLine",
        pfmt_document_line(file), "startColumn", 1, "endLine", pfmt_document_line(file),
        "endColumn", 1, "byteOffset", has_offset ? offset : NULL, "logicalLocations",
        json_is_string(tensor) ? json_pack("[{s:O, s:s}]", "name", tensor, "kind", "variable")
                               : NULL);
}

static json_t *describe_result(const json_t *file, const json_t *finding)
{
    static const char *const identifying[] = {"rule", "member", "tensor", "message"};
    const char *path = pfmt_document_string(file, "file");
    char fingerprint[24], message[2 * sizeof(pfmt_line)];
    uint64_t hash = XXH3_64bits(path, strlen(path));
    for (size_t index = 0; index < PFMT_COUNT_OF(identifying); index++) {
        const char *part = pfmt_document_string(finding, identifying[index]);
        hash = XXH3_64bits_withSeed(part, strlen(part), hash);
    }
    snprintf(fingerprint, sizeof fingerprint, "%016" PRIx64 ":1", hash);
    snprintf(message, sizeof message, "%s. Next: %s.", pfmt_document_describe(finding).text,
             pfmt_document_string(finding, "hint"));
    return json_pack("{s:s, s:s, s:{s:o}, s:[o], s:{s:s}}", "ruleId",
                     pfmt_document_string(finding, "rule"), "level", level_of(finding), "message",
                     "text", string_through(write_message, message), "locations",
                     describe_location(file, finding), "partialFingerprints",
                     "primaryLocationLineHash", fingerprint);
}

static json_t *describe_rule(const char *id, const json_t *rule)
{
    const char *summary = pfmt_document_string(rule, "summary"), *level = level_of(rule);
    return json_pack("{s:s, s:{s:s}, s:{s:s}, s:{s:s++}, s:{s:s}, s:{s:[s], s:s}}", "id", id,
                     "shortDescription", "text", summary, "fullDescription", "text", summary,
                     "help", "text", "Next: ", pfmt_document_string(rule, "hint"), ".",
                     "defaultConfiguration", "level", level, "properties", "tags", "security",
                     "security-severity",
                     *level == 'e'   ? "8.0"
                     : *level == 'w' ? "4.0"
                                     : "0.1");
}

/* Notes are left out, because each result becomes an alert that someone has to close. */
static bool add_results(json_t *results, const json_t *report, const char *level)
{
    const json_t *file, *finding;
    bool is_whole = true;
    PFMT_DOCUMENT_EACH (file, report, "files")
        PFMT_DOCUMENT_EACH (finding, file, "findings")
            if (strcmp(level_of(finding), level) == 0 && json_array_size(results) < MAX_RESULTS)
                is_whole &= json_array_append_new(results, describe_result(file, finding)) == 0;
    return is_whole;
}

bool pfmt_document_write_sarif(FILE *stream, const json_t *report)
{
    json_t *rules = json_array(), *results = json_array(), *rule;
    const char *id;
    bool is_whole =
        add_results(results, report, "error") && add_results(results, report, "warning");
    json_object_foreach (json_object_get(report, "rules"), id, rule)
        is_whole &= json_array_append_new(rules, describe_rule(id, rule)) == 0;
    json_t *log =
        json_pack("{s:s, s:s, s:[{s:{s:{s:s, s:s, s:o}}, s:o}]}", "$schema", SCHEMA, "version",
                  "2.1.0", "runs", "tool", "driver", "name", "pfmt", "version",
                  pfmt_document_string(report, "pfmt_version"), "rules", rules, "results", results);
    is_whole &= json_dumpf(log, stream, JSON_INDENT(2) | JSON_ENSURE_ASCII) == 0;
    fputc('\n', stream);
    json_decref(log);
    return is_whole;
}
