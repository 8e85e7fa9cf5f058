#include "publish/harden/auxiliary_files.h"

#include "text/utf8.h"

static pfmt_status add_entry(pfmt_auxiliary_files *auxiliary, const pfmt_tree_entry *entry,
                             pfmt_error *error)
{
    if (!pfmt_is_text(pfmt_bytes_of(entry->name)))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "rename it", "the name is not UTF-8");
    return PFMT_PUSH(auxiliary->files, auxiliary->count, error, (pfmt_auxiliary_file){entry});
}

static pfmt_status add_carried(pfmt_auxiliary_files *auxiliary, pfmt_manifest_builder *builder,
                               const pfmt_model *model, const bool *is_carried, pfmt_error *error)
{
    pfmt_contents *contents = &builder->manifest.contents;
    for (size_t index = 0; index < model->tree.file_count; index++) {
        if (!is_carried[index])
            continue;
        if (model->files[index].kind == PFMT_FILE_PART)
            PFMT_TRY(
                PFMT_PUSH(contents->carried, contents->carried_count, error, auxiliary->count));
        PFMT_TRY(add_entry(auxiliary, &model->tree.files[index], error));
        PFMT_TRY(pfmt_manifest_builder_add_entry(builder, &model->tree.files[index], error));
    }
    return PFMT_OK;
}

/* An ONNX file without its tensors, which are the network's [first_tensor, end_tensor). */
typedef struct {
    const pfmt_auxiliary_files *auxiliary;
    const pfmt_network *network;
    const pfmt_tree_entry *entry;
    size_t first_tensor;
    size_t end_tensor;
} cut_file;

/* Returns the offset in the stored file at which the tensor was cut out. */
static uint64_t splice_offset(const pfmt_auxiliary_files *auxiliary, const pfmt_network *network,
                              size_t tensor)
{
    const pfmt_checkpoint *checkpoint = &network->source.checkpoint;
    return checkpoint->locations[tensor].place.offset + checkpoint->tensors[tensor].size -
           auxiliary->cut_after[network->first_tensor + tensor];
}

static pfmt_status read_cut(const pfmt_input *input, pfmt_extent part, void *bytes,
                            pfmt_error *error)
{
    const cut_file *file = input->context;
    uint64_t start = 0, cut = 0;
    for (size_t next = file->first_tensor; start < pfmt_extent_end(part); next++) {
        const bool is_last = next == file->end_tensor;
        const uint64_t end =
            is_last ? pfmt_extent_end(part) : splice_offset(file->auxiliary, file->network, next);
        const pfmt_extent run = pfmt_extent_overlap(part, (pfmt_extent){start, end - start});
        if (run.size > 0)
            PFMT_TRY(pfmt_input_read(file->entry->held, (pfmt_extent){run.offset + cut, run.size},
                                     (uint8_t *)bytes + (run.offset - part.offset), error));
        start = end;
        cut = is_last ? cut : file->auxiliary->cut_after[file->network->first_tensor + next];
    }
    return PFMT_OK;
}

static pfmt_status add_cut(pfmt_auxiliary_files *auxiliary, pfmt_manifest_builder *builder,
                           cut_file *file, pfmt_error *error)
{
    static const pfmt_input_kind kind = {read_cut};
    const pfmt_checkpoint *checkpoint = &file->network->source.checkpoint;
    const pfmt_tree_entry *entry = file->entry;
    uint64_t cut = 0;
    size_t index = file->first_tensor;
    for (; index < checkpoint->count && checkpoint->locations[index].place.input == entry->held;
         index++) {
        cut += checkpoint->tensors[index].size;
        auxiliary->file_of[file->network->first_tensor + index] = auxiliary->count;
        auxiliary->cut_after[file->network->first_tensor + index] = cut;
    }
    file->end_tensor = index;
    PFMT_TRY(add_entry(auxiliary, entry, error));
    return pfmt_manifest_builder_add_file(
        builder, entry->name, entry->state.st_mode & S_IXUSR,
        pfmt_input_of_kind(&kind, file, entry->held->size - cut, entry->path), error);
}

static int compare_paths(const void *left, const void *right)
{
    return strcmp(((const cut_file *)left)->entry->held->path,
                  ((const cut_file *)right)->entry->held->path);
}

/*
 * An ONNX model's tensors are sorted by the paths of their files, so add the files in that order.
 */
static pfmt_status add_onnx_files(pfmt_auxiliary_files *auxiliary, pfmt_manifest_builder *builder,
                                  const pfmt_network *network, pfmt_error *error)
{
    const pfmt_tree *tree = &network->source.tree;
    cut_file *files = pfmt_arena_allocate(&builder->arena, tree->file_count, sizeof *files);
    if (!files)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < tree->file_count; index++)
        files[index] = (cut_file){auxiliary, network, &tree->files[index]};
    qsort(files, tree->file_count, sizeof *files, compare_paths);
    for (size_t index = 0; index < tree->file_count; index++) {
        files[index].first_tensor = index > 0 ? files[index - 1].end_tensor : 0;
        PFMT_TRY(add_cut(auxiliary, builder, &files[index], error));
    }
    return PFMT_OK;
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
    PFMT_TRY(PFMT_PUSH(auxiliary->files, auxiliary->count, error, (pfmt_auxiliary_file){0}));
    json_int_t size = 0;
    for (size_t index = 0; index < checkpoint->count; index++)
        size += (json_int_t)checkpoint->tensors[index].size;
    json_t *shards = json_object();
    for (size_t tensor = 0; tensor < checkpoint->count; tensor++)
        pfmt_json_put(&shards, checkpoint->tensors[tensor].name, json_string(shard));
    json_t *index =
        json_pack("{s:{s:I}, s:o}", "metadata", "total_size", size, "weight_map", shards);
    char *text = pfmt_json_format(index, JSON_INDENT(2));
    json_decref(index);
    if (!text)
        return pfmt_fail_memory(error);
    auxiliary->files[auxiliary->count - 1].text = text;
    return pfmt_manifest_builder_add_file(builder, path, false,
                                          pfmt_input_of_memory(pfmt_bytes_of(text), path), error);
}

void pfmt_auxiliary_locate_cut(pfmt_stored_tensor *stored, const pfmt_auxiliary_files *auxiliary,
                               const pfmt_network *network, size_t tensor)
{
    stored->file = auxiliary->file_of[network->first_tensor + tensor];
    stored->file_offset = splice_offset(auxiliary, network, tensor);
}
