#include "core/container/contents.h"

#include "core/base/memory.h"
#include "core/base/name_map.h"
#include "core/base/path.h"
#include "core/container/layout.h"
#include "core/container/model_parts.h"

static pfmt_status check_length(size_t length, const char *name, size_t limit, pfmt_error *error)
{
    return length <= limit
               ? PFMT_OK
               : pfmt_fail(error, PFMT_ERR_LIMIT, "there are more than %zu %s", limit, name);
}

static pfmt_status precheck_list(pfmt_bytes text, const char *name, size_t limit, pfmt_error *error)
{
    return check_length(pfmt_json_count_commas(text, name) + 1, name, limit, error);
}

pfmt_status pfmt_manifest_precheck(pfmt_bytes text, pfmt_error *error)
{
    PFMT_TRY(precheck_list(text, "tensors", PFMT_MAX_TENSORS, error));
    PFMT_TRY(precheck_list(text, "files", PFMT_MAX_FILES, error));
    return precheck_list(text, "sources", PFMT_MAX_FILES, error);
}

pfmt_status pfmt_manifest_list(const json_t **list, const json_t *manifest, const char *name,
                               size_t limit, pfmt_error *error)
{
    *list = json_object_get(manifest, name);
    if (*list && !json_is_array(*list))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "\"%s\" is not an array", name);
    return check_length(json_array_size(*list), name, limit, error);
}

bool pfmt_manifest_requires(const json_t *manifest, const char *wanted)
{
    const json_t *features = json_object_get(manifest, "requires");
    for (size_t index = 0; index < json_array_size(features); index++) {
        const char *feature = json_string_value(json_array_get(features, index));
        if (feature && strcmp(feature, wanted) == 0)
            return true;
    }
    return false;
}

pfmt_status pfmt_manifest_check_path(const char *path, pfmt_error *error)
{
    if (!pfmt_path_is_contained(path))
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "the path \"%.200s\" is too long, too deep, or not plainly relative",
                         path);
    return PFMT_OK;
}

pfmt_status pfmt_manifest_read_counts(uint64_t *weight_count, uint64_t *moved_count,
                                      const json_t *kcr, pfmt_error *error)
{
    PFMT_TRY(pfmt_json_unsigned(weight_count, json_object_get(kcr, "weights"), INT64_MAX,
                                "the count of weights", error));
    return pfmt_json_unsigned(moved_count, json_object_get(kcr, "moved"), *weight_count,
                              "the count of moved weights", error);
}

pfmt_status pfmt_file_parse(pfmt_file_info *file, const json_t *entry, pfmt_error *error)
{
    int executable = 0;
    PFMT_TRY(pfmt_json_unpack(entry, error, "{s:s, s?b}", "path", &file->path, "executable",
                              &executable));
    file->executable = executable;
    PFMT_TRY(pfmt_manifest_check_path(file->path, error));
    return pfmt_json_unsigned(&file->size, json_object_get(entry, "size"), INT64_MAX,
                              "the size of a file", error);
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

static pfmt_status parse_quantization(pfmt_stored_tensor *stored, const json_t *settings,
                                      pfmt_error *error)
{
    json_int_t bits;
    int per_tensor = 0, per_column = 0, rows = 0, columns = 0;
    PFMT_TRY(pfmt_json_unpack(settings, error, "{s:I, s?b, s?b, s?b, s?b}", "bits", &bits,
                              "per_column", &per_column, "per_tensor", &per_tensor, "row_exponents",
                              &rows, "column_exponents", &columns));
    if (bits != 6 && bits != 8 && bits != 16)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it is not quantized to 6, 8 or 16 bits");
    if (!pfmt_dtype_is_weight(stored->info.tensor.dtype) || stored->info.tensor.count == 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it is quantized, but holds no floats");
    if (per_column && (per_tensor || pfmt_tensor_view(&stored->info.tensor).taps > 1))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it cannot have a grid for each column");
    stored->quantization =
        (pfmt_quantization){(unsigned)bits, per_tensor, rows, columns, per_column};
    stored->info.bits = (unsigned)bits;
    return PFMT_OK;
}

/* A listed tensor has no bytes of its own. It points into a stored file. */
static pfmt_status parse_listed(const pfmt_contents *contents, pfmt_stored_tensor *stored,
                                pfmt_error *error)
{
    uint64_t index, offset;
    PFMT_TRY(pfmt_json_unsigned(&index, json_object_get(stored->entry, "file"), PFMT_MAX_FILES,
                                "its file", error));
    PFMT_TRY(pfmt_json_unsigned(&offset, json_object_get(stored->entry, "offset"),
                                PFMT_MAX_PAYLOAD_SIZE, "its offset", error));
    if (index >= contents->file_count ||
        offset + stored->info.tensor.size > contents->files[index].info.size)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it does not lie within a stored file");
    PFMT_TRY(pfmt_json_unpack(stored->entry, error, "{s?s}", "encoding", &stored->info.encoding));
    stored->info.file = &contents->files[index].info;
    stored->extent =
        (pfmt_extent){contents->files[index].offset + offset, stored->info.tensor.size};
    return PFMT_OK;
}

static pfmt_status parse_tied(const pfmt_contents *contents, pfmt_stored_tensor *stored,
                              const json_t *same_as, pfmt_error *error)
{
    uint64_t owner;
    PFMT_TRY(pfmt_json_unsigned(&owner, same_as, PFMT_MAX_TENSORS, "\"same_as\"", error));
    if (owner >= stored->owner || contents->tensors[owner].owner != owner ||
        contents->tensors[owner].info.file ||
        contents->tensors[owner].info.part != stored->info.part)
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "it is not tied to an earlier, stored tensor of its part");
    const char *name = stored->info.tensor.name;
    *stored = contents->tensors[owner];
    stored->info.tensor.name = name;
    return PFMT_OK;
}

/* The state that is carried from one tensor entry to the next. */
typedef struct {
    size_t part;
    pfmt_name_map names;    /* the tensor names seen so far in `part` */
    uint64_t target_file;   /* the file that the previous ONNX tensor is spliced into */
    uint64_t splice_offset; /* the previous tensor's offset in that file */
} parse_state;

/* ONNX tensors must be sorted by file and offset, so that unpack can splice them in one pass. */
static pfmt_status parse_splice(const pfmt_contents *contents, pfmt_stored_tensor *stored,
                                parse_state *last, pfmt_error *error)
{
    const json_t *into = json_object_get(stored->entry, "into");
    uint64_t target_file;
    PFMT_TRY(pfmt_json_unsigned(&target_file, json_object_get(into, "file"), PFMT_MAX_FILES,
                                "the file that it goes into", error));
    PFMT_TRY(pfmt_json_unsigned(&stored->splice_offset, json_object_get(into, "offset"),
                                PFMT_MAX_PAYLOAD_SIZE, "the offset at which it goes in", error));
    if (target_file >= contents->file_count ||
        stored->splice_offset > contents->files[target_file].info.size ||
        target_file < last->target_file ||
        (target_file == last->target_file && stored->splice_offset < last->splice_offset))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it does not go into a stored file, in order");
    pfmt_stored_file *file = &contents->files[target_file];
    if (file->tensor_count++ == 0)
        file->first_tensor = stored->owner;
    if (contents->tensors[file->first_tensor].info.part != stored->info.part)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it goes into the file of another part");
    last->target_file = target_file;
    last->splice_offset = stored->splice_offset;
    return PFMT_OK;
}

static pfmt_status enter_part(const pfmt_contents *contents, pfmt_stored_tensor *stored,
                              parse_state *last, pfmt_error *error)
{
    const json_t *number = contents->has_parts ? json_object_get(stored->entry, "part") : NULL;
    uint64_t index = 0;
    if (contents->hardened_count == 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it is stored, but there is no model");
    if (number)
        PFMT_TRY(
            pfmt_json_unsigned(&index, number, contents->hardened_count - 1, "its part", error));
    if (index < last->part)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it comes after a tensor of a later part");
    if (index > last->part)
        pfmt_name_map_release(&last->names);
    last->part = index;
    pfmt_stored_part *part = &contents->parts[index];
    part->first_tensor = part->end_tensor ? part->first_tensor : stored->owner;
    part->end_tensor = stored->owner + 1;
    stored->info.part = &part->info;
    const char *name = stored->info.tensor.name;
    if (pfmt_name_map_has(&last->names, name) || strcmp(name, "__metadata__") == 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its name is taken");
    return pfmt_name_map_add(&last->names, name, error);
}

static pfmt_status parse_tensor(pfmt_contents *contents, pfmt_stored_tensor *stored,
                                parse_state *last, pfmt_error *error)
{
    const json_t *same_as = json_object_get(stored->entry, "same_as");
    const json_t *quantization = json_object_get(stored->entry, "quantization");
    const json_t *file = json_object_get(stored->entry, "file");
    if (!!same_as + !!quantization + !!file > 1)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it is stored in two ways");
    if (file && contents->has_parts)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "a model of several parts lists a tensor");
    if (!file)
        PFMT_TRY(enter_part(contents, stored, last, error));
    const bool is_onnx = contents->hardened_count > 0 && contents->parts[last->part].is_onnx;
    if (is_onnx && (same_as || file))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "a tensor of an ONNX model is tied or listed");
    if (is_onnx)
        PFMT_TRY(parse_splice(contents, stored, last, error));
    if (same_as)
        return parse_tied(contents, stored, same_as, error);
    PFMT_TRY(pfmt_tensor_parse(&stored->info.tensor, stored->entry, error));
    if (file)
        return parse_listed(contents, stored, error);
    if (quantization)
        PFMT_TRY(parse_quantization(stored, quantization, error));
    stored->extent.size = pfmt_tensor_parts_of(&stored->info.tensor, &stored->quantization).size;
    return place_item(contents, (pfmt_item){stored->extent, stored->owner, false},
                      &stored->extent.offset, error);
}

static pfmt_status parse_tensors(pfmt_contents *contents, const json_t *entries, parse_state *last,
                                 pfmt_error *error)
{
    uint64_t model_size = 0;
    for (size_t index = 0; index < contents->tensor_count; index++) {
        pfmt_stored_tensor *stored = &contents->tensors[index];
        const char *name;
        PFMT_TRY(pfmt_json_unpack(json_array_get(entries, index), error, "{s:s}", "name", &name));
        *stored = (pfmt_stored_tensor){
            .info.tensor.name = name, .owner = index, .entry = json_array_get(entries, index)};
        PFMT_TRY(
            pfmt_error_about(error, parse_tensor(contents, stored, last, error), "tensor", name));
        model_size += stored->info.file ? 0 : stored->info.tensor.size;
        if (model_size > PFMT_MAX_PAYLOAD_SIZE)
            return fail_too_large(error);
    }
    return PFMT_OK;
}

static pfmt_status check_path_conflicts(const pfmt_contents *contents, const char **paths,
                                        pfmt_error *error)
{
    size_t count = 0;
    for (; count < json_array_size(contents->folders); count++) {
        PFMT_TRY(
            pfmt_json_unpack(json_array_get(contents->folders, count), error, "s", &paths[count]));
        PFMT_TRY(pfmt_manifest_check_path(paths[count], error));
    }
    const char **files = paths + count;
    for (size_t index = 0; index < contents->file_count; index++)
        paths[count++] = contents->files[index].info.path;
    qsort(files, contents->file_count, sizeof *paths, pfmt_path_compare);
    for (size_t index = 0; index < contents->hardened_count; index++) {
        const pfmt_stored_part *part = &contents->parts[index];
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

static pfmt_status parse_files(pfmt_contents *contents, const json_t *manifest,
                               const json_t *entries, pfmt_error *error)
{
    for (size_t index = 0; index < contents->file_count; index++) {
        pfmt_stored_file *file = &contents->files[index];
        PFMT_TRY(pfmt_file_parse(&file->info, json_array_get(entries, index), error));
        PFMT_TRY(place_item(contents, (pfmt_item){{0, file->info.size}, index, true}, &file->offset,
                            error));
    }
    PFMT_TRY(pfmt_model_parts_parse(contents, manifest, error));
    const char **paths = pfmt_allocate(contents->file_count + json_array_size(contents->folders) +
                                           contents->hardened_count,
                                       sizeof *paths);
    const pfmt_status status =
        paths ? check_path_conflicts(contents, paths, error) : pfmt_fail_memory(error);
    free(paths);
    return status;
}

pfmt_status pfmt_contents_parse(pfmt_contents *contents, const json_t *manifest, pfmt_error *error)
{
    const json_t *files, *tensors;
    *contents = (pfmt_contents){0};
    PFMT_TRY(pfmt_manifest_list(&files, manifest, "files", PFMT_MAX_FILES, error));
    PFMT_TRY(pfmt_manifest_list(&contents->folders, manifest, "folders", PFMT_MAX_FILES, error));
    PFMT_TRY(pfmt_manifest_list(&tensors, manifest, "tensors", PFMT_MAX_TENSORS, error));

    contents->file_count = json_array_size(files);
    contents->tensor_count = json_array_size(tensors);
    contents->files = pfmt_allocate(contents->file_count, sizeof *contents->files);
    contents->tensors = pfmt_allocate(contents->tensor_count, sizeof *contents->tensors);
    contents->items =
        pfmt_allocate(contents->file_count + contents->tensor_count, sizeof *contents->items);
    parse_state last = {0};
    pfmt_status status = contents->files && contents->tensors && contents->items
                             ? parse_files(contents, manifest, files, error)
                             : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        status = parse_tensors(contents, tensors, &last, error);
    pfmt_name_map_release(&last.names);
    return status;
}

void pfmt_contents_release(pfmt_contents *contents)
{
    for (size_t index = 0; index < contents->part_count; index++)
        free((char *)contents->parts[index].info.metadata);
    free(contents->parts);
    free(contents->items);
    free(contents->tensors);
    free(contents->files);
    *contents = (pfmt_contents){0};
}
