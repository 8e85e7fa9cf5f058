#include "core/container/model_parts.h"

#include "core/base/memory.h"

/*
 * `details` is the object with "architecture" and "kcr": the part's entry, or the manifest itself
 * if the model has only one part.
 */
static pfmt_status parse_part(pfmt_stored_part *part, const json_t *entry, const json_t *details,
                              pfmt_error *error)
{
    pfmt_part_info *info = &part->info;
    const char *format;
    json_t *kcr = NULL;
    PFMT_TRY(pfmt_json_unpack(entry, error, "{s:s, s:s, s?o}", "format", &format, "path",
                              &info->path, "metadata", &part->metadata));
    part->is_onnx = strcmp(format, "onnx") == 0;
    if (!part->is_onnx && strcmp(format, "safetensors") != 0)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "the model's format \"%.200s\" is not known",
                         format);
    if (part->metadata && !pfmt_json_is_string_map(part->metadata))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the model's metadata is not all strings");
    if (part->metadata && !(info->metadata = pfmt_json_format(part->metadata, 0)))
        return pfmt_fail_memory(error);
    PFMT_TRY(pfmt_manifest_check_path(info->path, error));
    PFMT_TRY(pfmt_json_unpack(details, error, "{s?s, s?o}", "architecture", &info->architecture,
                              "kcr", &kcr));
    info->kcr = kcr != NULL;
    return kcr ? pfmt_manifest_read_counts(&info->weight_count, &info->moved_count, kcr, error)
               : PFMT_OK;
}

static pfmt_status parse_carried(pfmt_contents *contents, const json_t *carried, pfmt_error *error)
{
    for (size_t index = 0; index < json_array_size(carried); index++) {
        uint64_t file;
        PFMT_TRY(pfmt_json_unsigned(&file, json_array_get(carried, index), PFMT_MAX_FILES,
                                    "the file of a carried part", error));
        if (file >= contents->file_count || contents->hardened_count == 0)
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "a carried part is no file of a model");
        contents->parts[contents->part_count++].info =
            (pfmt_part_info){contents->files[file].info.path, .carried = true};
    }
    return PFMT_OK;
}

pfmt_status pfmt_model_parts_parse(pfmt_contents *contents, const json_t *manifest,
                                   pfmt_error *error)
{
    const json_t *model = json_object_get(manifest, "model"), *parts = NULL, *carried;
    contents->has_parts = pfmt_manifest_requires(manifest, PFMT_FEATURE_PARTS);
    if (contents->has_parts)
        PFMT_TRY(pfmt_manifest_list(&parts, manifest, "parts", PFMT_MAX_PARTS, error));
    if (contents->has_parts && (model || json_array_size(parts) == 0))
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "it requires parts, but has none, or has a model too");
    PFMT_TRY(pfmt_manifest_list(&carried, manifest, "carried", PFMT_MAX_PARTS, error));
    contents->hardened_count = model ? 1 : json_array_size(parts);
    contents->parts =
        pfmt_allocate(contents->hardened_count + json_array_size(carried), sizeof *contents->parts);
    if (!contents->parts)
        return pfmt_fail_memory(error);
    while (contents->part_count < contents->hardened_count) {
        const json_t *entry = model ? model : json_array_get(parts, contents->part_count);
        PFMT_TRY(parse_part(&contents->parts[contents->part_count++], entry,
                            model ? manifest : entry, error));
    }
    return parse_carried(contents, carried, error);
}
