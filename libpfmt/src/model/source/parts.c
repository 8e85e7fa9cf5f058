#include "model/source/parts.h"

#include "core/base/name_list.h"
#include "model/formats/base/shard_name.h"
#include "model/formats/file_names.h"
#include "model/source/config.h"
#include "model/source/weights_names.h"

#include <stdio.h>

#define RANK_BY_CONTENT 50
#define RANKS_PER_LEVEL 100
#define MAX_ROUTER_DEPTH 4

/* A folder's path is empty, or ends with a slash. */
typedef char folder_path[PFMT_MAX_PATH_SIZE + 2];

/* The best-ranked candidates for a part. */
typedef struct {
    uint64_t rank; /* lower is better: a shallower path first, then a more usual name */
    const char *name;
    pfmt_name_list ties;
} best_files;

static size_t folder_length(const char *name)
{
    return (size_t)((const char *)pfmt_path_name(name).data - name);
}

static bool has_prefix(const char *name, const char *folder)
{
    return strncmp(name, folder, strlen(folder)) == 0;
}

static uint64_t depth_of(const char *name)
{
    uint64_t depth = 0;
    for (; (name = strchr(name, '/')); name++)
        depth++;
    return depth;
}

/* Ranks a candidate file. Returns 0 if the file cannot become a part, or already is one. */
static uint64_t rank_of(const pfmt_model *model, size_t index)
{
    const char *name = model->tree.files[index].name;
    const pfmt_model_file *file = &model->files[index];
    const unsigned rank = pfmt_weights_rank(name, model->choice.variant);
    if (file->kind != PFMT_FILE_OTHER_WEIGHTS || file->is_in_module)
        return 0;
    if (rank > 0)
        return RANKS_PER_LEVEL * depth_of(name) + rank;
    /* A file that is not named like weights ranks after every file that is. */
    const bool is_readable = file->format->list_tensors != NULL;
    return is_readable ? RANKS_PER_LEVEL * (PFMT_MAX_PATH_DEPTH + depth_of(name)) + RANK_BY_CONTENT
                       : 0;
}

static void add_candidate(best_files *self, const char *name, uint64_t rank)
{
    if (rank == 0 || (self->name && rank > self->rank))
        return;
    if (!self->name || rank < self->rank)
        *self = (best_files){rank, name};
    pfmt_name_list_add(&self->ties, pfmt_bytes_of(name));
}

/*
 * Finds the best candidates, directly in `folder` if that is not NULL. Adapters are returned only
 * if there is no network.
 */
static best_files find_best(const pfmt_model *model, const char *folder)
{
    best_files networks = {0}, adapters = {0};
    for (size_t index = 0; index < model->tree.file_count; index++) {
        const char *name = model->tree.files[index].name;
        if (!folder || (has_prefix(name, folder) && folder_length(name) == strlen(folder)))
            add_candidate(pfmt_is_adapter_name(name) ? &adapters : &networks, name,
                          rank_of(model, index));
    }
    return networks.name ? networks : adapters;
}

pfmt_status pfmt_parts_find_declared(char declared[static PFMT_MAX_PATH_SIZE + 1],
                                     const pfmt_model *model, const char *beside, pfmt_error *error)
{
    json_t *config;
    *declared = '\0';
    pfmt_status status = pfmt_config_read(&config, &model->tree, beside, "config.json", error);
    const char *name = json_string_value(json_object_get(config, "transformers_weights"));
    /* A broken config matters only to KCR, which reports the problem itself. */
    if (pfmt_is_input_error(status))
        status = PFMT_OK;
    else if (name)
        status = pfmt_path_resolve(declared, beside, name, error);
    json_decref(config);
    return status;
}

/* Optimum exports an encoder and a decoder as files of their own, beside quantized copies. */
static pfmt_status add_onnx_exports(pfmt_model *model, const best_files *best, pfmt_error *error)
{
    const size_t length = folder_length(best->name);
    for (size_t index = 0; index < model->tree.file_count; index++) {
        const char *name = model->tree.files[index].name;
        if (rank_of(model, index) == best->rank && strncmp(name, best->name, length) == 0 &&
            PFMT_NAME_IS(name, "*coder_model.onnx", "*coder_with_past_model.onnx",
                         "decoder_model_merged.onnx", "*_encoder.onnx", "*_decoder.onnx",
                         "text_model.onnx", "vision_model.onnx", "embed_tokens.onnx"))
            PFMT_TRY(pfmt_model_add_part(model, PFMT_ROLE_NETWORK, name, error));
    }
    return PFMT_OK;
}

static pfmt_status add_best(pfmt_model *model, pfmt_part_role role, const best_files *best,
                            pfmt_error *error)
{
    const size_t count_before = model->part_count;
    if (pfmt_shard_name_parse(best->name).digits && !pfmt_ends_with(best->name, ".gguf"))
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "download or copy the whole model again",
                              "the *.index.json of these shards is missing: %s", best->ties.text);
    model->is_conventional |= best->rank % RANKS_PER_LEVEL < PFMT_RANK_UNUSUAL;
    if (best->ties.count == 1)
        return pfmt_model_add_part(model, role, best->name, error);
    PFMT_TRY(add_onnx_exports(model, best, error));
    if (model->part_count > count_before)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                          "choose one with --weights, or protect all with `pfmt pack`",
                          "any of these could be the model: %s", best->ties.text);
}

/* Adds the weights that are directly in a folder, if there are any. */
static pfmt_status add_folder(pfmt_model *model, pfmt_part_role role, const char *folder,
                              pfmt_error *error)
{
    char declared[PFMT_MAX_PATH_SIZE + 1];
    PFMT_TRY(pfmt_parts_find_declared(declared, model, folder, error));
    if (*declared && !pfmt_tree_find(&model->tree, declared))
        return pfmt_fail_flaw(
            error, PFMT_FLAW_MISSING_FILE, "download or copy the whole model again",
            "its config.json names the weights \"%.200s\", which are missing", declared);
    model->is_conventional |= *declared != '\0';
    if (*declared)
        return pfmt_model_add_part(model, role, declared, error);
    const best_files best = find_best(model, folder);
    return best.name ? add_best(model, role, &best, error) : PFMT_OK;
}

static void mark_module(pfmt_model *model, const char *folder)
{
    for (size_t index = 0; index < model->tree.file_count; index++)
        model->files[index].is_in_module |= has_prefix(model->tree.files[index].name, folder);
}

/* Joins `outer` and `name` into `inner`. Returns false if the result is outside the model. */
static bool resolve_subfolder(folder_path inner, const char *outer, const char *name)
{
    if (!*name)
        return snprintf(inner, sizeof(folder_path), "%s", outer) >= 0;
    if (pfmt_path_resolve(inner, outer, name, NULL) != PFMT_OK)
        return false;
    memcpy(inner + strlen(inner), "/", 2);
    return true;
}

static pfmt_status count_entry(size_t *count, pfmt_error *error)
{
    return ++*count <= PFMT_MAX_PARTS
               ? PFMT_OK
               : pfmt_fail(error, PFMT_ERR_LIMIT, "the model has more than %d parts",
                           PFMT_MAX_PARTS);
}

/* State for finding sentence-transformers modules. A router has more modules in its folder. */
typedef struct {
    pfmt_model *model;
    const char *root;
    size_t count;
    pfmt_error *error;
} module_finder;

static pfmt_status add_module(module_finder *self, const char *outer, const char *path,
                              const char *type, unsigned depth);

static pfmt_status add_routes(module_finder *self, const char *folder, unsigned depth)
{
    json_t *config, *type;
    const char *path;
    PFMT_TRY(
        pfmt_config_read(&config, &self->model->tree, folder, "router_config.json", self->error));
    if (!config)
        PFMT_TRY(pfmt_config_read(&config, &self->model->tree, folder, "config.json", self->error));
    pfmt_status status = PFMT_OK;
    json_object_foreach (json_object_get(config, "types"), path, type)
        if (status == PFMT_OK && *path && depth < MAX_ROUTER_DEPTH)
            status = add_module(self, folder, path, json_string_value(type), depth + 1);
    json_decref(config);
    return status;
}

static pfmt_status add_module(module_finder *self, const char *outer, const char *path,
                              const char *type, unsigned depth)
{
    pfmt_model *model = self->model;
    folder_path folder;
    PFMT_TRY(count_entry(&self->count, self->error));
    if (!path || !type || !resolve_subfolder(folder, outer, path))
        return PFMT_OK;
    if (pfmt_ends_with(type, ".Router") || pfmt_ends_with(type, ".Asym"))
        return add_routes(self, folder, depth);
    const bool is_network = strcmp(folder, self->root) == 0 ||
                            pfmt_ends_with(type, "Transformer") ||
                            pfmt_ends_with(type, ".CLIPModel");
    if (model->choice.weights && (is_network || has_prefix(model->choice.weights, folder)))
        return PFMT_OK;
    if (is_network)
        return add_folder(model, PFMT_ROLE_NETWORK, folder, self->error);
    const best_files best = find_best(model, folder);
    if (best.name)
        PFMT_TRY(pfmt_model_add_part(model, PFMT_ROLE_MODULE, best.name, self->error));
    mark_module(model, folder);
    return PFMT_OK;
}

static pfmt_status add_modules(pfmt_model *model, const char *root, pfmt_error *error)
{
    module_finder self = {model, root, .error = error};
    json_t *modules, *module;
    size_t index;
    pfmt_status status = pfmt_config_read(&modules, &model->tree, root, "modules.json", error);
    model->reads_features = true;
    json_array_foreach (modules, index, module)
        if (status == PFMT_OK)
            status = add_module(&self, root, json_string_value(json_object_get(module, "path")),
                                json_string_value(json_object_get(module, "type")), 0);
    json_decref(modules);
    return status;
}

/*
 * Adds a pipeline component. If pfmt cannot read its weights, such as Flax's, the component's whole
 * folder is stored unchanged as a module.
 */
static pfmt_status add_component(bool *exists, pfmt_model *model, const char *folder,
                                 pfmt_error *error)
{
    const size_t count_before = model->part_count;
    const char *unsupported_file = NULL;
    *exists = false;
    PFMT_TRY(add_folder(model, PFMT_ROLE_NETWORK, folder, error));
    for (size_t index = 0; index < model->tree.file_count; index++) {
        const char *name = model->tree.files[index].name;
        *exists |= has_prefix(name, folder);
        if (!unsupported_file && has_prefix(name, folder) &&
            model->files[index].kind == PFMT_FILE_OTHER_WEIGHTS)
            unsupported_file = name;
    }
    if (model->part_count > count_before || !unsupported_file)
        return PFMT_OK;
    mark_module(model, folder);
    return pfmt_model_add_part(model, PFMT_ROLE_MODULE, unsupported_file, error);
}

/* Several ControlNets are saved as "controlnet", "controlnet_1" and so on. */
static pfmt_status add_numbered(pfmt_model *model, const char *root, const char *key, size_t *count,
                                pfmt_error *error)
{
    bool exists = true;
    for (unsigned number = 0; exists; number++) {
        char name[sizeof(folder_path) + 16];
        folder_path folder;
        snprintf(name, sizeof name, number ? "%.*s_%u" : "%.*s", PFMT_MAX_PATH_SIZE, key, number);
        PFMT_TRY(count_entry(count, error));
        if (!*key || !resolve_subfolder(folder, root, name))
            return PFMT_OK;
        PFMT_TRY(add_component(&exists, model, folder, error));
    }
    return PFMT_OK;
}

static pfmt_status add_components(pfmt_model *model, const char *root, pfmt_error *error)
{
    json_t *pipeline, *value;
    const char *key;
    size_t count = 0;
    PFMT_TRY(pfmt_config_read(&pipeline, &model->tree, root, "model_index.json", error));
    if (!pipeline)
        PFMT_TRY(
            pfmt_config_read(&pipeline, &model->tree, root, "modular_model_index.json", error));
    pfmt_status status = PFMT_OK;
    json_object_foreach (pipeline, key, value) {
        const char *class = json_string_value(json_array_get(value, 1));
        folder_path folder;
        bool exists;
        if (status != PFMT_OK || !json_is_array(value) || !*key ||
            !resolve_subfolder(folder, root, key))
            continue;
        status = count_entry(&count, error);
        if (status == PFMT_OK)
            status = class && strstr(class, "Multi") ? add_numbered(model, root, key, &count, error)
                                                     : add_component(&exists, model, folder, error);
    }
    json_decref(pipeline);
    model->is_pipeline = model->reads_features = model->network_count > 0;
    return status;
}

/*
 * Finds the folder of the shallowest file that matches `pattern`. Returns false if there is no such
 * file, or if weights are at a shallower level.
 */
static bool find_root(folder_path root, const pfmt_model *model, const char *pattern)
{
    best_files found = {0};
    for (size_t index = 0; index < model->tree.file_count; index++) {
        const char *name = model->tree.files[index].name;
        if (model->files[index].kind == PFMT_FILE_COMPANION && PFMT_NAME_IS(name, pattern))
            add_candidate(&found, name, 1 + depth_of(name));
    }
    const char *weights =
        model->choice.weights ? model->choice.weights : find_best(model, NULL).name;
    if (!found.name || (weights && depth_of(weights) < depth_of(found.name)))
        return false;
    snprintf(root, sizeof(folder_path), "%.*s", (int)folder_length(found.name), found.name);
    /* If several models are side by side, none of them is taken as the folder's model. */
    return model->choice.weights ? has_prefix(weights, root) : found.ties.count == 1 || !*root;
}

static pfmt_status add_single_network(pfmt_model *model, pfmt_error *error)
{
    char declared[PFMT_MAX_PATH_SIZE + 1];
    const best_files best = find_best(model, NULL);
    PFMT_TRY(pfmt_parts_find_declared(declared, model, "", error));
    if (*declared)
        return add_folder(model, PFMT_ROLE_NETWORK, "", error);
    if (best.ties.count > 1)
        return add_best(model, PFMT_ROLE_NETWORK, &best, error);
    if (best.name) {
        folder_path folder;
        snprintf(folder, sizeof folder, "%.*s", (int)folder_length(best.name), best.name);
        return add_folder(model, PFMT_ROLE_NETWORK, folder, error);
    }
    if (model->part_count == 0)
        return pfmt_fail_hint(error, PFMT_ERR_UNKNOWN_FORMAT,
                              "name the file with --weights, or protect all with `pfmt pack`",
                              "no file in it is named like a model's weights");
    /* A model of static embeddings has only modules. */
    model->parts->role = PFMT_ROLE_NETWORK;
    model->network_count++;
    return PFMT_OK;
}

/* Adds each adapter once, preferring safetensors. */
static pfmt_status add_adapters(pfmt_model *model, pfmt_error *error)
{
    pfmt_name_map slots = {0};
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < 2 * model->tree.file_count; index++) {
        const size_t file = index % model->tree.file_count;
        const char *name = model->tree.files[file].name;
        const bool is_taken = model->files[file].kind == PFMT_FILE_PART;
        const bool is_preferred = is_taken || pfmt_ends_with(name, ".safetensors");
        if (!pfmt_is_adapter_name(name) || is_preferred != (index == file) ||
            (!is_taken && (!rank_of(model, file) || pfmt_is_in_other_checkpoint(model, name))))
            continue;
        const char *slot = pfmt_weights_slot(&model->tree.arena, name);
        status = slot ? PFMT_OK : pfmt_fail_memory(error);
        if (slot && !pfmt_name_map_has(&slots, slot))
            status = pfmt_model_add_part(model, PFMT_ROLE_ADAPTER, name, error);
        if (status == PFMT_OK)
            status = pfmt_name_map_add(&slots, slot, error);
    }
    pfmt_name_map_release(&slots);
    return status;
}

bool pfmt_is_in_other_checkpoint(const pfmt_model *model, const char *name)
{
    static const char *const starts[] = {"checkpoint-", "checkpoint_", "global_step"};
    for (const char *part = name, *end; (end = strchr(part, '/')); part = end + 1)
        for (size_t index = 0; index < PFMT_COUNT_OF(starts); index++)
            if (has_prefix(part, starts[index]) &&
                strncmp(name, model->parts->file, (size_t)(end + 1 - name)) != 0)
                return true;
    return false;
}

static pfmt_status find_parts(pfmt_model *model, pfmt_error *error)
{
    folder_path root;
    if (model->choice.weights)
        PFMT_TRY(pfmt_model_add_part(model, PFMT_ROLE_NETWORK, model->choice.weights, error));
    else if (find_root(root, model, "*model_index.json"))
        PFMT_TRY(add_components(model, root, error));
    if (!model->is_pipeline && find_root(root, model, "modules.json"))
        PFMT_TRY(add_modules(model, root, error));
    if (model->network_count == 0)
        PFMT_TRY(add_single_network(model, error));
    return model->choice.weights ? PFMT_OK : add_adapters(model, error);
}

pfmt_status pfmt_parts_find(pfmt_model *model, pfmt_error *error)
{
    const pfmt_status status = find_parts(model, &model->problem);
    if (status == PFMT_OK)
        model->problem.status = PFMT_OK;
    if (status == PFMT_OK || status == PFMT_ERR_USAGE || pfmt_is_input_error(status))
        return PFMT_OK;
    return pfmt_model_require_networks(model, error);
}
