#include "core/container/contents.h"

#include "core/base/memory.h"
#include "core/base/name_map.h"
#include "core/base/path.h"
#include "core/container/layout.h"

pfmt_status pfmt_manifest_check_length(size_t length, const char *name, size_t limit,
                                       pfmt_error *error)
{
    return length <= limit
               ? PFMT_OK
               : pfmt_fail(error, PFMT_ERR_LIMIT, "there are more than %zu %s", limit, name);
}

pfmt_status pfmt_manifest_check_path(const char *path, pfmt_error *error)
{
    if (!pfmt_path_is_contained(path))
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "the path \"%.200s\" is too long, too deep, or not plainly relative",
                         path);
    return PFMT_OK;
}

static pfmt_status fail_too_large(pfmt_error *error)
{
    return pfmt_fail(error, PFMT_ERR_LIMIT, "the contents are larger than 4 TiB");
}

/* Places an item at the next aligned offset in the payload. */
static pfmt_status place_item(pfmt_contents *contents, pfmt_item item, uint64_t *offset,
                              pfmt_error *error)
{
    item.extent.offset = pfmt_round_up(contents->size, PFMT_ALIGNMENT);
    if (item.extent.size > PFMT_MAX_PAYLOAD_SIZE - item.extent.offset)
        return fail_too_large(error);
    *offset = item.extent.offset;
    contents->size = pfmt_extent_end(item.extent);
    contents->items[contents->item_count++] = item;
    return PFMT_OK;
}

static pfmt_status check_quantization(const pfmt_stored_tensor *stored, pfmt_error *error)
{
    const pfmt_quantization *settings = &stored->quantization;
    const unsigned bits = settings->bits;
    if (bits != 6 && bits != 8 && bits != 16)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it is not quantized to 6, 8 or 16 bits");
    if (!pfmt_dtype_is_weight(stored->info.tensor.dtype) || stored->info.tensor.count == 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it is quantized, but holds no floats");
    if (settings->per_column &&
        (settings->per_tensor || pfmt_tensor_view(&stored->info.tensor).taps > 1))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it cannot have a grid for each column");
    return PFMT_OK;
}

static pfmt_status place_listed(const pfmt_contents *contents, pfmt_stored_tensor *stored,
                                pfmt_error *error)
{
    const uint64_t size = stored->info.tensor.size;
    if (stored->file >= contents->file_count ||
        stored->file_offset + size > contents->files[stored->file].info.size)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it does not lie within a stored file");
    const pfmt_stored_file *file = &contents->files[stored->file];
    stored->info.file = &file->info;
    stored->extent = (pfmt_extent){file->offset + stored->file_offset, size};
    return PFMT_OK;
}

static pfmt_status place_tied(const pfmt_contents *contents, size_t index, pfmt_error *error)
{
    pfmt_stored_tensor *stored = &contents->tensors[index];
    const size_t owner = stored->owner;
    if (owner >= index || contents->tensors[owner].is_tied || contents->tensors[owner].is_listed ||
        contents->tensors[owner].part != stored->part)
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "it is not tied to an earlier, stored tensor of its part");
    const char *name = stored->info.tensor.name;
    *stored = contents->tensors[owner];
    stored->info.tensor.name = name;
    stored->is_tied = true;
    return PFMT_OK;
}

/* The state that is carried from one tensor to the next. */
typedef struct {
    size_t part;
    pfmt_name_map names; /* the tensor names seen so far in `part` */
    size_t file;         /* the file that the previous ONNX tensor is spliced into */
    uint64_t file_offset;
} walk_state;

/* ONNX tensors must be sorted by file and offset, so that unpack can splice them in one pass. */
static pfmt_status enter_file(const pfmt_contents *contents, size_t index, walk_state *last,
                              pfmt_error *error)
{
    const pfmt_stored_tensor *stored = &contents->tensors[index];
    if (stored->is_tied || stored->is_listed)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "a tensor of an ONNX model is tied or listed");
    if (stored->file >= contents->file_count ||
        stored->file_offset > contents->files[stored->file].info.size ||
        stored->file < last->file ||
        (stored->file == last->file && stored->file_offset < last->file_offset))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it does not go into a stored file, in order");
    pfmt_stored_file *file = &contents->files[stored->file];
    if (file->tensor_count++ == 0)
        file->first_tensor = index;
    if (contents->tensors[file->first_tensor].part != stored->part)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it goes into the file of another part");
    last->file = stored->file;
    last->file_offset = stored->file_offset;
    return PFMT_OK;
}

static pfmt_status enter_part(const pfmt_contents *contents, size_t index, walk_state *last,
                              pfmt_error *error)
{
    pfmt_stored_tensor *stored = &contents->tensors[index];
    if (stored->part >= contents->hardened_count)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it is stored, but there is no model");
    if (stored->part < last->part)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it comes after a tensor of a later part");
    if (stored->part > last->part)
        pfmt_name_map_release(&last->names);
    last->part = stored->part;
    pfmt_stored_part *part = &contents->parts[stored->part];
    part->first_tensor = part->end_tensor ? part->first_tensor : index;
    part->end_tensor = index + 1;
    stored->info.part = &part->info;
    const char *name = stored->info.tensor.name;
    if (pfmt_name_map_has(&last->names, name) || strcmp(name, "__metadata__") == 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its name is taken");
    return pfmt_name_map_add(&last->names, name, error);
}

static pfmt_status place_tensor(pfmt_contents *contents, size_t index, walk_state *last,
                                pfmt_error *error)
{
    pfmt_stored_tensor *stored = &contents->tensors[index];
    if (stored->is_listed && contents->has_parts)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "a model of several parts lists a tensor");
    if (!stored->is_listed)
        PFMT_TRY(enter_part(contents, index, last, error));
    if (contents->hardened_count > 0 && contents->parts[last->part].is_onnx)
        PFMT_TRY(enter_file(contents, index, last, error));
    if (stored->is_tied)
        return place_tied(contents, index, error);
    stored->owner = index;
    if (stored->is_listed)
        return place_listed(contents, stored, error);
    stored->info.bits = stored->quantization.bits;
    if (stored->info.bits)
        PFMT_TRY(check_quantization(stored, error));
    stored->extent.size = pfmt_tensor_parts_of(&stored->info.tensor, &stored->quantization).size;
    return place_item(contents, (pfmt_item){stored->extent, index, false}, &stored->extent.offset,
                      error);
}

static pfmt_status place_tensors(pfmt_contents *contents, walk_state *last, pfmt_error *error)
{
    uint64_t model_size = 0;
    for (size_t index = 0; index < contents->tensor_count; index++) {
        const pfmt_stored_tensor *stored = &contents->tensors[index];
        PFMT_TRY(pfmt_error_about(error, place_tensor(contents, index, last, error), "tensor",
                                  stored->info.tensor.name));
        model_size += stored->is_listed ? 0 : stored->info.tensor.size;
        if (model_size > PFMT_MAX_PAYLOAD_SIZE)
            return fail_too_large(error);
    }
    return PFMT_OK;
}

static pfmt_status check_paths(const pfmt_contents *contents, const char **paths, pfmt_error *error)
{
    size_t count = 0;
    for (; count < contents->folder_count; count++)
        paths[count] = contents->folders[count];
    const char **files = paths + count;
    for (size_t index = 0; index < contents->file_count; index++)
        paths[count++] = contents->files[index].info.path;
    for (size_t index = 0; index < count; index++)
        PFMT_TRY(pfmt_manifest_check_path(paths[index], error));
    qsort(files, contents->file_count, sizeof *paths, pfmt_path_compare);
    for (size_t index = 0; index < contents->hardened_count; index++) {
        const pfmt_stored_part *part = &contents->parts[index];
        PFMT_TRY(pfmt_manifest_check_path(part->info.path, error));
        if (!part->is_onnx)
            paths[count++] = part->info.path;
        else if (!bsearch(&part->info.path, files, contents->file_count, sizeof *paths,
                          pfmt_path_compare))
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "the ONNX model is not among the files");
    }

    qsort(paths, count, sizeof *paths, pfmt_path_compare);
    for (size_t index = 1; index < count; index++) {
        const size_t length = strlen(paths[index - 1]);
        if (strncmp(paths[index - 1], paths[index], length) == 0 &&
            (paths[index][length] == '\0' || paths[index][length] == '/'))
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "the path \"%.200s\" is used twice",
                             paths[index - 1]);
    }
    return PFMT_OK;
}

static pfmt_status complete_parts(pfmt_contents *contents, pfmt_error *error)
{
    for (size_t index = 0; index < contents->hardened_count; index++) {
        pfmt_stored_part *part = &contents->parts[index];
        if (part->metadata && !pfmt_json_is_string_map(part->metadata))
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "the model's metadata is not all strings");
        if (part->metadata && !(part->info.metadata = pfmt_json_format(part->metadata, 0)))
            return pfmt_fail_memory(error);
    }
    for (size_t index = 0; index < contents->carried_count; index++) {
        const size_t file = contents->carried[index];
        if (file >= contents->file_count || contents->hardened_count == 0)
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "a carried part is no file of a model");
        const pfmt_stored_part part = {{contents->files[file].info.path, .carried = true}};
        PFMT_TRY(PFMT_PUSH(contents->parts, contents->part_count, error, part));
    }
    return PFMT_OK;
}

static pfmt_status check_lengths(const pfmt_contents *contents, pfmt_error *error)
{
    PFMT_TRY(pfmt_manifest_check_length(contents->file_count, "files", PFMT_MAX_FILES, error));
    PFMT_TRY(pfmt_manifest_check_length(contents->folder_count, "folders", PFMT_MAX_FILES, error));
    PFMT_TRY(pfmt_manifest_check_length(contents->part_count, "parts", PFMT_MAX_PARTS, error));
    PFMT_TRY(pfmt_manifest_check_length(contents->carried_count, "carried", PFMT_MAX_PARTS, error));
    return pfmt_manifest_check_length(contents->tensor_count, "tensors", PFMT_MAX_TENSORS, error);
}

pfmt_status pfmt_contents_lay_out(pfmt_contents *contents, pfmt_error *error)
{
    PFMT_TRY(check_lengths(contents, error));
    contents->hardened_count = contents->part_count;
    contents->items =
        pfmt_allocate(contents->file_count + contents->tensor_count, sizeof *contents->items);
    if (!contents->items)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < contents->file_count; index++) {
        pfmt_stored_file *file = &contents->files[index];
        PFMT_TRY(place_item(contents, (pfmt_item){{0, file->info.size}, index, true}, &file->offset,
                            error));
    }
    PFMT_TRY(complete_parts(contents, error));
    const char **paths = pfmt_allocate(
        contents->file_count + contents->folder_count + contents->hardened_count, sizeof *paths);
    pfmt_status status = paths ? check_paths(contents, paths, error) : pfmt_fail_memory(error);
    free(paths);
    walk_state last = {0};
    if (status == PFMT_OK)
        status = place_tensors(contents, &last, error);
    pfmt_name_map_release(&last.names);
    return status;
}

void pfmt_contents_release(pfmt_contents *contents)
{
    for (size_t index = 0; index < contents->part_count; index++)
        free((char *)contents->parts[index].info.metadata);
    free(contents->parts);
    free(contents->carried);
    free(contents->folders);
    free(contents->items);
    free(contents->tensors);
    free(contents->files);
    *contents = (pfmt_contents){0};
}
