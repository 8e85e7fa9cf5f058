#include "publish/harden/auxiliary_files.h"

#include "publish/harden/selection.h"

static pfmt_status append(pfmt_cargo *cargo, pfmt_cargo_file file, pfmt_error *error)
{
    if (!PFMT_APPEND(cargo->files, cargo->count))
        return pfmt_fail_memory(error);
    cargo->files[cargo->count - 1] = file;
    return PFMT_OK;
}

static pfmt_status add_file(pfmt_cargo *cargo, pfmt_draft *draft, pfmt_cargo_file file,
                            pfmt_error *error)
{
    const pfmt_checkpoint *checkpoint = file.network ? &file.network->source.checkpoint : NULL;
    const pfmt_input *held = file.entry->held;
    uint64_t cut = 0;
    for (size_t index = file.first_tensor;
         checkpoint && index < checkpoint->count && checkpoint->homes[index].place.input == held;
         index++) {
        cargo->file_of[file.network->first_tensor + index] = cargo->count;
        cargo->cut_after[file.network->first_tensor + index] = cut +=
            checkpoint->tensors[index].size;
        file.tensor_count++;
    }
    if (!pfmt_is_text(pfmt_bytes_of(file.entry->name)))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "rename it", "the name is not UTF-8");
    PFMT_TRY(append(cargo, file, error));
    return pfmt_draft_add_file(draft, file.entry->name,
                               (held ? held->size : (uint64_t)file.entry->state.st_size) - cut,
                               file.entry->state.st_mode & S_IXUSR, error);
}

static pfmt_status add_carried(pfmt_cargo *cargo, pfmt_draft *draft, const pfmt_model *model,
                               const bool *is_carried, pfmt_error *error)
{
    for (size_t index = 0; index < model->tree.file_count; index++) {
        if (is_carried[index] && model->files[index].kind == PFMT_FILE_PART)
            PFMT_TRY(
                pfmt_draft_append(draft, "carried", json_integer((json_int_t)cargo->count), error));
        if (is_carried[index])
            PFMT_TRY(add_file(cargo, draft, (pfmt_cargo_file){&model->tree.files[index]}, error));
    }
    return PFMT_OK;
}

static int compare_paths(const void *left, const void *right)
{
    return strcmp(((const pfmt_cargo_file *)left)->entry->held->path,
                  ((const pfmt_cargo_file *)right)->entry->held->path);
}

/* The tensors of an ONNX model are in the order of their files' paths. */
static pfmt_status add_onnx_files(pfmt_cargo *cargo, pfmt_draft *draft, const pfmt_network *network,
                                  pfmt_error *error)
{
    const pfmt_tree *tree = &network->source.tree;
    pfmt_cargo_file *files = pfmt_allocate(tree->file_count, sizeof *files);
    if (!files)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < tree->file_count; index++)
        files[index] = (pfmt_cargo_file){&tree->files[index], .network = network};
    qsort(files, tree->file_count, sizeof *files, compare_paths);
    pfmt_status status = PFMT_OK;
    for (size_t index = 0, next_tensor = 0; status == PFMT_OK && index < tree->file_count;
         index++) {
        files[index].first_tensor = next_tensor;
        status = add_file(cargo, draft, files[index], error);
        next_tensor += status == PFMT_OK ? cargo->files[cargo->count - 1].tensor_count : 0;
    }
    free(files);
    return status;
}

pfmt_status pfmt_cargo_load(pfmt_cargo *cargo, pfmt_draft *draft, const pfmt_networks *networks,
                            pfmt_job *job, pfmt_error *error)
{
    *cargo = (pfmt_cargo){.file_of = pfmt_allocate(networks->tensor_count, sizeof *cargo->file_of),
                          pfmt_allocate(networks->tensor_count, sizeof *cargo->cut_after)};
    bool *is_carried = pfmt_allocate(networks->model.tree.file_count, sizeof *is_carried);
    pfmt_status status = cargo->file_of && cargo->cut_after && is_carried
                             ? pfmt_select_files(is_carried, networks, job, error)
                             : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        status = add_carried(cargo, draft, &networks->model, is_carried, error);
    for (size_t index = 0; status == PFMT_OK && index < networks->count; index++)
        if (networks->items[index].source.onnx.model)
            status = add_onnx_files(cargo, draft, &networks->items[index], error);
    free(is_carried);
    return status;
}

void pfmt_cargo_release(pfmt_cargo *cargo)
{
    for (size_t index = 0; index < cargo->count; index++)
        free(cargo->files[index].text);
    free(cargo->cut_after);
    free(cargo->file_of);
    free(cargo->files);
    *cargo = (pfmt_cargo){0};
}

pfmt_status pfmt_cargo_add_index(pfmt_cargo *cargo, pfmt_draft *draft, const char *path,
                                 const pfmt_network *network, const char *shard, pfmt_error *error)
{
    const pfmt_checkpoint *checkpoint = &network->source.checkpoint;
    json_int_t size = 0;
    for (size_t index = 0; index < checkpoint->count; index++)
        size += (json_int_t)checkpoint->tensors[index].size;
    json_t *index = json_pack("{s:{s:I}, s:{}}", "metadata", "total_size", size, "weight_map");
    pfmt_status status = append(cargo, (pfmt_cargo_file){0}, error);
    for (size_t tensor = 0; status == PFMT_OK && tensor < checkpoint->count; tensor++)
        status = pfmt_json_set(json_object_get(index, "weight_map"),
                               checkpoint->tensors[tensor].name, json_string(shard), error);
    char *text = status == PFMT_OK ? pfmt_json_format(index, JSON_INDENT(2)) : NULL;
    json_decref(index);
    if (!text)
        return pfmt_fail_memory(error);
    cargo->files[cargo->count - 1].text = text;
    return pfmt_draft_add_file(draft, path, strlen(text), false, error);
}

/* Where in the stored file a tensor was. */
static uint64_t seam_of(const pfmt_cargo *cargo, const pfmt_network *network, size_t tensor)
{
    const pfmt_checkpoint *checkpoint = &network->source.checkpoint;
    return checkpoint->homes[tensor].place.offset + checkpoint->tensors[tensor].size -
           cargo->cut_after[network->first_tensor + tensor];
}

pfmt_status pfmt_cargo_describe_cut(const pfmt_cargo *cargo, const pfmt_network *network,
                                    size_t tensor, json_t *entry, pfmt_error *error)
{
    if (!network->source.onnx.model)
        return PFMT_OK;
    return pfmt_json_set(entry, "into",
                         json_pack("{s:I, s:I}", "file",
                                   (json_int_t)cargo->file_of[network->first_tensor + tensor],
                                   "offset", (json_int_t)seam_of(cargo, network, tensor)),
                         error);
}

pfmt_status pfmt_cargo_read(const pfmt_cargo *cargo, size_t file, pfmt_extent part, uint8_t *bytes,
                            pfmt_error *error)
{
    const pfmt_cargo_file *stored = &cargo->files[file];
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
        const uint64_t end = count < stored->tensor_count ? seam_of(cargo, stored->network, next)
                                                          : pfmt_extent_end(part);
        const pfmt_extent run = pfmt_extent_overlap(part, (pfmt_extent){start, end - start});
        if (run.size > 0)
            PFMT_TRY(pfmt_input_read(stored->entry->held, (pfmt_extent){run.offset + cut, run.size},
                                     bytes + (run.offset - part.offset), error));
        start = end;
        cut = count < stored->tensor_count ? cargo->cut_after[stored->network->first_tensor + next]
                                           : cut;
    }
    return PFMT_OK;
}
