#include "model/source/source.h"

#include "core/base/path.h"
#include "core/base/placeholder.h"
#include "model/formats/base/properties.h"
#include "model/formats/companions.h"
#include "model/source/config.h"
#include "model/source/other_formats.h"

#define PACK_HINT "protect it as it is with `pfmt pack`"

static pfmt_status fail_format(const pfmt_input *input, const pfmt_format *format,
                               pfmt_error *error)
{
    if (format == &pfmt_format_pdm)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "`pfmt unpack` gives its checkpoint back",
                              "this is a .pdm file already");
    if (format == &pfmt_format_zip_series)
        return pfmt_fail_hint(
            error, PFMT_ERR_UNSUPPORTED,
            "save the model as one state dict, as dcp_to_torch_save does, or " PACK_HINT,
            "this is a series of zips, as in a distributed checkpoint");
    if (format->list_members == pfmt_archive_read)
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED, "name it by itself, or extract it first",
                              "this is an archive within a folder or an archive");
    PFMT_TRY(pfmt_refuse_placeholder(input, error));
    return pfmt_fail_hint(error, PFMT_ERR_UNKNOWN_FORMAT,
                          "convert it to safetensors, or " PACK_HINT,
                          "this is neither safetensors, nor from torch.save, ONNX or NumPy");
}

static pfmt_status read_tensors(pfmt_source *source, const pfmt_format *format, pfmt_job *job,
                                pfmt_error *error)
{
    pfmt_checkpoint *checkpoint = &source->checkpoint;
    source->is_gguf |= format == &pfmt_format_gguf;
    return pfmt_format_can_be_shard(format) ? format->list_tensors(checkpoint, job, error)
                                            : fail_format(checkpoint->input, format, error);
}

static pfmt_status hold_companion(const pfmt_input **input, bool *is_new, void *tree,
                                  const char *name, pfmt_error *error)
{
    const pfmt_tree_entry *known = pfmt_tree_find(tree, name);
    *is_new = !known || !known->held;
    return pfmt_tree_hold(input, tree, name, error);
}

/* Opens a file as the checkpoint's current input, and identifies its format. */
static pfmt_status select_input(const pfmt_format **format, pfmt_source *source, const char *name,
                                pfmt_job *job, pfmt_error *error)
{
    pfmt_checkpoint *checkpoint = &source->checkpoint;
    PFMT_TRY(pfmt_tree_hold(&checkpoint->input, &source->tree, name, error));
    if (!checkpoint->input->is_window)
        checkpoint->spill.source_size += checkpoint->input->size;
    return pfmt_error_locate(error, pfmt_format_find(format, checkpoint->input, job, error),
                             checkpoint->input->path);
}

/* Reads a shard, unless it was already read, and removes its tensors' names from `unseen`. */
static pfmt_status read_shard(pfmt_source *source, const char *shard, json_t *unseen, pfmt_job *job,
                              pfmt_error *error)
{
    pfmt_checkpoint *checkpoint = &source->checkpoint;
    char name[PFMT_MAX_PATH_SIZE + 1];
    const pfmt_format *format;
    PFMT_TRY(pfmt_path_resolve(name, source->weights, shard, error));
    if (pfmt_tree_find(&source->tree, name) && pfmt_tree_find(&source->tree, name)->held)
        return PFMT_OK;
    const size_t first = checkpoint->count;
    PFMT_TRY(select_input(&format, source, name, job, error));
    PFMT_TRY(pfmt_error_locate(error, read_tensors(source, format, job, error),
                               checkpoint->input->path));
    for (size_t index = first; index < checkpoint->count; index++)
        json_object_del(unseen, checkpoint->tensors[index].name);
    return PFMT_OK;
}

static pfmt_status read_shards(pfmt_source *source, json_t *map, pfmt_job *job, pfmt_error *error)
{
    json_t *unseen = json_copy(map);
    pfmt_status status = unseen ? PFMT_OK : pfmt_fail_memory(error);
    for (void *member = json_object_iter(map); status == PFMT_OK && member;
         member = json_object_iter_next(map, member)) {
        const char *tensor = json_object_iter_key(member);
        const char *shard = json_string_value(json_object_iter_value(member));
        status = read_shard(source, shard, unseen, job, error);
        if (status == PFMT_OK && json_object_get(unseen, tensor))
            status =
                pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "download or copy the whole model again",
                               "the shard \"%.200s\" lacks the tensor \"%.200s\"", shard, tensor);
    }
    json_decref(unseen);
    return status;
}

/* An index can have settings of its own. Its totals only follow from the tensors. */
static pfmt_status add_index_properties(json_t *properties, json_t *index, pfmt_error *error)
{
    json_t *metadata = json_object_get(index, "metadata");
    json_object_del(metadata, "total_size");
    json_object_del(metadata, "total_parameters");
    if (json_is_null(metadata) || (json_is_object(metadata) && json_object_size(metadata) == 0))
        json_object_del(index, "metadata");
    json_object_del(index, "weight_map");
    return json_object_size(index) == 0 ? PFMT_OK
                                        : pfmt_properties_add(properties, pfmt_bytes_of("(index)"),
                                                              json_incref(index), error);
}

static pfmt_status read_index(pfmt_source *source, pfmt_job *job, pfmt_error *error)
{
    json_t *index;
    PFMT_TRY(pfmt_config_read(&index, &source->tree, "", source->weights, error));
    json_t *map = json_object_get(index, "weight_map");
    pfmt_status status = pfmt_json_is_string_map(map)
                             ? read_shards(source, map, job, error)
                             : pfmt_fail_hint(error, PFMT_ERR_UNKNOWN_FORMAT,
                                              "name the model's folder, or its weights",
                                              "this JSON is not an index of shards");
    if (status == PFMT_OK && source->checkpoint.properties)
        status = add_index_properties(source->checkpoint.properties, index, error);
    json_decref(index);
    return status;
}

static pfmt_status read_splits(pfmt_source *source, const pfmt_format *format, pfmt_job *job,
                               pfmt_error *error)
{
    pfmt_name_set splits = {0};
    pfmt_status status =
        pfmt_companions_list(&splits, source->checkpoint.input, source->weights, error);
    if (status == PFMT_OK)
        status = read_tensors(source, format, job, error);
    for (size_t index = 0; status == PFMT_OK && index < splits.count; index++) {
        status = select_input(&format, source, splits.names[index], job, error);
        if (status == PFMT_OK)
            status = pfmt_error_locate(error, read_tensors(source, format, job, error),
                                       source->checkpoint.input->path);
    }
    pfmt_name_set_release(&splits);
    return status;
}

static pfmt_status check_names(const pfmt_checkpoint *checkpoint, pfmt_error *error)
{
    pfmt_name_map names = {0};
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < checkpoint->count; index++) {
        const char *name = checkpoint->tensors[index].name;
        if (checkpoint->locations[index].beside)
            continue;
        status =
            pfmt_name_map_has(&names, name)
                ? pfmt_fail(error, PFMT_ERR_MALFORMED, "two tensors have the name \"%.200s\"", name)
                : pfmt_name_map_add(&names, name, error);
    }
    pfmt_name_map_release(&names);
    return status;
}

static pfmt_status read_weights(pfmt_source *source, pfmt_job *job, pfmt_error *error)
{
    const pfmt_format *format;
    PFMT_TRY(select_input(&format, source, source->weights, job, error));
    const char *path = source->checkpoint.input->path;
    pfmt_status status;
    if (format == &pfmt_format_json)
        status = read_index(source, job, error);
    else if (format->has_splits)
        status = read_splits(source, format, job, error);
    else if (format->has_graph && format->list_tensors)
        status = format->list_tensors(&source->checkpoint, job, error);
    else if (source->model->choice.reads_other_formats && !format->list_tensors &&
             (format->audit || format == &pfmt_format_keras))
        status = pfmt_source_read_other_format(source, format, job, error);
    else
        status = read_tensors(source, format, job, error);
    return pfmt_error_locate(error, status ? status : check_names(&source->checkpoint, error),
                             path);
}

pfmt_status pfmt_source_open(pfmt_source *source, pfmt_model *model, const char *weights,
                             pfmt_tensor_selection take, pfmt_job *job, pfmt_error *error)
{
    *source = (pfmt_source){model,
                            weights,
                            {.filter = model->tree.filter,
                             .whole = &model->tree,
                             .single_file_folder = model->tree.single_file_folder},
                            {.take = take,
                             .state_dict = model->choice.state_dict,
                             .takes_any_state_dict = model->choice.takes_any_state_dict,
                             .name = weights,
                             .onnx = &source->onnx,
                             .hold_companion = hold_companion,
                             .context = &source->tree}};
    if (model->choice.takes_everything && (source->checkpoint.properties = json_object()) == NULL)
        return pfmt_fail_memory(error);
    /* All parts in one archive share that archive's expansion budget. */
    pfmt_spill *spill = &source->checkpoint.spill;
    spill->source_size = model->packed_size;
    spill->charged = model->packed_size ? model->spill.charged : 0;
    const pfmt_status status = read_weights(source, job, error);
    model->spill.charged = model->packed_size ? spill->charged : 0;
    return status;
}

void pfmt_source_close(pfmt_source *source)
{
    json_decref(source->remainder);
    pfmt_onnx_release(&source->onnx);
    pfmt_tree_release(&source->tree);
    pfmt_checkpoint_close(&source->checkpoint);
    *source = (pfmt_source){0};
}

pfmt_status pfmt_source_check_not_input(const pfmt_source *source, const char *path,
                                        pfmt_error *error)
{
    for (size_t index = 0; index < source->tree.file_count; index++)
        if (!source->tree.files[index].place.input)
            PFMT_TRY(pfmt_output_check_not_input(path, &source->tree.files[index].state, error));
    return PFMT_OK;
}

pfmt_status pfmt_source_check_unchanged(const pfmt_source *source, pfmt_error *error)
{
    const pfmt_input *archive = &source->model->archive;
    if (archive->path)
        return pfmt_input_check_unchanged(archive, &archive->opened, error);
    for (size_t index = 0; index < source->tree.file_count; index++) {
        const pfmt_input *held = source->tree.files[index].held;
        PFMT_TRY(pfmt_input_check_unchanged(held, &held->opened, error));
    }
    return PFMT_OK;
}
