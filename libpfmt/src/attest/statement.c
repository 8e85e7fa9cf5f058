#include "attest/statement.h"

#include "core/base/path.h"
#include "core/container/seals.h"
#include "keys/dsse.h"
#include "model/formats/file_names.h"

#define STATEMENT_TYPE "https://in-toto.io/Statement/"
#define FIRST_MODEL_PREDICATE "https://model_signing/Digests/v0.1"
#define MAX_DIGESTS 500000

static pfmt_status add_digest(pfmt_statement *self, pfmt_signed_digest item, const char *hex,
                              pfmt_error *error)
{
    const size_t size = (size_t)EVP_MD_get_size(item.algorithm);
    uint8_t *bytes = pfmt_arena_allocate(&self->arena, size, 1);
    if (self->count == MAX_DIGESTS)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "it lists more than %d digests", MAX_DIGESTS);
    if (!bytes || !PFMT_APPEND(self->digests, self->count))
        return pfmt_fail_memory(error);
    item.digest = hex ? (pfmt_bytes){bytes, size} : item.digest;
    self->digests[self->count - 1] = item;
    return hex ? pfmt_hex_decode(bytes, size, hex, "a digest", error) : PFMT_OK;
}

/* A shard is named "PATH:START:END". */
static pfmt_status split_shard(pfmt_signed_digest *item, pfmt_statement *self, pfmt_error *error)
{
    const pfmt_signed_digest *before = self->count > 0 ? &self->digests[self->count - 1] : NULL;
    char *path = pfmt_arena_copy(&self->arena, item->path), *rest = "";
    uint64_t bounds[2] = {0};
    if (!path)
        return pfmt_fail_memory(error);
    for (int index = 1; index >= 0 && !*rest && strrchr(path, ':'); index--) {
        char *colon = strrchr(path, ':');
        bounds[index] = strtoull(colon + 1, &rest, 10);
        *colon = '\0';
    }
    const uint64_t start =
        before && strcmp(before->path, path) == 0 ? pfmt_extent_end(before->extent) : 0;
    if (*rest || bounds[0] != start || bounds[1] <= start || bounds[1] > INT64_MAX)
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "the shard \"%.200s\" does not follow the one before it", item->path);
    *item = (pfmt_signed_digest){path, {start, bounds[1] - start}, item->algorithm};
    return PFMT_OK;
}

static pfmt_status read_model(pfmt_statement *self, pfmt_error *error)
{
    const char *method, *hash, *hex;
    const json_t *resources;
    PFMT_TRY(pfmt_json_unpack(self->json, error, "{s:{s:{s:s, s:s, s?o}, s:o}}", "predicate",
                              "serialization", "method", &method, "hash_type", &hash,
                              "ignore_paths", &self->ignored, "resources", &resources));
    self->has_shards = strcmp(method, "shards") == 0;
    if (!pfmt_hash_named(hash) || (!self->has_shards && strcmp(method, "files") != 0))
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED, "check it with `model_signing verify`",
                              "it hashes %.50s with %.50s, which pfmt cannot", method, hash);
    for (size_t index = 0; index < json_array_size(resources); index++) {
        pfmt_signed_digest item = {.extent = PFMT_WHOLE_FILE, pfmt_hash_named(hash)};
        PFMT_TRY(pfmt_json_unpack(json_array_get(resources, index), error, "{s:s, s:s}", "name",
                                  &item.path, "digest", &hex));
        if (self->has_shards)
            PFMT_TRY(split_shard(&item, self, error));
        PFMT_TRY(add_digest(self, item, hex, error));
    }
    return PFMT_OK;
}

/* A subject whose digests are all of other kinds, such as a git commit, is no file. */
static pfmt_status read_subjects(pfmt_statement *self, pfmt_error *error)
{
    const json_t *subjects = pfmt_json_at(self->json, "subject");
    for (size_t index = 0; index < json_array_size(subjects); index++) {
        const char *name = json_string_value(pfmt_json_at(json_array_get(subjects, index), "name")),
                   *hash;
        json_t *hex;
        json_object_foreach (json_object_get(json_array_get(subjects, index), "digest"), hash,
                             hex) {
            if (!pfmt_hash_named(hash) || !json_is_string(hex))
                continue;
            PFMT_TRY(add_digest(
                self,
                (pfmt_signed_digest){name ? name : ".", PFMT_WHOLE_FILE, pfmt_hash_named(hash)},
                json_string_value(hex), error));
            break;
        }
    }
    return PFMT_OK;
}

pfmt_status pfmt_statement_read(pfmt_statement *statement, const pfmt_bundle *bundle,
                                pfmt_error *error)
{
    const char *type, *predicate = "";
    *statement = (pfmt_statement){0};
    if (!bundle->has_envelope)
        return add_digest(
            statement,
            (pfmt_signed_digest){".", PFMT_WHOLE_FILE, bundle->algorithm, bundle->digest}, NULL,
            error);
    PFMT_TRY(pfmt_json_parse(&statement->json, bundle->payload, error));
    PFMT_TRY(pfmt_json_unpack(statement->json, error, "{s:s, s?s}", "_type", &type, "predicateType",
                              &predicate));
    if (!pfmt_starts_with(type, STATEMENT_TYPE))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its envelope holds no in-toto statement");
    const bool lists_resources = strcmp(predicate, PFMT_MODEL_PREDICATE) == 0;
    statement->is_of_model = lists_resources || strcmp(predicate, FIRST_MODEL_PREDICATE) == 0;
    if (!statement->is_of_model && pfmt_starts_with(predicate, "https://model_signing/"))
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED, "check it with `model_signing verify`",
                              "this version of Model Signing is not known: %.200s", predicate);
    PFMT_TRY(lists_resources ? read_model(statement, error) : read_subjects(statement, error));
    if (statement->count == 0)
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED,
                              "ask its publisher to sign the model again",
                              "it lists no files, and so vouches for nothing");
    return PFMT_OK;
}

void pfmt_statement_release(pfmt_statement *statement)
{
    free(statement->digests);
    pfmt_arena_release(&statement->arena);
    json_decref(statement->json);
    *statement = (pfmt_statement){0};
}

static bool is_at_or_under(const char *name, const char *path)
{
    char plain[PFMT_MAX_PATH_SIZE + 1];
    return path && pfmt_path_resolve(plain, "", path, NULL) == PFMT_OK &&
           pfmt_starts_with(name, plain) && strchr("/", name[strlen(plain)]);
}

bool pfmt_statement_ignores(const pfmt_statement *statement, const pfmt_bundle_options *options,
                            const char *path)
{
    for (size_t index = 0; pfmt_dsse_ignored(index); index++)
        if (is_at_or_under(path, pfmt_dsse_ignored(index)))
            return true;
    for (size_t index = 0; statement && index < json_array_size(statement->ignored); index++)
        if (is_at_or_under(path, json_string_value(json_array_get(statement->ignored, index))))
            return true;
    for (size_t index = 0; index < options->ignore_path_count; index++)
        if (is_at_or_under(path, options->ignore_paths[index]))
            return true;
    return pfmt_is_download_record(path) || pfmt_is_bundle_name(path) ||
           pfmt_is_seal_or_sidecar_name(path);
}
