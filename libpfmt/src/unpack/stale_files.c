/* Finding the files of another model in the folder that one is unpacked into. */
#include "unpack/folder_plan.h"

#include "core/base/path.h"
#include "model/formats/file_names.h"

#include <sys/stat.h>

/* A file is stale only if the model brings files of the same role. Users add the others themselves.
 */
typedef enum {
    ROLE_NONE = 0,
    ROLE_WEIGHTS = 1,
    ROLE_CONFIG = 2,
    ROLE_TOKENIZER = 4
} role;

/* Optimum and Sentence Transformers look for a model's weights in these folders too. */
static const char *const export_folders[] = {"onnx/", "openvino/"};

static bool is_weights_name(const char *path)
{
    /* No other program loads a .pdm, and most arrays are data. */
    if (PFMT_NAME_IS(path, "*.pdm", "training_args.bin"))
        return false;
    if (PFMT_NAME_IS(path, "*.npy", "*.npz"))
        return PFMT_NAME_IS(path, "*model*", "*weight*", "*param*", "adapter*");
    return pfmt_is_model_name(path) || pfmt_name_weights_rank(path) || pfmt_is_index_name(path) ||
           PFMT_NAME_IS(path, "adapter_config.json");
}

static role role_of(const char *path)
{
    if (*pfmt_path_name(path).data == '.')
        return ROLE_NONE;
    if (is_weights_name(path))
        return ROLE_WEIGHTS;
    if (PFMT_NAME_IS(path, "tokenizer.json", "tokenizer.model", "tokenizer_config.json",
                     "special_tokens_map.json", "added_tokens.json", "vocab.json", "vocab.txt",
                     "merges.txt", "spiece.model", "sentencepiece.bpe.model", "tekken.json",
                     "chat_template.jinja", "chat_template.json"))
        return ROLE_TOKENIZER;
    return PFMT_NAME_IS(path, "config.json", "generation_config.json", "*processor_config.json",
                        "quantize_config.json", "*quant_config.json", "modules.json",
                        "config_sentence_transformers.json", "sentence_*_config.json",
                        "model_index.json", "params.json")
               ? ROLE_CONFIG
               : ROLE_NONE;
}

typedef struct {
    pfmt_name_set *stale;
    const char *root;
    pfmt_name_set planned;
    pfmt_name_set folders; /* to look into; each is empty or ends with a slash */
    unsigned roles;        /* of the planned files */
    pfmt_arena arena;
} search;

static pfmt_status add_planned(search *self, const char *path, pfmt_error *error)
{
    self->roles |= role_of(path);
    for (const char *slash = path; (slash = strchr(slash, '/')); slash++) {
        const char *folder = pfmt_arena_format(&self->arena, "%.*s", (int)(slash + 1 - path), path);
        PFMT_TRY(folder ? pfmt_name_set_add(&self->folders, folder, error)
                        : pfmt_fail_memory(error));
    }
    return pfmt_name_set_add(&self->planned, path, error);
}

static pfmt_status consider(search *self, const char *folder, const char *name, pfmt_error *error)
{
    if (!(role_of(name) & self->roles))
        return PFMT_OK;
    const char *path = pfmt_arena_format(&self->arena, "%s%s", folder, name);
    if (!path)
        return pfmt_fail_memory(error);
    return pfmt_name_set_has(&self->planned, path) ? PFMT_OK
                                                   : pfmt_name_set_add(self->stale, path, error);
}

static pfmt_status look_into(search *self, const char *folder, pfmt_error *error)
{
    struct stat state;
    const char *path = pfmt_arena_format(&self->arena, "%s/%s", self->root, folder);
    if (!path)
        return pfmt_fail_memory(error);
    if (stat(path, &state) != 0)
        return PFMT_OK;
    pfmt_name_set names;
    pfmt_status status = pfmt_name_set_read(&names, path, error);
    for (size_t index = 0; status == PFMT_OK && index < names.count; index++)
        status = consider(self, folder, names.names[index], error);
    pfmt_name_set_release(&names);
    return status;
}

static pfmt_status run_search(search *self, const pfmt_folder_plan *plan, pfmt_error *error)
{
    PFMT_TRY(pfmt_name_set_add(&self->folders, "", error));
    for (size_t index = 0; index < PFMT_COUNT_OF(export_folders); index++)
        PFMT_TRY(pfmt_name_set_add(&self->folders, export_folders[index], error));
    for (size_t index = 0; index < plan->file_count; index++)
        PFMT_TRY(add_planned(self, plan->files[index].path, error));
    pfmt_name_set_sort(&self->planned);
    pfmt_name_set_sort(&self->folders);
    for (size_t index = 0; index < self->folders.count; index++)
        PFMT_TRY(look_into(self, self->folders.names[index], error));
    return PFMT_OK;
}

pfmt_status pfmt_stale_files_list(pfmt_name_set *stale, const char *folder,
                                  const pfmt_folder_plan *plan, pfmt_error *error)
{
    *stale = (pfmt_name_set){0};
    search self = {stale, folder};
    const pfmt_status status = run_search(&self, plan, error);
    pfmt_name_set_release(&self.planned);
    pfmt_name_set_release(&self.folders);
    pfmt_arena_release(&self.arena);
    return status;
}
