#include "core/container/contents_parser.h"

#include "core/base/memory.h"

#include <limits.h>

static pfmt_status precheck_list(pfmt_bytes text, const char *name, size_t limit, pfmt_error *error)
{
    return pfmt_manifest_check_length(pfmt_json_count_commas(text, name) + 1, name, limit, error);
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
    return pfmt_manifest_check_length(json_array_size(*list), name, limit, error);
}

bool pfmt_manifest_requires(const json_t *manifest, const char *wanted)
{
    const json_t *features = json_object_get(manifest, "requires");
    for (size_t index = 0; index < json_array_size(features); index++)
        if (pfmt_same_text(json_string_value(json_array_get(features, index)), wanted))
            return true;
    return false;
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
    return pfmt_json_unsigned(&file->size, json_object_get(entry, "size"), INT64_MAX,
                              "the size of a file", error);
}

/*
 * `details` is the object with "architecture" and "kcr": the part's entry, or the manifest itself
 * if the model has only one part.
 */
static pfmt_status parse_part(pfmt_contents *contents, const json_t *entry, const json_t *details,
                              pfmt_error *error)
{
    pfmt_stored_part *part = PFMT_APPEND(contents->parts, contents->part_count);
    if (!part)
        return pfmt_fail_memory(error);
    pfmt_part_info *info = &part->info;
    const char *format;
    json_t *kcr = NULL;
    PFMT_TRY(pfmt_json_unpack(entry, error, "{s:s, s:s, s?o}", "format", &format, "path",
                              &info->path, "metadata", &part->metadata));
    part->is_onnx = strcmp(format, "onnx") == 0;
    if (!part->is_onnx && strcmp(format, "safetensors") != 0)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "the model's format \"%.200s\" is not known",
                         format);
    PFMT_TRY(pfmt_json_unpack(details, error, "{s?s, s?o}", "architecture", &info->architecture,
                              "kcr", &kcr));
    info->kcr = kcr != NULL;
    return kcr ? pfmt_manifest_read_counts(&info->weight_count, &info->moved_count, kcr, error)
               : PFMT_OK;
}

static pfmt_status parse_parts(pfmt_contents *contents, const json_t *manifest, pfmt_error *error)
{
    const json_t *model = json_object_get(manifest, "model"), *parts = NULL;
    contents->has_parts = pfmt_manifest_requires(manifest, PFMT_FEATURE_PARTS);
    if (contents->has_parts)
        PFMT_TRY(pfmt_manifest_list(&parts, manifest, "parts", PFMT_MAX_PARTS, error));
    if (contents->has_parts && (model || json_array_size(parts) == 0))
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "it requires parts, but has none, or has a model too");
    for (size_t index = 0; index < json_array_size(parts); index++)
        PFMT_TRY(parse_part(contents, json_array_get(parts, index), json_array_get(parts, index),
                            error));
    return model ? parse_part(contents, model, manifest, error) : PFMT_OK;
}

static pfmt_status parse_index(size_t *index, const json_t *value, size_t limit, const char *what,
                               pfmt_error *error)
{
    uint64_t number;
    PFMT_TRY(pfmt_json_unsigned(&number, value, limit, what, error));
    *index = (size_t)number;
    return PFMT_OK;
}

static pfmt_status parse_place(pfmt_stored_tensor *stored, const json_t *place, pfmt_error *error)
{
    PFMT_TRY(parse_index(&stored->file, json_object_get(place, "file"), PFMT_MAX_FILES,
                         stored->is_listed ? "its file" : "the file that it goes into", error));
    return pfmt_json_unsigned(
        &stored->file_offset, json_object_get(place, "offset"), PFMT_MAX_PAYLOAD_SIZE,
        stored->is_listed ? "its offset" : "the offset at which it goes in", error);
}

static pfmt_status parse_quantization(pfmt_quantization *quantization, const json_t *settings,
                                      pfmt_error *error)
{
    json_int_t bits;
    int per_tensor = 0, per_column = 0, rows = 0, columns = 0;
    PFMT_TRY(pfmt_json_unpack(settings, error, "{s:I, s?b, s?b, s?b, s?b}", "bits", &bits,
                              "per_column", &per_column, "per_tensor", &per_tensor, "row_exponents",
                              &rows, "column_exponents", &columns));
    /* A width of 0 would mean "not quantized", so it becomes one that is refused later. */
    *quantization = (pfmt_quantization){bits > 0 && bits < UINT_MAX ? (unsigned)bits : UINT_MAX,
                                        per_tensor, rows, columns, per_column};
    return PFMT_OK;
}

static pfmt_status parse_tensor(const pfmt_contents *contents, pfmt_stored_tensor *stored,
                                const json_t *entry, pfmt_error *error)
{
    const json_t *same_as = json_object_get(entry, "same_as");
    const json_t *quantization = json_object_get(entry, "quantization");
    const json_t *part = contents->has_parts ? json_object_get(entry, "part") : NULL;
    stored->is_tied = same_as != NULL;
    stored->is_listed = json_object_get(entry, "file") != NULL;
    stored->plan = json_object_get(entry, "kcr");
    if (stored->is_tied + stored->is_listed + !!quantization > 1)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it is stored in two ways");
    if (part)
        PFMT_TRY(parse_index(&stored->part, part, contents->part_count - 1, "its part", error));
    if (stored->is_tied)
        return parse_index(&stored->owner, same_as, PFMT_MAX_TENSORS, "\"same_as\"", error);
    PFMT_TRY(pfmt_tensor_parse(&stored->info.tensor, entry, error));
    if (stored->is_listed) {
        PFMT_TRY(parse_place(stored, entry, error));
        return pfmt_json_unpack(entry, error, "{s?s}", "encoding", &stored->info.encoding);
    }
    if (contents->part_count > 0 && contents->parts[stored->part].is_onnx)
        PFMT_TRY(parse_place(stored, json_object_get(entry, "into"), error));
    return quantization ? parse_quantization(&stored->quantization, quantization, error) : PFMT_OK;
}

pfmt_status pfmt_contents_parse(pfmt_contents *contents, const json_t *manifest, pfmt_error *error)
{
    const json_t *files, *folders, *tensors, *carried, *entry;
    size_t index;
    PFMT_TRY(pfmt_manifest_list(&files, manifest, "files", PFMT_MAX_FILES, error));
    PFMT_TRY(pfmt_manifest_list(&folders, manifest, "folders", PFMT_MAX_FILES, error));
    PFMT_TRY(pfmt_manifest_list(&tensors, manifest, "tensors", PFMT_MAX_TENSORS, error));
    PFMT_TRY(pfmt_manifest_list(&carried, manifest, "carried", PFMT_MAX_PARTS, error));
    *contents = (pfmt_contents){.file_count = json_array_size(files),
                                .tensor_count = json_array_size(tensors),
                                .folder_count = json_array_size(folders),
                                .carried_count = json_array_size(carried)};
    contents->files = pfmt_allocate(contents->file_count, sizeof *contents->files);
    contents->tensors = pfmt_allocate(contents->tensor_count, sizeof *contents->tensors);
    contents->folders = pfmt_allocate(contents->folder_count, sizeof *contents->folders);
    contents->carried = pfmt_allocate(contents->carried_count, sizeof *contents->carried);
    if (!contents->files || !contents->tensors || !contents->folders || !contents->carried)
        return pfmt_fail_memory(error);

    json_array_foreach (files, index, entry)
        PFMT_TRY(pfmt_file_parse(&contents->files[index].info, entry, error));
    json_array_foreach (folders, index, entry)
        PFMT_TRY(pfmt_json_unpack(entry, error, "s", &contents->folders[index]));
    json_array_foreach (carried, index, entry)
        PFMT_TRY(parse_index(&contents->carried[index], entry, PFMT_MAX_FILES,
                             "the file of a carried part", error));
    PFMT_TRY(parse_parts(contents, manifest, error));
    json_array_foreach (tensors, index, entry) {
        pfmt_stored_tensor *stored = &contents->tensors[index];
        PFMT_TRY(pfmt_json_unpack(entry, error, "{s:s}", "name", &stored->info.tensor.name));
        PFMT_TRY(pfmt_error_about(error, parse_tensor(contents, stored, entry, error), "tensor",
                                  stored->info.tensor.name));
    }
    return PFMT_OK;
}
