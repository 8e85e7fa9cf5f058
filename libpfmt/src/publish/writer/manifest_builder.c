#include "publish/writer/manifest_builder.h"

#include "core/base/memory.h"
#include "core/base/path.h"
#include "core/trust/policy.h"
#include "publish/writer/signing.h"

#include <stdio.h>

#define MAX_LABEL_SIZE 255

/* Converts a file name to a JSON string. If the name is not UTF-8, non-ASCII bytes become "_". */
static json_t *name_as_text(pfmt_bytes name)
{
    char text[MAX_LABEL_SIZE];
    name.size = pfmt_min(name.size, sizeof text);
    const bool is_text = pfmt_is_text(name);
    for (size_t index = 0; index < name.size; index++)
        text[index] = (char)(is_text || name.data[index] < 0x80 ? name.data[index] : '_');
    return json_stringn(text, name.size);
}

/* In Hugging Face's cache, the model OWNER/NAME is models--OWNER--NAME/snapshots/COMMIT. */
static json_t *name_from_hub_cache(const char *path)
{
    static const char mark[] = "/models--";
    const char *found = strstr(path, mark);
    char name[MAX_LABEL_SIZE + 1];
    if (!found)
        return NULL;
    found += strlen(mark);
    snprintf(name, sizeof name, "%.*s", (int)strcspn(found, "/"), found);
    char *dashes = strstr(name, "--");
    if (dashes) {
        *dashes = '/';
        memmove(dashes + 1, dashes + 2, strlen(dashes + 2) + 1);
    }
    return *name ? name_as_text(pfmt_bytes_of(name)) : NULL;
}

static json_t *name_of_folder(const char *path)
{
    /* "." and ".." make poor model names, so the folder's real name is used. */
    const pfmt_bytes given = pfmt_path_name(path);
    const bool is_dots = pfmt_bytes_equal(given, ".") || pfmt_bytes_equal(given, "..");
    char *resolved = realpath(path, NULL);
    json_t *name = resolved ? name_from_hub_cache(resolved) : NULL;
    if (!name)
        name = name_as_text(is_dots && resolved ? pfmt_path_name(resolved) : given);
    free(resolved);
    return name;
}

static json_t *default_model_name(const char *source)
{
    struct stat state;
    if (stat(source, &state) == 0 && S_ISDIR(state.st_mode))
        return name_of_folder(source);
    pfmt_bytes name = pfmt_path_name(source);
    const uint8_t *dot = memrchr(name.data, '.', name.size);
    const uint8_t *tar = memmem(name.data, name.size, ".tar.", strlen(".tar."));
    if (dot && dot != name.data && tar != name.data)
        name.size = (size_t)((tar ? tar : dot) - name.data);
    return name_as_text(name);
}

static pfmt_status set_origin(pfmt_manifest_builder *builder, const char *reference,
                              const char *revision, pfmt_error *error)
{
    if (!pfmt_is_text(pfmt_bytes_of(reference)) ||
        (revision && !pfmt_is_text(pfmt_bytes_of(revision))))
        return pfmt_fail(error, PFMT_ERR_USAGE, "the origin must be UTF-8");
    return pfmt_json_set(builder->json, "origin",
                         json_pack("{s:s, s:s*}", "reference", reference, "revision", revision),
                         error);
}

pfmt_status pfmt_manifest_builder_start(pfmt_manifest_builder *builder, const char *source,
                                        const pfmt_write_options *options, pfmt_job *job,
                                        pfmt_error *error)
{
    pfmt_write_options chosen;
    *builder = (pfmt_manifest_builder){0};
    PFMT_TRY(pfmt_options_copy(&chosen, sizeof chosen, options, error));
    const size_t block = chosen.code_block ? chosen.code_block : PFMT_CODE_DEFAULT_BLOCK;
    const double rate = chosen.code_rate != 0 ? chosen.code_rate : PFMT_CODE_DEFAULT_RATE;
    if (!pfmt_code_choose(&builder->code, block, rate))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "the rates are 0.75, 0.875 and 0.9; the blocks are 64, 128 and 256",
                              "there is no code with rate %g and block %zu", rate, block);
    builder->options = chosen;
    builder->compresses = !chosen.no_compress;
    builder->json = json_object();
    if (!builder->json)
        return pfmt_fail_memory(error);
    PFMT_TRY(pfmt_gate_new(&builder->gate, source, &chosen, job, error));
    if (chosen.origin)
        PFMT_TRY(set_origin(builder, chosen.origin, chosen.origin_revision, error));
    return chosen.name ? pfmt_manifest_builder_set_label(builder, "name", chosen.name, error)
                       : pfmt_json_set(builder->json, "name", default_model_name(source), error);
}

void pfmt_manifest_builder_release(pfmt_manifest_builder *builder)
{
    json_decref(builder->json);
    builder->json = NULL;
    pfmt_gate_free(builder->gate);
    builder->gate = NULL;
    pfmt_array_list_release(&builder->arrays);
}

pfmt_status pfmt_manifest_builder_set_key(pfmt_manifest_builder *builder, const pfmt_key *key,
                                          pfmt_error *error)
{
    const pfmt_key_info *info = pfmt_key_describe(key);
    PFMT_TRY(pfmt_signing_check(key, pfmt_key_describe(key)->version, "", builder->options.policy,
                                error));
    return pfmt_json_set(
        builder->json, "key",
        json_pack("{s:s, s:I}", "id", info->id, "version", (json_int_t)info->version), error);
}

pfmt_status pfmt_manifest_builder_set_label(pfmt_manifest_builder *builder, const char *member,
                                            const char *text, pfmt_error *error)
{
    const pfmt_bytes bytes = {(const uint8_t *)text, strlen(text)};
    if (bytes.size == 0 || bytes.size > MAX_LABEL_SIZE || !pfmt_is_text(bytes))
        return pfmt_fail(error, PFMT_ERR_USAGE, "the %s must be 1 to %d bytes of UTF-8", member,
                         MAX_LABEL_SIZE);
    return pfmt_json_set(builder->json, member, json_string(text), error);
}

pfmt_status pfmt_manifest_builder_append(pfmt_manifest_builder *builder, const char *list,
                                         json_t *value, pfmt_error *error)
{
    /* If the array cannot be made, appending fails and releases the value. */
    if (!json_object_get(builder->json, list))
        json_object_set_new(builder->json, list, json_array());
    return pfmt_json_append(json_object_get(builder->json, list), value, error);
}

static json_t *true_or_absent(bool flag)
{
    return flag ? json_true() : NULL;
}

pfmt_status pfmt_manifest_builder_add_file(pfmt_manifest_builder *builder, const char *path,
                                           uint64_t size, bool executable, pfmt_error *error)
{
    return pfmt_manifest_builder_append(builder, "files",
                                        json_pack("{s:s, s:I, s:o*}", "path", path, "size",
                                                  (json_int_t)size, "executable",
                                                  true_or_absent(executable)),
                                        error);
}

pfmt_status pfmt_manifest_builder_add_source(pfmt_manifest_builder *builder, const char *path,
                                             uint64_t size, const pfmt_digest *digest,
                                             pfmt_error *error)
{
    json_t *name =
        pfmt_is_text(pfmt_bytes_of(path)) ? json_string(path) : name_as_text(pfmt_bytes_of(path));
    return pfmt_manifest_builder_append(
        builder, "sources",
        json_pack("{s:o, s:I, s:o}", "path", name, "size", (json_int_t)size, "sha256",
                  pfmt_json_hex(digest->bytes, sizeof digest->bytes)),
        error);
}

pfmt_status pfmt_manifest_builder_add_tensor(pfmt_manifest_builder *builder, json_t **entry,
                                             const pfmt_tensor *tensor,
                                             const pfmt_quantization *quantization,
                                             pfmt_error *error)
{
    *entry = json_pack("{s:s}", "name", tensor->name);
    PFMT_TRY(pfmt_manifest_builder_append(builder, "tensors", *entry, error));
    PFMT_TRY(pfmt_tensor_describe(*entry, tensor, error));
    if (!quantization->bits)
        return PFMT_OK;
    return pfmt_json_set(*entry, "quantization",
                         json_pack("{s:i, s:o*, s:o*, s:o*, s:o*}", "bits", (int)quantization->bits,
                                   "per_tensor", true_or_absent(quantization->per_tensor),
                                   "per_column", true_or_absent(quantization->per_column),
                                   "row_exponents", true_or_absent(quantization->row_exponents),
                                   "column_exponents",
                                   true_or_absent(quantization->column_exponents)),
                         error);
}
