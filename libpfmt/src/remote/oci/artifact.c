#include "remote/oci/artifact.h"

#include "core/base/path.h"
#include "model/formats/base/word_list.h"
#include "review/report/escape.h"

#include <stdlib.h>

static const struct {
    const char *artifact, *config, *layer;
} media_types[] = {
    [PFMT_MODELPACK_TYPES] = {PFMT_MODEL_ARTIFACT, "application/vnd.cncf.model.config.v1+json",
                              "application/vnd.cncf.model.weight.v1.raw"},
    [PFMT_IMAGE_TYPES] = {NULL, PFMT_IMAGE_CONFIG, PFMT_IMAGE_LAYER},
};

json_t *pfmt_artifact_descriptor(const pfmt_blob *content, const char *media_type,
                                 json_t *annotations)
{
    return json_pack("{s:s, s:s, s:I, s:o*}", "mediaType", media_type, "digest",
                     content->digest.text, "size", (json_int_t)content->size, "annotations",
                     annotations);
}

pfmt_status pfmt_artifact_serialize(pfmt_blob *made, json_t *document, pfmt_error *error)
{
    char *text = pfmt_json_format(document, JSON_COMPACT);
    json_decref(document);
    return text ? pfmt_blob_of_text(made, text, error) : pfmt_fail_memory(error);
}

static json_t *list_digests(const pfmt_layers *layers)
{
    json_t *digests = json_array();
    for (size_t index = 0; index < layers->count; index++)
        pfmt_json_push(&digests, json_string(layers->blobs[index].digest.text));
    return digests;
}

/* Tools give the platform "unknown" to an image that is not for running. Quay shows each layer with
 * its history. */
json_t *pfmt_artifact_image_config(const pfmt_layers *layers)
{
    json_t *history = json_array();
    for (size_t index = 0; index < layers->count; index++)
        pfmt_json_push(&history, json_pack("{s:s}", "created_by", "pfmt push"));
    return json_pack("{s:s, s:s, s:{}, s:{s:s, s:o}, s:o}", "architecture", "unknown", "os",
                     "unknown", "config", "rootfs", "type", "layers", "diff_ids",
                     list_digests(layers), "history", history);
}

static const char *extension_of(const char *path)
{
    const char *name = (const char *)pfmt_path_name(path).data, *dot = strrchr(name, '.');
    return dot ? dot + 1 : name;
}

/* A client may fetch the weights and their configuration alone, so those are the default. */
static const char *media_type_of(const char *path)
{
    const char *extension = extension_of(path);
    if (pfmt_word_list_has("md rst pdf png jpg jpeg gif svg LICENSE NOTICE README ", extension))
        return "application/vnd.cncf.model.doc.v1.raw";
    if (pfmt_word_list_has("py ipynb sh ", extension))
        return "application/vnd.cncf.model.code.v1.raw";
    if (pfmt_word_list_has("json yaml yml toml txt jinja model tiktoken seal ", extension))
        return "application/vnd.cncf.model.weight.config.v1.raw";
    return media_types[PFMT_MODELPACK_TYPES].layer;
}

/* That of sealed files is told by the largest one, or not at all. */
static const char *format_of(const pfmt_sealed_upload *sealed)
{
    size_t largest = 0;
    if (sealed->count == 0)
        return "pdm";
    for (size_t index = 0; index + 1 < sealed->count; index++)
        largest = sealed->blobs[index].size > sealed->blobs[largest].size ? index : largest;
    const char *extension = extension_of(sealed->names[largest]);
    return pfmt_word_list_has("safetensors gguf onnx pt ", extension) ? extension : NULL;
}

static json_t *make_model_config(const pfmt_reader *reader, const pfmt_layers *layers,
                                 const pfmt_sealed_upload *sealed)
{
    const pfmt_model_info *model = pfmt_reader_model(reader);
    const pfmt_tensor_info *tensor;
    unsigned bits = 0;
    for (size_t index = 0; (tensor = pfmt_reader_tensor(reader, index)); index++)
        bits = tensor->bits > bits ? tensor->bits : bits;
    return json_pack("{s:{s:s*, s:s*}, s:{s:s*, s:o*}, s:{s:s, s:o}}", "descriptor", "name",
                     *model->name ? model->name : NULL, "family", model->architecture, "config",
                     "format", format_of(sealed), "quantization",
                     bits ? json_sprintf("affine-%u", bits) : NULL, "modelfs", "type", "layers",
                     "diffIds", list_digests(layers));
}

static json_t *list_layers(const pfmt_layers *layers, const pfmt_reader *reader,
                           const pfmt_sealed_upload *sealed, pfmt_media_types types)
{
    const char *file_name = (const char *)pfmt_path_name(pfmt_reader_path(reader)).data;
    json_t *list = json_array();
    for (size_t index = 0; index < layers->count; index++) {
        char part[NAME_MAX + 32];
        const int length = snprintf(part, NAME_MAX + 1, "%.255s", file_name);
        if (layers->count > 1)
            snprintf(part + length, sizeof part - (size_t)length, PFMT_OCI_PART_SUFFIX, index + 1);
        const char *name = sealed->count ? sealed->names[index] : part;
        const char *media_type = sealed->count && types == PFMT_MODELPACK_TYPES
                                     ? media_type_of(name)
                                     : media_types[types].layer;
        json_t *names = json_pack("{s:o, s:o}", PFMT_OCI_FILE_PATH, pfmt_json_lossy_string(name),
                                  PFMT_OCI_TITLE, pfmt_json_lossy_string(name));
        pfmt_json_push(&list,
                       names ? pfmt_artifact_descriptor(&layers->blobs[index], media_type, names)
                             : NULL);
    }
    return list;
}

static json_t *make_manifest(const pfmt_artifact *made, const pfmt_remote *remote,
                             const pfmt_reader *reader, pfmt_media_types types)
{
    const pfmt_model_info *model = pfmt_reader_model(reader);
    const pfmt_blob *whole = &remote->whole;
    const bool is_cut = made->layers.count > 1 && !model->sealed;
    json_t *annotations =
        json_pack("{s:s, s:o, s:s, s:s*, s:s*}", "pfmt.signer", model->key_id, "pfmt.key.version",
                  json_sprintf("%u", model->key_version), PFMT_OCI_MODEL_ID, model->id,
                  "pfmt.deployment", model->deployment, PFMT_OCI_FILE_DIGEST,
                  is_cut && *whole->digest.text ? whole->digest.text : NULL);
    return json_pack("{s:i, s:s, s:s*, s:o, s:o, s:o}", "schemaVersion", 2, "mediaType",
                     PFMT_OCI_MANIFEST, "artifactType", media_types[types].artifact, "config",
                     pfmt_artifact_descriptor(&made->config, media_types[types].config, NULL),
                     "layers", list_layers(&made->layers, reader, &remote->sealed, types),
                     "annotations", annotations);
}

pfmt_status pfmt_artifact_describe(pfmt_artifact *made, pfmt_remote *remote,
                                   const pfmt_reader *reader, const pfmt_oci_name *place,
                                   pfmt_media_types types)
{
    if (!made->layers.blobs)
        PFMT_TRY(pfmt_layers_cut(&made->layers, remote, reader));
    free((char *)made->config.text);
    free((char *)made->manifest.text);
    made->config.text = made->manifest.text = NULL;
    PFMT_TRY(pfmt_artifact_serialize(
        &made->config,
        types == PFMT_IMAGE_TYPES ? pfmt_artifact_image_config(&made->layers)
                                  : make_model_config(reader, &made->layers, &remote->sealed),
        &remote->error));
    PFMT_TRY(pfmt_artifact_serialize(&made->manifest, make_manifest(made, remote, reader, types),
                                     &remote->error));
    remote->manifest_digest = made->manifest.digest;
    remote->manifest_size = made->manifest.size;
    remote->manifest_type = PFMT_OCI_MANIFEST;
    if (*place->digest.text && strcmp(place->digest.text, made->manifest.digest.text) != 0)
        return pfmt_fail(&remote->error, PFMT_ERR_USAGE, "this file's artifact has the digest %s",
                         made->manifest.digest.text);
    return PFMT_OK;
}

void pfmt_artifact_release(pfmt_artifact *made)
{
    free((char *)made->manifest.text);
    free((char *)made->config.text);
    free(made->layers.blobs);
    *made = (pfmt_artifact){0};
}
