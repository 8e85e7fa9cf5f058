/* The order of the members decides a file's id, so the same source keeps giving the same file. */
#include "publish/writer/manifest_encoder.h"

#include "core/container/contents_parser.h"
#include "model/formats/base/word_list.h"

#include <inttypes.h>
#include <stdio.h>

static void put_number(json_t **object, const char *name, uint64_t number)
{
    pfmt_json_put(object, name, json_integer((json_int_t)number));
}

/* These three leave out what is NULL or false. */
static void put_text(json_t **object, const char *name, const char *text)
{
    if (text)
        pfmt_json_put(object, name, json_string(text));
}

static void put_document(json_t **object, const char *name, json_t *document)
{
    if (document)
        pfmt_json_put(object, name, json_incref(document));
}

static void put_flag(json_t **object, const char *name, bool flag)
{
    put_document(object, name, flag ? json_true() : NULL);
}

static void require(json_t **json, const char *feature)
{
    if (!pfmt_manifest_requires(*json, feature))
        pfmt_json_put_entry(json, "requires", json_string(feature));
}

static json_t *encode_file(const pfmt_file_info *file, bool has_digest)
{
    json_t *json = json_pack("{s:s, s:I}", "path", file->path, "size", (json_int_t)file->size);
    put_flag(&json, "executable", file->executable);
    if (has_digest)
        pfmt_json_put(&json, "sha256", pfmt_json_hex(file->sha256, sizeof file->sha256));
    return json;
}

static json_t *encode_quantization(const pfmt_quantization *quantization)
{
    json_t *json = json_pack("{s:i}", "bits", (int)quantization->bits);
    put_flag(&json, "per_tensor", quantization->per_tensor);
    put_flag(&json, "per_column", quantization->per_column);
    put_flag(&json, "row_exponents", quantization->row_exponents);
    put_flag(&json, "column_exponents", quantization->column_exponents);
    return json;
}

static json_t *encode_tensor(const pfmt_stored_tensor *stored, const pfmt_contents *contents)
{
    json_t *json = json_pack("{s:s}", "name", stored->info.tensor.name);
    if (stored->is_tied) {
        put_number(&json, "same_as", stored->owner);
    } else if (pfmt_tensor_describe(json, &stored->info.tensor, NULL) != PFMT_OK) {
        json_decref(json);
        return NULL;
    } else if (stored->is_listed) {
        put_number(&json, "file", stored->file);
        put_number(&json, "offset", stored->file_offset);
        put_text(&json, "encoding", stored->info.encoding);
    } else {
        if (stored->quantization.bits)
            pfmt_json_put(&json, "quantization", encode_quantization(&stored->quantization));
        if (contents->parts[stored->part].is_onnx)
            pfmt_json_put(&json, "into",
                          json_pack("{s:I, s:I}", "file", (json_int_t)stored->file, "offset",
                                    (json_int_t)stored->file_offset));
        put_document(&json, "kcr", stored->plan);
    }
    if (stored->part > 0)
        put_number(&json, "part", stored->part);
    return json;
}

static json_t *encode_part(const pfmt_stored_part *part, bool has_details)
{
    const pfmt_part_info *info = &part->info;
    json_t *json = json_pack("{s:s, s:s, s:O*}", "format", part->is_onnx ? "onnx" : "safetensors",
                             "path", info->path, "metadata", part->metadata);
    put_text(&json, "architecture", has_details ? info->architecture : NULL);
    if (has_details && info->kcr)
        pfmt_json_put(&json, "kcr",
                      json_pack("{s:I, s:I}", "weights", (json_int_t)info->weight_count, "moved",
                                (json_int_t)info->moved_count));
    return json;
}

static void put_files(json_t **json, const pfmt_contents *contents)
{
    for (size_t file = 0, next = 0; file < contents->file_count; file++) {
        if (next < contents->carried_count && contents->carried[next] == file)
            pfmt_json_put_entry(json, "carried",
                                json_integer((json_int_t)contents->carried[next++]));
        pfmt_json_put_entry(json, "files", encode_file(&contents->files[file].info, false));
    }
}

static void put_source_signer(json_t **json, const pfmt_model_info *model)
{
    if (model->source_method)
        pfmt_json_put(json, "source_signer",
                      json_pack("{s:s, s:s, s:s*}", "method", model->source_method, "identity",
                                model->source_signer, "issuer", model->source_issuer));
}

static void put_contents(json_t **json, const pfmt_manifest *manifest)
{
    const pfmt_contents *contents = &manifest->contents;
    put_files(json, contents);
    for (size_t index = 0; index < contents->hardened_count; index++)
        if (contents->has_parts)
            pfmt_json_put_entry(json, "parts", encode_part(&contents->parts[index], true));
        else
            pfmt_json_put(json, "model", encode_part(&contents->parts[index], false));
    if (contents->hardened_count > 0)
        put_source_signer(json, &manifest->model);
    for (size_t index = 0; index < manifest->model.source_count; index++)
        pfmt_json_put_entry(json, "sources", encode_file(&manifest->sources[index], true));
    put_document(json, "kcr", manifest->kcr);
    for (size_t index = 0; index < contents->tensor_count; index++)
        pfmt_json_put_entry(json, "tensors", encode_tensor(&contents->tensors[index], contents));
    for (size_t index = 0; index < contents->folder_count; index++)
        pfmt_json_put_entry(json, "folders", json_string(contents->folders[index]));
    if (contents->hardened_count == 0)
        put_source_signer(json, &manifest->model);
}

static void put_stamp(json_t **json, const pfmt_manifest *manifest)
{
    if (manifest->model.release)
        put_number(json, "release", manifest->model.release);
    put_document(json, "annotations", manifest->annotations);
    if (manifest->model.expires) {
        require(json, PFMT_FEATURE_EXPIRY);
        put_number(json, "expires", manifest->model.expires);
    }
}

static void put_kept(json_t **json, json_t *kept)
{
    const char *member;
    json_t *value;
    json_object_foreach (kept, member, value)
        put_document(json, member, value);
}

/* A path means nothing on another machine, and can give away a user's or a customer's name. */
static void drop_local_origin(json_t *json)
{
    const char *origin = pfmt_json_text(json_object_get(json, "origin"), "reference");
    if (origin && pfmt_word_list_has("oci:* file:* /* .* ~* ", origin))
        json_object_del(json, "origin");
}

/* What is set replaces a kept member, but `pack` lets a kept origin, name or key stand. */
static json_t *encode(const pfmt_manifest_builder *builder)
{
    const pfmt_manifest *manifest = &builder->manifest;
    const pfmt_model_info *model = &manifest->model;
    json_t *json = json_object();
    if (builder->resigns)
        put_kept(&json, manifest->json);
    if (model->origin)
        pfmt_json_put(&json, "origin",
                      json_pack("{s:s, s:s*}", "reference", model->origin, "revision",
                                model->origin_revision));
    put_text(&json, "name", model->name);
    if (model->key_id)
        pfmt_json_put(&json, "key",
                      json_pack("{s:s, s:I}", "id", model->key_id, "version",
                                (json_int_t)model->key_version));
    if (!builder->resigns) {
        put_kept(&json, manifest->json);
        drop_local_origin(json);
    }
    put_text(&json, "deployment", model->deployment);
    put_stamp(&json, manifest);
    if (pfmt_manifest_builder_contents(builder)->has_parts)
        require(&json, PFMT_FEATURE_PARTS);
    put_text(&json, "architecture", model->architecture);
    put_document(&json, "graph", manifest->graph);
    if (model->calibration)
        pfmt_json_put(&json, "ari", pfmt_calibration_json(model->calibration));
    put_document(&json, "images", manifest->images);
    put_document(&json, "labels", manifest->labels);
    put_contents(&json, manifest);
    for (const char *const *rule = model->allowed; rule && *rule; rule++)
        pfmt_json_put_entry(&json, "allowed", json_string(*rule));
    if (builder->compresses) {
        require(&json, PFMT_FEATURE_COMPRESSION);
        put_number(&json, "chunks", manifest->index.count);
    }
    if (model->sealed) {
        require(&json, PFMT_FEATURE_SEAL);
        pfmt_json_put(&json, "seal",
                      json_pack("{s:i, s:b, s:O*}", "run", (int)manifest->seal.run, "folder",
                                manifest->seal.is_folder, "ignored", manifest->seal.ignored));
    }
    if (pfmt_code_feature(&builder->code))
        require(&json, pfmt_code_feature(&builder->code));
    put_number(&json, "payload_size", model->payload_size);
    return json;
}

pfmt_status pfmt_manifest_encode(char **out, const pfmt_manifest_builder *builder,
                                 pfmt_error *error)
{
    json_t *json = encode(builder);
    *out = json ? pfmt_json_format(json, JSON_COMPACT) : NULL;
    json_decref(json);
    if (!*out)
        return pfmt_fail_memory(error);
    for (const char *escape = *out; (escape = strchr(escape, '\\')); escape += 2)
        if (pfmt_starts_with(escape, "\\u0000"))
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "the manifest: a text in it holds a NUL");
    return PFMT_OK;
}

pfmt_status pfmt_manifest_add_code(char **out, const char *text,
                                   const pfmt_interleaver *interleaver, pfmt_error *error)
{
    const size_t length = strlen(text) - strlen("}");
    char code[128];
    snprintf(code, sizeof code,
             ",\"code\":{\"data_bits\":%d,\"circulant\":%d,\"row_size\":%zu,\"seed\":\"%016" PRIx64
             "\"}}",
             (int)interleaver->code.data_count, (int)interleaver->code.circulant,
             interleaver->row_size, __builtin_bswap64(interleaver->seed));
    *out = malloc(length + sizeof code);
    if (!*out)
        return pfmt_fail_memory(error);
    memcpy(mempcpy(*out, text, length), code, sizeof code);
    const pfmt_bytes whole = pfmt_bytes_of(*out);
    return pfmt_error_within(error,
                             whole.size > PFMT_MAX_MANIFEST_SIZE
                                 ? pfmt_fail(error, PFMT_ERR_LIMIT, "it is larger than 64 MiB")
                                 : pfmt_json_check_count(whole, error),
                             "the manifest");
}
