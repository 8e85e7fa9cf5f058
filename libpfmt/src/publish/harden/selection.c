/*
 * Selects the files of a model's folder that are carried: copied unchanged into the hardened model.
 */
#include "publish/harden/auxiliary_files.h"

#include "core/base/path.h"
#include "core/base/placeholder.h"
#include "model/formats/companions.h"
#include "model/formats/file_names.h"
#include "review/audit/text.h"

#include <stdio.h>

static bool is_hardened(const pfmt_networks *networks, const char *name)
{
    for (size_t index = 0; index < networks->count; index++)
        if (pfmt_tree_find(&networks->items[index].source.tree, name))
            return true;
    return false;
}

static pfmt_status select_references(bool *is_carried, const pfmt_model *model,
                                     const pfmt_name_set *references, pfmt_error *error)
{
    for (size_t index = 0; index < references->count; index++) {
        const pfmt_model_file *file = pfmt_model_find(model, references->names[index]);
        if (!file)
            return pfmt_fail_hint(
                error, PFMT_ERR_MALFORMED, "download or copy the whole model again",
                "it needs the file \"%.200s\", which is missing", references->names[index]);
        is_carried[file - model->files] = true;
    }
    return PFMT_OK;
}

/*
 * Selects an adapter or a module, with the files that it references. Fails if the part is a
 * placeholder file or a referenced file is missing.
 */
static pfmt_status select_part(bool *is_carried, const pfmt_model *model, const char *name,
                               pfmt_error *error)
{
    const pfmt_tree_entry *entry = pfmt_tree_find(&model->tree, name);
    pfmt_name_set references = {0};
    pfmt_input input;
    is_carried[entry - model->tree.files] = true;
    PFMT_TRY(pfmt_tree_open(&input, entry, error));
    pfmt_status status = pfmt_refuse_placeholder(&input, error);
    if (status == PFMT_OK)
        status = pfmt_companions_list(&references, &input, name, error);
    if (status == PFMT_OK)
        status = select_references(is_carried, model, &references, error);
    pfmt_name_set_release(&references);
    pfmt_input_close(&input);
    return pfmt_error_locate(error, status, entry->path);
}

static const pfmt_model_file *find_beside(const pfmt_model *model, const char *name,
                                          const char *other)
{
    char path[PFMT_MAX_PATH_SIZE + 1];
    return pfmt_path_resolve(path, name, other, NULL) == PFMT_OK ? pfmt_model_find(model, path)
                                                                 : NULL;
}

/*
 * If this config were stored without its adapter, transformers would look for the missing adapter.
 */
static bool is_config_of_absent_adapter(const pfmt_model *model, const char *name)
{
    const pfmt_model_file *weights = find_beside(model, name, "adapter_model.safetensors");
    const pfmt_model_file *pickled = find_beside(model, name, "adapter_model.bin");
    return PFMT_NAME_IS(name, "adapter_config.json") && (weights || pickled) &&
           !(weights && weights->kind == PFMT_FILE_PART) &&
           !(pickled && pickled->kind == PFMT_FILE_PART);
}

/* --weights can take one component out of a pipeline, and the result is then no pipeline. */
static bool is_index_of_absent_components(const pfmt_model *model, const char *name)
{
    const char *chosen = model->parts->file;
    const size_t length = (size_t)((const char *)pfmt_path_name(chosen).data - chosen);
    if (!model->choice.weights || !pfmt_is_pipeline_index(name))
        return false;
    for (size_t index = 0; index < model->tree.file_count; index++)
        if (model->files[index].kind == PFMT_FILE_OTHER_WEIGHTS &&
            (length == 0 || strncmp(model->tree.files[index].name, chosen, length) != 0))
            return true;
    return false;
}

/* A signature such as "README.md.sig" stays valid as long as README.md is carried unchanged. */
static bool is_signed_file_carried(const bool *is_carried, const pfmt_model *model,
                                   const char *name)
{
    char signed_name[PFMT_MAX_PATH_SIZE + 1];
    const char *ending = strstr(name, ".sigstore") ? strstr(name, ".sigstore") : strrchr(name, '.');
    snprintf(signed_name, sizeof signed_name, "%.*s", ending ? (int)(ending - name) : 0, name);
    const pfmt_model_file *file = pfmt_model_find(model, signed_name);
    return file && is_carried[file - model->files];
}

static void select_signatures_and_report(bool *is_carried, const pfmt_networks *networks,
                                         pfmt_job *job)
{
    const pfmt_model *model = &networks->model;
    pfmt_name_list left_out = {0}, signatures = {0};
    for (size_t index = 0; index < model->tree.file_count; index++) {
        const char *name = model->tree.files[index].name;
        const pfmt_file_kind kind = model->files[index].kind;
        if (kind == PFMT_FILE_SIGNATURE)
            is_carried[index] = is_signed_file_carried(is_carried, model, name);
        if (!is_carried[index] && kind != PFMT_FILE_HIDDEN && !is_hardened(networks, name))
            pfmt_name_list_add(kind == PFMT_FILE_SIGNATURE ? &signatures : &left_out,
                               pfmt_bytes_of(name));
    }
    pfmt_name_list_report(job, "left out, because it may hold weights that are not hardened",
                          &left_out);
    pfmt_name_list_report(
        job, "left out, because it vouches for the source's weights, which change", &signatures);
}

pfmt_status pfmt_select_files(bool *is_carried, const pfmt_networks *networks, pfmt_job *job,
                              pfmt_error *error)
{
    const pfmt_model *model = &networks->model;
    for (size_t index = 0; index < model->tree.file_count; index++) {
        const pfmt_tree_entry *entry = &model->tree.files[index];
        const pfmt_model_file *file = &model->files[index];
        const bool is_companion = file->kind == PFMT_FILE_COMPANION;
        is_carried[index] = (is_companion ? !is_config_of_absent_adapter(model, entry->name) &&
                                                !is_index_of_absent_components(model, entry->name)
                                          : file->is_in_module && file->kind != PFMT_FILE_HIDDEN) &&
                            !is_hardened(networks, entry->name);
    }
    for (size_t index = 0; index < model->part_count; index++)
        if (model->parts[index].role != PFMT_ROLE_NETWORK)
            PFMT_TRY(select_part(is_carried, model, model->parts[index].file, error));
    select_signatures_and_report(is_carried, networks, job);
    return PFMT_OK;
}
