#include "model/source/model.h"

#include "core/container/seals.h"
#include "model/formats/companions.h"
#include "model/formats/file_names.h"
#include "model/source/archive_folder.h"
#include "model/source/hub_cache.h"
#include "model/source/parts.h"
#include "model/source/weights_names.h"

#include <stdio.h>

static bool is_hidden(const char *name)
{
    return name[0] == '.' || strstr(name, "/.") || strstr(name, "__pycache__/");
}

/*
 * Matches the files that the trainers of transformers, Accelerate and DeepSpeed save beside the
 * weights.
 */
static bool is_training_state(const char *name)
{
    return PFMT_NAME_IS(name, "optimizer.*", "optimizer_[0-9]*", "*_optim_states.pt", "scheduler.*",
                        "scaler.pt", "rng_state*.pth", "random_states_*.pkl", "training_args.bin",
                        "*.tfevents.*");
}

static bool is_signature(const char *name)
{
    return PFMT_NAME_IS(name, "*.sig", "*.asc", "*.minisig", "*.sigstore", "*.sigstore.json",
                        "*.md5", "*.sha1", "*.sha256", "*.sha512", "md5sum*", "sha[0-9]*sum*",
                        "checksums", "checksums.txt", "checklist.chk");
}

/*
 * Weight formats are too many to list, so a file counts as weights unless it is known to hold none.
 */
static pfmt_file_kind kind_of(const char *name, const pfmt_format *format)
{
    if (format == &pfmt_format_sidecar && !pfmt_name_weights_rank(name))
        return PFMT_FILE_HIDDEN;
    if (is_signature(name))
        return PFMT_FILE_SIGNATURE;
    /* A text file with a model's name is a placeholder for weights that were not fetched. */
    const bool claims_weights =
        pfmt_is_index_name(name) || pfmt_is_model_name(name) || pfmt_name_weights_rank(name);
    if (format == &pfmt_format_sentencepiece ||
        (pfmt_format_holds_no_weights(format) && !claims_weights))
        return PFMT_FILE_COMPANION;
    return is_training_state(name) ? PFMT_FILE_TRAINING : PFMT_FILE_OTHER_WEIGHTS;
}

/* Classifies a file. Invalid content is tolerated here, and reported when the weights are read. */
static pfmt_status examine_file(pfmt_model *model, size_t index, pfmt_name_set *shards,
                                pfmt_job *job, pfmt_error *error)
{
    const pfmt_tree_entry *entry = &model->tree.files[index];
    pfmt_model_file *file = &model->files[index];
    pfmt_input input;
    file->kind = PFMT_FILE_HIDDEN;
    if (!file->format)
        file->format = &pfmt_format_unknown;
    if (is_hidden(entry->name))
        return PFMT_OK;
    if (file->format == &pfmt_format_safetensors) {
        file->kind = kind_of(entry->name, file->format);
        return PFMT_OK;
    }
    pfmt_status status = pfmt_tree_open(&input, entry, error);
    if (status == PFMT_OK)
        status = pfmt_format_sniff(&file->format, &input, job, error);
    if (status == PFMT_OK)
        status = pfmt_companions_list(shards, &input, entry->name, error);
    pfmt_input_close(&input);
    file->kind = kind_of(entry->name, file->format);
    const bool is_tolerated = pfmt_is_input_error(status) ||
                              (status == PFMT_ERR_IO && pfmt_name_weights_rank(entry->name));
    return is_tolerated ? PFMT_OK : pfmt_error_locate(error, status, entry->path);
}

static pfmt_status examine_files(pfmt_model *model, pfmt_job *job, pfmt_error *error)
{
    pfmt_name_set shards = {0};
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < model->tree.file_count; index++)
        status = examine_file(model, index, &shards, job, error);
    for (size_t index = 0; index < shards.count; index++) {
        pfmt_model_file *shard = pfmt_model_find(model, shards.names[index]);
        if (shard)
            shard->kind = PFMT_FILE_SHARD;
    }
    pfmt_name_set_release(&shards);
    return status;
}

/* Beside its file, even a ruined seal is one. */
static pfmt_status is_seal(bool *is_so, const pfmt_tree *tree, const pfmt_tree_entry *file,
                           pfmt_error *error)
{
    char subject[PFMT_MAX_PATH_SIZE + 1];
    pfmt_input input;
    snprintf(subject, sizeof subject, "%.*s", (int)(strlen(file->name) - strlen(PFMT_SEAL_SUFFIX)),
             file->name);
    *is_so = pfmt_is_folder_seal_name(file->name) || pfmt_tree_find(tree, subject);
    if (*is_so)
        return PFMT_OK;
    PFMT_TRY(pfmt_tree_open(&input, file, error));
    const pfmt_status status = pfmt_starts_like_seal(is_so, &input, error);
    pfmt_input_close(&input);
    return status;
}

static pfmt_status set_seals_aside(pfmt_model *model, pfmt_error *error)
{
    pfmt_tree *tree = &model->tree;
    for (size_t index = tree->file_count; index-- > 0;) {
        const pfmt_tree_entry *file = &tree->files[index];
        bool goes = pfmt_is_seal_or_sidecar_name(file->name);
        if (pfmt_is_seal_name(file->name))
            PFMT_TRY(is_seal(&goes, tree, file, error));
        if (goes && pfmt_is_seal_name(file->name))
            PFMT_TRY(pfmt_name_set_add(&model->seals, file->path, error));
        if (goes)
            PFMT_TRY(pfmt_tree_remove(tree, file, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_model_open_tree(pfmt_model *model, pfmt_model_choice choice, pfmt_job *job,
                                 pfmt_error *error)
{
    choice.weights = choice.weights_only_for_folders && !model->is_folder ? NULL : choice.weights;
    model->choice = choice;
    if (!model->files && model->is_folder)
        PFMT_TRY(set_seals_aside(model, error));
    if (!model->files)
        model->files = pfmt_allocate(model->tree.file_count, sizeof *model->files);
    if (!model->files)
        return pfmt_fail_memory(error);
    if (choice.weights && (!model->is_folder || !pfmt_tree_find(&model->tree, choice.weights)))
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "this is no folder or archive with a file \"%.200s\"", choice.weights);
    if (!model->is_folder)
        return pfmt_model_add_part(model, PFMT_ROLE_NETWORK, model->tree.files->name, error);
    PFMT_TRY(examine_files(model, job, error));
    return pfmt_parts_find(model, error);
}

static pfmt_status open_if_archive(pfmt_model *model, const char *path, pfmt_model_choice choice,
                                   pfmt_job *job, pfmt_error *error)
{
    const pfmt_format *format;
    bool is_stream;
    PFMT_TRY(pfmt_input_open(&model->archive, path, error));
    PFMT_TRY(pfmt_format_find(&format, &model->archive, job, error));
    if (format->list_members != pfmt_archive_read ||
        (choice.reads_other_formats && format == &pfmt_format_keras)) {
        pfmt_input_close(&model->archive);
        return PFMT_OK;
    }
    const pfmt_tree_filter filter = model->tree.filter;
    pfmt_tree_release(&model->tree);
    model->tree.filter = filter;
    model->spill.source_size = model->packed_size = model->archive.size;
    PFMT_TRY(pfmt_archive_folder_read(&model->tree, &is_stream, &model->archive, &model->spill, job,
                                      error));
    model->is_folder = !is_stream;
    return PFMT_OK;
}

static pfmt_status open_model(pfmt_model *model, const char *path, pfmt_model_choice choice,
                              pfmt_job *job, pfmt_error *error)
{
    const pfmt_tree_filter filter = {
        choice.takes_everything ? PFMT_TREE_CONTENT : PFMT_TREE_VISIBLE, choice.exclusions};
    PFMT_TRY(pfmt_hub_cache_read_tree(&model->tree, path, filter, job, error));
    model->is_folder = !model->tree.single_file_folder;
    if (!model->is_folder)
        PFMT_TRY(open_if_archive(model, path, choice, job, error));
    PFMT_TRY(pfmt_model_open_tree(model, choice, job, error));
    pfmt_error_locate(&model->problem, model->problem.status, path);
    return PFMT_OK;
}

pfmt_status pfmt_model_open(pfmt_model *model, const char *path, pfmt_model_choice choice,
                            pfmt_job *job, pfmt_error *error)
{
    char subject[PATH_MAX];
    *model = (pfmt_model){0};
    return pfmt_error_locate(
        error, open_model(model, pfmt_sealed_subject(subject, path), choice, job, error), path);
}

void pfmt_model_close(pfmt_model *model)
{
    pfmt_name_set_release(&model->seals);
    free(model->parts);
    free(model->files);
    pfmt_tree_release(&model->tree);
    pfmt_spill_close(&model->spill);
    pfmt_input_close(&model->archive);
    *model = (pfmt_model){0};
}

pfmt_status pfmt_model_require_networks(const pfmt_model *model, pfmt_error *error)
{
    if (model->problem.status != PFMT_OK && error)
        *error = model->problem;
    return model->problem.status;
}

pfmt_model_file *pfmt_model_find(const pfmt_model *model, const char *name)
{
    const pfmt_tree_entry *entry = pfmt_tree_find(&model->tree, name);
    return entry ? &model->files[entry - model->tree.files] : NULL;
}

bool pfmt_model_has_variant(const pfmt_model *model)
{
    for (size_t index = 0; model->choice.variant && index < model->part_count; index++)
        if (pfmt_bytes_equal(pfmt_weights_variant(model->parts[index].file), model->choice.variant))
            return true;
    return false;
}

pfmt_status pfmt_model_choice_check(const pfmt_model_choice *choice, bool found_state_dict,
                                    bool found_variant, pfmt_error *error)
{
    if (choice->state_dict && !found_state_dict)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "leave out --state-dict",
                              "there is no PyTorch checkpoint with a state dict \"%.200s\"",
                              choice->state_dict);
    if (choice->variant && !found_variant)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "leave out --variant",
                              "there is no folder with weights of the variant \"%.200s\"",
                              choice->variant);
    return PFMT_OK;
}

pfmt_status pfmt_model_add_part(pfmt_model *model, pfmt_part_role role, const char *file,
                                pfmt_error *error)
{
    if (pfmt_model_find(model, file)->kind == PFMT_FILE_PART)
        return PFMT_OK;
    if (model->part_count == PFMT_MAX_PARTS)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the model has more than %d parts", PFMT_MAX_PARTS);
    if (!PFMT_APPEND(model->parts, model->part_count))
        return pfmt_fail_memory(error);
    model->parts[model->part_count - 1] =
        (pfmt_model_part){role, pfmt_tree_find(&model->tree, file)->name};
    model->network_count += role == PFMT_ROLE_NETWORK;
    pfmt_model_find(model, file)->kind = PFMT_FILE_PART;
    return PFMT_OK;
}

pfmt_status pfmt_model_check_not_input(const pfmt_model *model, const char *path, pfmt_error *error)
{
    if (model->archive.path)
        return pfmt_output_check_not_input(path, &model->archive.opened, error);
    /*
     * An earlier .pdm output may be in the folder. It is never copied into the new output, so it
     * may be replaced.
     */
    for (size_t index = 0; index < model->tree.file_count; index++) {
        const pfmt_tree_entry *file = &model->tree.files[index];
        if (model->files[index].kind != PFMT_FILE_OTHER_WEIGHTS ||
            !pfmt_ends_with(file->name, ".pdm"))
            PFMT_TRY(pfmt_output_check_not_input(path, &file->state, error));
    }
    return PFMT_OK;
}
