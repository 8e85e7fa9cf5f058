#include "remote/oci/artifact.h"

#include "core/base/path.h"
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

static json_t *make_model_config(const pfmt_reader *reader, const pfmt_layers *layers)
{
    const pfmt_model_info *model = pfmt_reader_model(reader);
    const pfmt_tensor_info *tensor;
    unsigned bits = 0;
    for (size_t index = 0; (tensor = pfmt_reader_tensor(reader, index)); index++)
        bits = tensor->bits > bits ? tensor->bits : bits;
    return json_pack("{s:{s:s*, s:s*}, s:{s:s, s:o*}, s:{s:s, s:o}}", "descriptor", "name",
                     *model->name ? model->name : NULL, "family", model->architecture, "config",
                     "format", "pdm", "quantization", bits ? json_sprintf("affine-%u", bits) : NULL,
                     "modelfs", "type", "layers", "diffIds", list_digests(layers));
}

static json_t *list_layers(const pfmt_layers *layers, const pfmt_reader *reader,
                           const char *media_type)
{
    const char *file_name = (const char *)pfmt_path_name(pfmt_reader_path(reader)).data;
    json_t *list = json_array();
    for (size_t index = 0; index < layers->count; index++) {
        char name[NAME_MAX + 32];
        const int length = snprintf(name, NAME_MAX + 1, "%.255s", file_name);
        if (layers->count > 1)
            snprintf(name + length, sizeof name - (size_t)length, PFMT_OCI_PART_SUFFIX, index + 1);
        json_t *names = json_pack("{s:o, s:o}", PFMT_OCI_FILE_PATH, pfmt_json_lossy_string(name),
                                  PFMT_OCI_TITLE, pfmt_json_lossy_string(name));
        pfmt_json_push(&list,
                       names ? pfmt_artifact_descriptor(&layers->blobs[index], media_type, names)
                             : NULL);
    }
    return list;
}

static json_t *make_manifest(const pfmt_artifact *made, const pfmt_blob *whole,
                             const pfmt_reader *reader, pfmt_media_types types)
{
    const pfmt_model_info *model = pfmt_reader_model(reader);
    json_t *annotations =
        json_pack("{s:s, s:o, s:s, s:s*, s:s*}", "pfmt.signer", model->key_id, "pfmt.key.version",
                  json_sprintf("%u", model->key_version), PFMT_OCI_MODEL_ID, model->id,
                  "pfmt.deployment", model->deployment, PFMT_OCI_FILE_DIGEST,
                  made->layers.count > 1 && *whole->digest.text ? whole->digest.text : NULL);
    return json_pack("{s:i, s:s, s:s*, s:o, s:o, s:o}", "schemaVersion", 2, "mediaType",
                     PFMT_OCI_MANIFEST, "artifactType", media_types[types].artifact, "config",
                     pfmt_artifact_descriptor(&made->config, media_types[types].config, NULL),
                     "layers", list_layers(&made->layers, reader, media_types[types].layer),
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
    PFMT_TRY(pfmt_artifact_serialize(&made->config,
                                     types == PFMT_IMAGE_TYPES
                                         ? pfmt_artifact_image_config(&made->layers)
                                         : make_model_config(reader, &made->layers),
                                     &remote->error));
    PFMT_TRY(pfmt_artifact_serialize(
        &made->manifest, make_manifest(made, &remote->whole, reader, types), &remote->error));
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
