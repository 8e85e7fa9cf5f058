#include "checkpoint/folder.h"

#include "base/impostor.h"
#include "base/path.h"
#include "base/roll.h"
#include "checkpoint/config.h"
#include "checkpoint/format.h"

#include <fnmatch.h>

#define INDEX_ENDING ".index.json"

/* In the order in which transformers looks for them. */
static const char *const usual_names[] = {
    "model.safetensors", "model.safetensors" INDEX_ENDING,
    "pytorch_model.bin", "pytorch_model.bin" INDEX_ENDING,
    "model.onnx",
};

static const char *last_part(const char *name)
{
    return (const char *)pfmt_path_name(name).data;
}

/* 0 for a file that is not named like weights. Otherwise, the nearest and most usual is the least.
 */
static uint64_t rank_of(const char *name)
{
    uint64_t depth = 0, rank = pfmt_format_claim(name) ? 20 + pfmt_format_claim(name) : 0;
    for (const char *slash = name; (slash = strchr(slash, '/')); slash++)
        depth++;
    if (pfmt_ends_with(name, INDEX_ENDING))
        rank = pfmt_ends_with(name, ".safetensors" INDEX_ENDING) ? 10 : 11;
    for (size_t index = 0; index < PFMT_COUNT_OF(usual_names); index++)
        if (strcmp(last_part(name), usual_names[index]) == 0)
            rank = 1 + index;
    return rank ? 100 * depth + rank : 0;
}

pfmt_status pfmt_folder_choose_weights(const char **name, const pfmt_tree *tree, pfmt_error *error)
{
    uint64_t best = UINT64_MAX;
    pfmt_roll rivals = {0};
    *name = NULL;
    for (size_t index = 0; index < tree->file_count; index++) {
        const uint64_t rank = rank_of(tree->files[index].name);
        if (rank == 0 || rank > best)
            continue;
        if (rank < best)
            rivals = (pfmt_roll){0};
        best = rank;
        *name = tree->files[index].name;
        pfmt_roll_add(&rivals, pfmt_bytes_of(*name));
    }
    if (!*name)
        return pfmt_fail_hint(error, PFMT_ERR_UNKNOWN_FORMAT,
                              "name the file with --weights, or protect all with `pfmt pack`",
                              "no file in it is named like a model's weights");
    if (fnmatch("*-[0-9]*-of-[0-9]*.*", last_part(*name), 0) == 0 && !strstr(*name, ".gguf"))
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "download or copy the whole model again",
                              "the *" INDEX_ENDING " of these shards is missing: %s", rivals.text);
    if (rivals.count > 1)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "choose one with --weights, or protect all with `pfmt pack`",
                              "any of these could be the model: %s", rivals.text);
    return PFMT_OK;
}

/* adapter_model.bin and diffusion_pytorch_model.bin have their own twins in safetensors. */
char *pfmt_folder_name_output(pfmt_arena *arena, const char *name)
{
    const char *stem = last_part(name), *suffix = strstr(stem, "_model.");
    if (suffix && strncmp(stem, "pytorch_model.", strlen("pytorch_model.")) != 0)
        stem = suffix + 1;
    return pfmt_arena_format(arena, "%.*smodel.safetensors", (int)(stem - name), name);
}

pfmt_status pfmt_folder_read_json(json_t **out, const pfmt_tree *tree, const char *beside,
                                  const char *name, pfmt_error *error)
{
    char path[PFMT_MAX_PATH_SIZE + 1];
    *out = NULL;
    PFMT_TRY(pfmt_path_resolve(path, beside, name, error));
    const pfmt_tree_entry *file = pfmt_tree_find(tree, path);
    if (!file)
        return PFMT_OK;
    pfmt_input input;
    PFMT_TRY(pfmt_tree_open(&input, file, error));
    pfmt_status status = pfmt_check_not_impostor(&input, error);
    if (status == PFMT_OK)
        status = pfmt_config_parse(out, &input, error);
    pfmt_input_close(&input);
    return pfmt_error_locate(error, status, file->path);
}

/* Such a module, like "2_Dense", is another part of the model, and not a copy of it. */
static bool is_in_module(const char *name, const json_t *modules)
{
    const pfmt_bytes folder = {(const uint8_t *)name, strcspn(name, "/")};
    for (size_t index = 0; name[folder.size] && index < json_array_size(modules); index++) {
        const json_t *module = json_array_get(modules, index);
        const char *path = json_string_value(json_object_get(module, "path"));
        const char *type = json_string_value(json_object_get(module, "type"));
        if (path && type && pfmt_bytes_equal(folder, path) && !pfmt_ends_with(type, ".Transformer"))
            return true;
    }
    return false;
}

/* Weights come in more formats than anyone can list, so a binary file must be known to hold none.
 */
static pfmt_status look_into(bool *is_companion, const pfmt_tree_entry *file,
                             const pfmt_input *input, pfmt_job *job, pfmt_error *error)
{
    pfmt_format format;
    pfmt_error problem;
    PFMT_TRY(pfmt_format_glance(&format, input, error));
    *is_companion = format == PFMT_FORMAT_TEXT || format == PFMT_FORMAT_JSON;
    *is_companion |= format == PFMT_FORMAT_OTHER && pfmt_format_is_harmless_name(file->name);
    if (*is_companion && input->size > 0 && !strstr(file->name, ".htm") &&
        !strstr(file->name, ".xml") && !strstr(file->name, ".svg") &&
        pfmt_check_not_impostor(input, &problem) != PFMT_OK)
        pfmt_job_notice(job, "%s is carried as it is, but %s; %s", file->path, problem.message,
                        problem.hint);
    return PFMT_OK;
}

pfmt_status pfmt_folder_is_companion(bool *is_companion, const pfmt_tree_entry *file,
                                     const json_t *modules, pfmt_job *job, pfmt_error *error)
{
    *is_companion = is_in_module(file->name, modules);
    if (*is_companion && rank_of(file->name) > 0)
        pfmt_job_notice(job, "%s is signed and coded, but not hardened", file->path);
    if (*is_companion || rank_of(file->name) > 0)
        return PFMT_OK;
    pfmt_input input;
    PFMT_TRY(pfmt_tree_open(&input, file, error));
    const pfmt_status status = look_into(is_companion, file, &input, job, error);
    pfmt_input_close(&input);
    return status;
}
