#include "unpack/folder_plan.h"

#include "model/formats/arrays/safetensors.h"

/* Returns NULL if memory is short. */
static pfmt_planned_file *add_file(pfmt_folder_plan *plan, const char *path, size_t most_segments)
{
    pfmt_planned_file *file = &plan->files[plan->file_count++];
    file->path = path;
    file->segments = pfmt_arena_allocate(&plan->arena, most_segments, sizeof *file->segments);
    return file->segments ? file : NULL;
}

static void add_segment(pfmt_planned_file *file, pfmt_segment segment)
{
    if (segment.place.size > 0)
        file->segments[file->segment_count++] = segment;
    file->size += segment.place.size;
}

static void append_payload(pfmt_planned_file *file, uint64_t offset, uint64_t size)
{
    add_segment(file, (pfmt_segment){{file->size, size}, .payload_offset = offset});
}

/* An ONNX file is stored without its tensors, which are spliced back in. */
static pfmt_status plan_stored_file(pfmt_folder_plan *plan, const pfmt_contents *contents,
                                    const pfmt_stored_file *stored, pfmt_error *error)
{
    pfmt_planned_file *file = add_file(plan, stored->info.path, 2 * stored->tensor_count + 1);
    if (!file)
        return pfmt_fail_memory(error);
    file->executable = stored->info.executable;
    uint64_t used = 0;
    for (size_t index = 0; index < stored->tensor_count; index++) {
        const pfmt_stored_tensor *tensor = &contents->tensors[stored->first_tensor + index];
        append_payload(file, stored->offset + used, tensor->file_offset - used);
        used = tensor->file_offset;
        add_segment(file, (pfmt_segment){{file->size, tensor->info.tensor.size}, .tensor = tensor});
    }
    append_payload(file, stored->offset + used, stored->info.size - used);
    return PFMT_OK;
}

static pfmt_status place_tensors(pfmt_folder_plan *plan, const pfmt_contents *contents,
                                 const pfmt_stored_part *part, pfmt_tensor *tensors,
                                 uint64_t *offsets, pfmt_error *error)
{
    const pfmt_stored_tensor *first = contents->tensors + part->first_tensor;
    const pfmt_stored_tensor *end = contents->tensors + part->end_tensor;
    size_t count = 0;
    for (const pfmt_stored_tensor *stored = first; stored < end; stored++)
        if (stored->info.part)
            tensors[count++] = stored->info.tensor;
    pfmt_planned_file *file = add_file(plan, part->info.path, count + 1);
    if (!file)
        return pfmt_fail_memory(error);
    pfmt_bytes header;
    PFMT_TRY(pfmt_safetensors_plan(&header, offsets, tensors, count, part->metadata, &plan->arena,
                                   error));
    add_segment(file, (pfmt_segment){{0, header.size}, header.data});
    for (const pfmt_stored_tensor *stored = first; stored < end; stored++)
        if (stored->info.part)
            add_segment(file,
                        (pfmt_segment){{*offsets++, stored->info.tensor.size}, .tensor = stored});
    return PFMT_OK;
}

static pfmt_status plan_safetensors(pfmt_folder_plan *plan, const pfmt_contents *contents,
                                    const pfmt_stored_part *part, pfmt_error *error)
{
    pfmt_tensor *tensors = pfmt_allocate(part->end_tensor - part->first_tensor, sizeof *tensors);
    uint64_t *offsets = pfmt_allocate(part->end_tensor - part->first_tensor, sizeof *offsets);
    const pfmt_status status = tensors && offsets
                                   ? place_tensors(plan, contents, part, tensors, offsets, error)
                                   : pfmt_fail_memory(error);
    free(offsets);
    free(tensors);
    return status;
}

pfmt_status pfmt_folder_plan_make(pfmt_folder_plan *plan, const pfmt_contents *contents,
                                  pfmt_error *error)
{
    *plan = (pfmt_folder_plan){
        pfmt_allocate(contents->file_count + contents->hardened_count, sizeof *plan->files)};
    if (!plan->files)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < contents->file_count; index++)
        PFMT_TRY(plan_stored_file(plan, contents, &contents->files[index], error));
    for (size_t index = 0; index < contents->hardened_count; index++)
        if (!contents->parts[index].is_onnx)
            PFMT_TRY(plan_safetensors(plan, contents, &contents->parts[index], error));
    return PFMT_OK;
}

void pfmt_folder_plan_release(pfmt_folder_plan *plan)
{
    free(plan->files);
    pfmt_arena_release(&plan->arena);
}
