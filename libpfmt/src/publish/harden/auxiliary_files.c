#include "publish/harden/auxiliary_files.h"

#include "publish/harden/selection.h"

static pfmt_status append(pfmt_auxiliary_files *auxiliary, pfmt_auxiliary_file file,
                          pfmt_error *error)
{
    if (!PFMT_APPEND(auxiliary->files, auxiliary->count))
        return pfmt_fail_memory(error);
    auxiliary->files[auxiliary->count - 1] = file;
    return PFMT_OK;
}

static pfmt_status add_file(pfmt_auxiliary_files *auxiliary, pfmt_manifest_builder *builder,
                            pfmt_auxiliary_file file, pfmt_error *error)
{
    const pfmt_checkpoint *checkpoint = file.network ? &file.network->source.checkpoint : NULL;
    const pfmt_input *held = file.entry->held;
    uint64_t cut = 0;
    for (size_t index = file.first_tensor; checkpoint && index < checkpoint->count &&
                                           checkpoint->locations[index].place.input == held;
         index++) {
        auxiliary->file_of[file.network->first_tensor + index] = auxiliary->count;
        auxiliary->cut_after[file.network->first_tensor + index] = cut +=
            checkpoint->tensors[index].size;
        file.tensor_count++;
    }
    if (!pfmt_is_text(pfmt_bytes_of(file.entry->name)))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "rename it", "the name is not UTF-8");
    PFMT_TRY(append(auxiliary, file, error));
    return pfmt_manifest_builder_add_file(
        builder, file.entry->name, (held ? held->size : (uint64_t)file.entry->state.st_size) - cut,
        file.entry->state.st_mode & S_IXUSR, error);
}

static pfmt_status add_carried(pfmt_auxiliary_files *auxiliary, pfmt_manifest_builder *builder,
                               const pfmt_model *model, const bool *is_carried, pfmt_error *error)
{
    for (size_t index = 0; index < model->tree.file_count; index++) {
        if (is_carried[index] && model->files[index].kind == PFMT_FILE_PART)
            PFMT_TRY(pfmt_manifest_builder_append(
                builder, "carried", json_integer((json_int_t)auxiliary->count), error));
        if (is_carried[index])
            PFMT_TRY(add_file(auxiliary, builder, (pfmt_auxiliary_file){&model->tree.files[index]},
                              error));
    }
    return PFMT_OK;
}

static int compare_paths(const void *left, const void *right)
{
    return strcmp(((const pfmt_auxiliary_file *)left)->entry->held->path,
                  ((const pfmt_auxiliary_file *)right)->entry->held->path);
}

/*
 * An ONNX model's tensors are sorted by the paths of their files, so add the files in that order.
 */
static pfmt_status add_onnx_files(pfmt_auxiliary_files *auxiliary, pfmt_manifest_builder *builder,
                                  const pfmt_network *network, pfmt_error *error)
{
    const pfmt_tree *tree = &network->source.tree;
    pfmt_auxiliary_file *files = pfmt_allocate(tree->file_count, sizeof *files);
    if (!files)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < tree->file_count; index++)
        files[index] = (pfmt_auxiliary_file){&tree->files[index], .network = network};
    qsort(files, tree->file_count, sizeof *files, compare_paths);
    pfmt_status status = PFMT_OK;
    for (size_t index = 0, next_tensor = 0; status == PFMT_OK && index < tree->file_count;
         index++) {
        files[index].first_tensor = next_tensor;
        status = add_file(auxiliary, builder, files[index], error);
        next_tensor += status == PFMT_OK ? auxiliary->files[auxiliary->count - 1].tensor_count : 0;
    }
    free(files);
    return status;
}

pfmt_status pfmt_auxiliary_load(pfmt_auxiliary_files *auxiliary, pfmt_manifest_builder *builder,
                                const pfmt_networks *networks, pfmt_job *job, pfmt_error *error)
{
    *auxiliary = (pfmt_auxiliary_files){
        .file_of = pfmt_allocate(networks->tensor_count, sizeof *auxiliary->file_of),
        pfmt_allocate(networks->tensor_count, sizeof *auxiliary->cut_after)};
    bool *is_carried = pfmt_allocate(networks->model.tree.file_count, sizeof *is_carried);
    pfmt_status status = auxiliary->file_of && auxiliary->cut_after && is_carried
                             ? pfmt_select_files(is_carried, networks, job, error)
                             : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        status = add_carried(auxiliary, builder, &networks->model, is_carried, error);
    for (size_t index = 0; status == PFMT_OK && index < networks->count; index++)
        if (networks->items[index].source.onnx.model)
            status = add_onnx_files(auxiliary, builder, &networks->items[index], error);
    free(is_carried);
    return status;
}

void pfmt_auxiliary_release(pfmt_auxiliary_files *auxiliary)
{
    for (size_t index = 0; index < auxiliary->count; index++)
        free(auxiliary->files[index].text);
    free(auxiliary->cut_after);
    free(auxiliary->file_of);
    free(auxiliary->files);
    *auxiliary = (pfmt_auxiliary_files){0};
}

pfmt_status pfmt_auxiliary_add_index(pfmt_auxiliary_files *auxiliary,
                                     pfmt_manifest_builder *builder, const char *path,
                                     const pfmt_network *network, const char *shard,
                                     pfmt_error *error)
{
    const pfmt_checkpoint *checkpoint = &network->source.checkpoint;
    json_int_t size = 0;
    for (size_t index = 0; index < checkpoint->count; index++)
        size += (json_int_t)checkpoint->tensors[index].size;
    json_t *index = json_pack("{s:{s:I}, s:{}}", "metadata", "total_size", size, "weight_map");
    pfmt_status status = append(auxiliary, (pfmt_auxiliary_file){0}, error);
    for (size_t tensor = 0; status == PFMT_OK && tensor < checkpoint->count; tensor++)
        status = pfmt_json_set(json_object_get(index, "weight_map"),
                               checkpoint->tensors[tensor].name, json_string(shard), error);
    char *text = status == PFMT_OK ? pfmt_json_format(index, JSON_INDENT(2)) : NULL;
    json_decref(index);
    if (!text)
        return pfmt_fail_memory(error);
    auxiliary->files[auxiliary->count - 1].text = text;
    return pfmt_manifest_builder_add_file(builder, path, strlen(text), false, error);
}

/* Returns the offset in the stored file at which the tensor was cut out. */
static uint64_t splice_offset(const pfmt_auxiliary_files *auxiliary, const pfmt_network *network,
                              size_t tensor)
{
    const pfmt_checkpoint *checkpoint = &network->source.checkpoint;
    return checkpoint->locations[tensor].place.offset + checkpoint->tensors[tensor].size -
           auxiliary->cut_after[network->first_tensor + tensor];
}

pfmt_status pfmt_auxiliary_describe_cut(const pfmt_auxiliary_files *auxiliary,
                                        const pfmt_network *network, size_t tensor, json_t *entry,
                                        pfmt_error *error)
{
    if (!network->source.onnx.model)
        return PFMT_OK;
    return pfmt_json_set(entry, "into",
                         json_pack("{s:I, s:I}", "file",
                                   (json_int_t)auxiliary->file_of[network->first_tensor + tensor],
                                   "offset", (json_int_t)splice_offset(auxiliary, network, tensor)),
                         error);
}

pfmt_status pfmt_auxiliary_read(const pfmt_auxiliary_files *auxiliary, size_t file,
                                pfmt_extent part, uint8_t *bytes, pfmt_error *error)
{
    const pfmt_auxiliary_file *stored = &auxiliary->files[file];
    if (stored->text) {
        memcpy(bytes, stored->text + part.offset, part.size);
        return PFMT_OK;
    }
    if (!stored->network)
        return pfmt_tree_read_part(stored->entry, part, bytes, error);
    uint64_t start = 0, cut = 0;
    for (size_t count = 0; count <= stored->tensor_count && start < pfmt_extent_end(part);
         count++) {
        const size_t next = stored->first_tensor + count;
        const uint64_t end = count < stored->tensor_count
                                 ? splice_offset(auxiliary, stored->network, next)
                                 : pfmt_extent_end(part);
        const pfmt_extent run = pfmt_extent_overlap(part, (pfmt_extent){start, end - start});
        if (run.size > 0)
            PFMT_TRY(pfmt_input_read(stored->entry->held, (pfmt_extent){run.offset + cut, run.size},
                                     bytes + (run.offset - part.offset), error));
        start = end;
        cut = count < stored->tensor_count
                  ? auxiliary->cut_after[stored->network->first_tensor + next]
                  : cut;
    }
    return PFMT_OK;
}
