#include "review/attest/statement.h"

#include "keys/dsse.h"
#include "model/formats/file_names.h"

pfmt_status pfmt_statement_parse(pfmt_signed_statement *statement, const json_t *json,
                                 pfmt_error *error)
{
    const char *type, *method, *hash;
    *statement = (pfmt_signed_statement){0};
    PFMT_TRY(pfmt_json_unpack(json, error, "{s:s}", "predicateType", &type));
    if (strcmp(type, PFMT_MODEL_PREDICATE) != 0)
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED, "check it with `model_signing verify`",
                              "it is not of Model Signing 1.0");
    PFMT_TRY(pfmt_json_unpack(json, error, "{s:{s:{s:s, s:s, s?o}, s:o}}", "predicate",
                              "serialization", "method", &method, "hash_type", &hash,
                              "ignore_paths", &statement->ignored, "resources",
                              &statement->resources));
    if (strcmp(method, "files") != 0 || strcmp(hash, "sha256") != 0)
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED, "check it with `model_signing verify`",
                              "it does not hash whole files with SHA-256");
    statement->file_count = json_array_size(statement->resources);
    if (statement->file_count == 0)
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED,
                              "ask its publisher to sign the model again",
                              "it lists no files, and so vouches for nothing");
    return PFMT_OK;
}

pfmt_status pfmt_statement_file(const char **path, pfmt_digest *digest,
                                const pfmt_signed_statement *statement, size_t index,
                                pfmt_error *error)
{
    const char *text;
    PFMT_TRY(pfmt_json_unpack(json_array_get(statement->resources, index), error, "{s:s, s:s}",
                              "name", path, "digest", &text));
    return pfmt_hex_decode(digest->bytes, sizeof *digest, text, "a digest", error);
}

static bool is_at_or_under(const char *name, const char *path)
{
    return path && strncmp(name, path, strlen(path)) == 0 && strchr("/", name[strlen(path)]);
}

bool pfmt_statement_ignores(const pfmt_signed_statement *statement, const char *path)
{
    for (size_t index = 0; pfmt_dsse_ignored(index); index++)
        if (is_at_or_under(path, pfmt_dsse_ignored(index)))
            return true;
    for (size_t index = 0; index < json_array_size(statement->ignored); index++)
        if (is_at_or_under(path, json_string_value(json_array_get(statement->ignored, index))))
            return true;
    return pfmt_is_download_record(path);
}
