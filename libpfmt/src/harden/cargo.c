#include "harden/cargo.h"

#include "base/roll.h"
#include "checkpoint/folder.h"

static pfmt_status add_file(pfmt_cargo *cargo, pfmt_draft *draft, pfmt_cargo_file file,
                            pfmt_error *error)
{
    const pfmt_checkpoint *checkpoint = &cargo->source->checkpoint;
    const pfmt_input *held = file.entry->held;
    uint64_t cut = 0;
    for (size_t index = file.first_tensor;
         held && index < checkpoint->count && checkpoint->homes[index].place.input == held;
         index++) {
        cargo->file_of[index] = cargo->count;
        cargo->cut_after[index] = cut += checkpoint->tensors[index].size;
        file.tensor_count++;
    }
    if (!pfmt_is_text(pfmt_bytes_of(file.entry->name)))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "rename it", "the name is not UTF-8");
    if (!PFMT_APPEND(cargo->files, cargo->count))
        return pfmt_fail_memory(error);
    cargo->files[cargo->count - 1] = file;
    return pfmt_draft_add_file(draft, file.entry->name,
                               (held ? held->size : (uint64_t)file.entry->state.st_size) - cut,
                               file.entry->state.st_mode & S_IXUSR, error);
}

static pfmt_status add_companions(pfmt_cargo *cargo, pfmt_draft *draft, const json_t *modules,
                                  pfmt_job *job, pfmt_error *error)
{
    const pfmt_tree *tree = &cargo->source->tree;
    pfmt_roll left_out = {0};
    for (size_t index = 0; index < tree->file_count; index++) {
        const pfmt_tree_entry *entry = &tree->files[index];
        bool is_companion;
        if (entry->held)
            continue;
        PFMT_TRY(pfmt_folder_is_companion(&is_companion, entry, modules, job, error));
        if (is_companion)
            PFMT_TRY(add_file(cargo, draft, (pfmt_cargo_file){entry}, error));
        else
            pfmt_roll_add(&left_out, pfmt_bytes_of(entry->name));
    }
    pfmt_roll_report(job, "left out, because it may hold weights that are not hardened", &left_out);
    return PFMT_OK;
}

static int compare_paths(const void *left, const void *right)
{
    return strcmp(((const pfmt_cargo_file *)left)->entry->held->path,
                  ((const pfmt_cargo_file *)right)->entry->held->path);
}

/* The tensors of an ONNX model are in the order of their files' paths. */
static pfmt_status add_onnx_files(pfmt_cargo *cargo, pfmt_draft *draft, pfmt_cargo_file *held,
                                  pfmt_error *error)
{
    const pfmt_tree *tree = &cargo->source->tree;
    size_t count = 0, next_tensor = 0;
    for (size_t index = 0; index < tree->file_count; index++)
        if (tree->files[index].held)
            held[count++].entry = &tree->files[index];
    qsort(held, count, sizeof *held, compare_paths);
    for (size_t index = 0; index < count; index++) {
        held[index].first_tensor = next_tensor;
        PFMT_TRY(add_file(cargo, draft, held[index], error));
        next_tensor += cargo->files[cargo->count - 1].tensor_count;
    }
    return PFMT_OK;
}

pfmt_status pfmt_cargo_load(pfmt_cargo *cargo, pfmt_draft *draft, const pfmt_source *source,
                            const json_t *modules, pfmt_job *job, pfmt_error *error)
{
    *cargo = (pfmt_cargo){source};
    PFMT_TRY(add_companions(cargo, draft, modules, job, error));
    if (!source->onnx.model)
        return PFMT_OK;
    cargo->file_of = pfmt_allocate(source->checkpoint.count, sizeof *cargo->file_of);
    cargo->cut_after = pfmt_allocate(source->checkpoint.count, sizeof *cargo->cut_after);
    pfmt_cargo_file *held = pfmt_allocate(source->tree.file_count, sizeof *held);
    const pfmt_status status = cargo->file_of && cargo->cut_after && held
                                   ? add_onnx_files(cargo, draft, held, error)
                                   : pfmt_fail_memory(error);
    free(held);
    return status;
}

void pfmt_cargo_release(pfmt_cargo *cargo)
{
    free(cargo->cut_after);
    free(cargo->file_of);
    free(cargo->files);
    *cargo = (pfmt_cargo){0};
}

/* Where in the stored file a tensor was. */
static uint64_t seam_of(const pfmt_cargo *cargo, size_t tensor)
{
    const pfmt_checkpoint *checkpoint = &cargo->source->checkpoint;
    return checkpoint->homes[tensor].place.offset + checkpoint->tensors[tensor].size -
           cargo->cut_after[tensor];
}

pfmt_status pfmt_cargo_describe_cut(const pfmt_cargo *cargo, size_t tensor, json_t *entry,
                                    pfmt_error *error)
{
    if (!cargo->file_of)
        return PFMT_OK;
    return pfmt_json_set(entry, "into",
                         json_pack("{s:I, s:I}", "file", (json_int_t)cargo->file_of[tensor],
                                   "offset", (json_int_t)seam_of(cargo, tensor)),
                         error);
}

pfmt_status pfmt_cargo_read(const pfmt_cargo *cargo, size_t file, pfmt_extent part, uint8_t *bytes,
                            pfmt_error *error)
{
    const pfmt_cargo_file *stored = &cargo->files[file];
    if (!stored->entry->held)
        return pfmt_tree_read_part(stored->entry, part, bytes, error);
    uint64_t start = 0, cut = 0;
    for (size_t count = 0; count <= stored->tensor_count && start < pfmt_extent_end(part);
         count++) {
        const size_t next = stored->first_tensor + count;
        const uint64_t end =
            count < stored->tensor_count ? seam_of(cargo, next) : pfmt_extent_end(part);
        const pfmt_extent run = pfmt_extent_overlap(part, (pfmt_extent){start, end - start});
        if (run.size > 0)
            PFMT_TRY(pfmt_input_read(stored->entry->held, (pfmt_extent){run.offset + cut, run.size},
                                     bytes + (run.offset - part.offset), error));
        start = end;
        cut = count < stored->tensor_count ? cargo->cut_after[next] : cut;
    }
    return PFMT_OK;
}
