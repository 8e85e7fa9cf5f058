#include "publish/writer/manifest_builder.h"

#include "core/base/path.h"
#include "model/formats/base/word_list.h"
#include "publish/writer/signing.h"
#include "publish/writer/stamp.h"
#include "text/utf8.h"

#include <stdio.h>

#define MAX_LABEL_SIZE 255

/* Copies a file name. If the name is not UTF-8, non-ASCII bytes become "_". */
static char *name_as_text(pfmt_arena *arena, pfmt_bytes name)
{
    name.size = pfmt_min(name.size, MAX_LABEL_SIZE);
    char *text = pfmt_arena_allocate(arena, name.size + 1, 1);
    const bool is_text = pfmt_is_text(name);
    for (size_t index = 0; text && index < name.size; index++)
        text[index] = (char)(is_text || name.data[index] < 0x80 ? name.data[index] : '_');
    return text;
}

/* In Hugging Face's cache, the model OWNER/NAME is models--OWNER--NAME/snapshots/COMMIT. */
static char *name_from_hub_cache(pfmt_arena *arena, const char *path)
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
    return *name ? name_as_text(arena, pfmt_bytes_of(name)) : NULL;
}

static char *name_of_folder(pfmt_arena *arena, const char *path)
{
    /* "." and ".." make poor model names, so the folder's real name is used. */
    const pfmt_bytes given = pfmt_path_name(path);
    const bool is_dots = pfmt_bytes_equal(given, ".") || pfmt_bytes_equal(given, "..");
    char *resolved = realpath(path, NULL);
    char *name = resolved ? name_from_hub_cache(arena, resolved) : NULL;
    if (!name)
        name = name_as_text(arena, is_dots && resolved ? pfmt_path_name(resolved) : given);
    free(resolved);
    return name;
}

static char *default_model_name(pfmt_arena *arena, const char *source)
{
    struct stat state;
    if (stat(source, &state) == 0 && S_ISDIR(state.st_mode))
        return name_of_folder(arena, source);
    pfmt_bytes name = pfmt_path_name(source);
    const uint8_t *dot = memrchr(name.data, '.', name.size);
    const uint8_t *tar = memmem(name.data, name.size, ".tar.", strlen(".tar."));
    if (dot && dot != name.data && tar != name.data)
        name.size = (size_t)((tar ? tar : dot) - name.data);
    return name_as_text(arena, name);
}

pfmt_status pfmt_manifest_builder_start(pfmt_manifest_builder *builder, const char *source,
                                        const pfmt_write_options *options, pfmt_job *job,
                                        pfmt_error *error)
{
    pfmt_write_options chosen;
    *builder = (pfmt_manifest_builder){0};
    PFMT_TRY(pfmt_options_copy(&chosen, sizeof chosen, options, error));
    const double rate = chosen.code_rate != 0 ? chosen.code_rate : PFMT_CODE_DEFAULT_RATE;
    if (!pfmt_code_choose(&builder->code, chosen.code_block, rate))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "the rates are 0.75, 0.875 and 0.9, with a block of 64, 128 or 256; "
                              "and 0.97 and 1, with none",
                              "there is no code with rate %g%s", rate,
                              chosen.code_block ? " and that block" : "");
    builder->options = chosen;
    PFMT_TRY(pfmt_stamp_apply(&builder->manifest, chosen.stamp, error));
    builder->compresses = !chosen.no_compress;
    PFMT_TRY(pfmt_gate_new(&builder->gate, source, &chosen, job, error));
    pfmt_model_info *model = &builder->manifest.model;
    pfmt_gate_list_allowed(builder->allowed, builder->gate);
    model->allowed = builder->allowed;
    model->origin = chosen.origin;
    model->origin_revision = chosen.origin_revision;
    if (chosen.origin &&
        (!pfmt_is_text(pfmt_bytes_of(chosen.origin)) ||
         (chosen.origin_revision && !pfmt_is_text(pfmt_bytes_of(chosen.origin_revision)))))
        return pfmt_fail(error, PFMT_ERR_USAGE, "the origin must be UTF-8");
    if (chosen.name)
        return pfmt_manifest_set_label(&model->name, "name", chosen.name, error);
    model->name = default_model_name(&builder->arena, source);
    return model->name ? PFMT_OK : pfmt_fail_memory(error);
}

void pfmt_manifest_builder_release(pfmt_manifest_builder *builder)
{
    pfmt_gate_free(builder->gate);
    pfmt_manifest_release(&builder->manifest);
    free(builder->inputs);
    pfmt_arena_release(&builder->arena);
    pfmt_array_list_release(&builder->arrays);
    *builder = (pfmt_manifest_builder){0};
}

pfmt_status pfmt_manifest_builder_set_key(pfmt_manifest_builder *builder, const pfmt_key *key,
                                          pfmt_error *error)
{
    const pfmt_key_info *info = pfmt_key_describe(key);
    builder->manifest.model.key_id = info->id;
    builder->manifest.model.key_version = info->version;
    return pfmt_signing_check(key, info->version, "", builder->options.policy, error);
}

pfmt_status pfmt_manifest_set_label(const char **label, const char *what, const char *text,
                                    pfmt_error *error)
{
    const pfmt_bytes bytes = pfmt_bytes_of(text);
    if (bytes.size == 0 || bytes.size > MAX_LABEL_SIZE || !pfmt_is_text(bytes))
        return pfmt_fail(error, PFMT_ERR_USAGE, "the %s must be 1 to %d bytes of UTF-8", what,
                         MAX_LABEL_SIZE);
    *label = text;
    return PFMT_OK;
}

pfmt_status pfmt_manifest_builder_add_file(pfmt_manifest_builder *builder, const char *path,
                                           bool executable, pfmt_input input, pfmt_error *error)
{
    pfmt_contents *contents = &builder->manifest.contents;
    const pfmt_stored_file file = {{path, input.size, .executable = executable}};
    PFMT_TRY(PFMT_PUSH(contents->files, contents->file_count, error, file));
    return PFMT_PUSH(builder->inputs, builder->input_count, error, input);
}

static pfmt_status read_entry(const pfmt_input *input, pfmt_extent extent, void *bytes,
                              pfmt_error *error)
{
    return pfmt_tree_read_part(input->context, extent, bytes, error);
}

pfmt_status pfmt_manifest_builder_add_entry(pfmt_manifest_builder *builder,
                                            const pfmt_tree_entry *file, pfmt_error *error)
{
    static const pfmt_input_kind kind = {read_entry};
    /* The entries of a tree move when it grows. */
    pfmt_tree_entry *copy = pfmt_arena_allocate(&builder->arena, 1, sizeof *copy);
    if (!copy)
        return pfmt_fail_memory(error);
    *copy = *file;
    const uint64_t size = file->held ? file->held->size : (uint64_t)file->state.st_size;
    return pfmt_manifest_builder_add_file(builder, file->name, file->state.st_mode & S_IXUSR,
                                          pfmt_input_of_kind(&kind, copy, size, file->path), error);
}

pfmt_status pfmt_manifest_builder_add_tensor(pfmt_manifest_builder *builder,
                                             pfmt_stored_tensor tensor, const pfmt_input *input,
                                             pfmt_error *error)
{
    pfmt_contents *contents = &builder->manifest.contents;
    pfmt_tensor_info *info = &tensor.info;
    PFMT_TRY(pfmt_error_about(error, pfmt_tensor_measure(&info->tensor, error), "tensor",
                              info->tensor.name));
    if (!(info->tensor.name = pfmt_arena_copy(&builder->arena, info->tensor.name)) ||
        (info->encoding && !(info->encoding = pfmt_arena_copy(&builder->arena, info->encoding))))
        return pfmt_fail_memory(error);
    PFMT_TRY(PFMT_PUSH(contents->tensors, contents->tensor_count, error, tensor));
    return input ? PFMT_PUSH(builder->inputs, builder->input_count, error, *input) : PFMT_OK;
}

pfmt_status pfmt_manifest_builder_add_source(pfmt_manifest_builder *builder, const char *path,
                                             uint64_t size, const pfmt_digest *digest,
                                             pfmt_error *error)
{
    pfmt_manifest *manifest = &builder->manifest;
    pfmt_file_info *source = PFMT_APPEND(manifest->sources, manifest->model.source_count);
    if (!pfmt_is_text(pfmt_bytes_of(path)))
        path = name_as_text(&builder->arena, pfmt_bytes_of(path));
    if (!source || !path)
        return pfmt_fail_memory(error);
    *source = (pfmt_file_info){path, size};
    memcpy(source->sha256, digest, sizeof source->sha256);
    return PFMT_OK;
}

static pfmt_status keep_members(pfmt_manifest *manifest, const pfmt_manifest *old, const char *list,
                                bool are_listed, pfmt_error *error)
{
    const char *member;
    json_t *value;
    if (!manifest->json)
        manifest->json = json_object();
    json_object_foreach (old->json, member, value)
        if (pfmt_word_list_has(list, member) == are_listed)
            PFMT_TRY(pfmt_json_set(manifest->json, member, json_incref(value), error));
    return PFMT_OK;
}

pfmt_status pfmt_manifest_builder_keep(pfmt_manifest_builder *builder, const pfmt_manifest *old,
                                       const char *members, pfmt_error *error)
{
    return keep_members(&builder->manifest, old, members, true, error);
}

pfmt_status pfmt_manifest_builder_copy(pfmt_manifest_builder *builder, const pfmt_manifest *old,
                                       const char *dropped, const pfmt_input *payload,
                                       pfmt_error *error)
{
    builder->original = old;
    for (size_t index = 0; index < old->contents.item_count; index++)
        PFMT_TRY(PFMT_PUSH(
            builder->inputs, builder->input_count, error,
            pfmt_input_window(payload, old->contents.items[index].extent, payload->path)));
    return keep_members(&builder->manifest, old, dropped, false, error);
}
