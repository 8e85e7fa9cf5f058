#include "remote/oci/artifact.h"

#include "core/base/path.h"
#include "review/report/escape.h"

#include <stdlib.h>

#define MODEL_CONFIG "application/vnd.cncf.model.config.v1+json"
#define MODEL_WEIGHTS "application/vnd.cncf.model.weight.v1.raw"
#define FILE_PATH "org.cncf.model.filepath"
#define TITLE "org.opencontainers.image.title"

json_t *pfmt_artifact_descriptor(const pfmt_blob *content, const char *media_type,
                                 json_t *annotations)
{
    return json_pack("{s:s, s:s, s:I, s:o*}", "mediaType", media_type, "digest",
                     content->digest.text, "size", (json_int_t)content->size, "annotations",
                     annotations);
}

/* Takes over the document. */
static pfmt_status serialize(pfmt_blob *made, json_t *document, pfmt_error *error)
{
    char *text = pfmt_json_format(document, JSON_COMPACT);
    json_decref(document);
    return text ? pfmt_blob_of_text(made, text, error) : pfmt_fail_memory(error);
}

static json_t *make_config(const pfmt_reader *reader, const pfmt_blob *layer)
{
    const pfmt_model_info *model = pfmt_reader_model(reader);
    const pfmt_tensor_info *tensor;
    unsigned bits = 0;
    for (size_t index = 0; (tensor = pfmt_reader_tensor(reader, index)); index++)
        bits = tensor->bits > bits ? tensor->bits : bits;
    return json_pack("{s:{s:s*, s:s*}, s:{s:s, s:o*}, s:{s:s, s:[s]}}", "descriptor", "name",
                     *model->name ? model->name : NULL, "family", model->architecture, "config",
                     "format", "pdm", "quantization", bits ? json_sprintf("affine-%u", bits) : NULL,
                     "modelfs", "type", "layers", "diffIds", layer->digest.text);
}

static pfmt_status make_manifest(pfmt_artifact *made, const pfmt_blob *layer,
                                 const pfmt_reader *reader, pfmt_error *error)
{
    const char *file_name = (const char *)pfmt_path_name(pfmt_reader_path(reader)).data;
    const pfmt_model_info *model = pfmt_reader_model(reader);
    PFMT_TRY(serialize(&made->config, make_config(reader, layer), error));
    json_t *names = json_pack("{s:o, s:o}", FILE_PATH, pfmt_json_lossy_string(file_name), TITLE,
                              pfmt_json_lossy_string(file_name));
    json_t *signer = json_pack("{s:s, s:o, s:s, s:s*}", "pfmt.signer", model->key_id,
                               "pfmt.key.version", json_sprintf("%u", model->key_version),
                               "pfmt.id", model->id, "pfmt.deployment", model->deployment);
    return serialize(&made->manifest,
                     json_pack("{s:i, s:s, s:s, s:o, s:[o], s:o}", "schemaVersion", 2, "mediaType",
                               PFMT_OCI_MANIFEST, "artifactType", PFMT_MODEL_ARTIFACT, "config",
                               pfmt_artifact_descriptor(&made->config, MODEL_CONFIG, NULL),
                               "layers", pfmt_artifact_descriptor(layer, MODEL_WEIGHTS, names),
                               "annotations", signer),
                     error);
}

pfmt_status pfmt_artifact_describe(pfmt_artifact *made, pfmt_remote *remote,
                                   const pfmt_reader *reader, const pfmt_oci_name *place)
{
    PFMT_TRY(make_manifest(made, &remote->file, reader, &remote->error));
    remote->manifest_digest = made->manifest.digest;
    if (*place->digest.text && strcmp(place->digest.text, made->manifest.digest.text) != 0)
        return pfmt_fail(&remote->error, PFMT_ERR_USAGE, "this file's artifact has the digest %s",
                         made->manifest.digest.text);
    return PFMT_OK;
}

static bool is_named_pdm(const json_t *layer, const char *annotation)
{
    const char *name =
        json_string_value(json_object_get(json_object_get(layer, "annotations"), annotation));
    return name && strrchr(name, '.') && strcmp(strrchr(name, '.'), ".pdm") == 0;
}

/* Other tools give a layer whatever media type they like, so its name decides where there are
 * several. */
static pfmt_status choose_layer(pfmt_blob *chosen, const json_t *manifest, pfmt_error *error)
{
    const json_t *layers = json_object_get(manifest, "layers"), *layer = json_array_get(layers, 0);
    size_t count = 0;
    for (size_t index = 0; index < json_array_size(layers); index++) {
        if (is_named_pdm(json_array_get(layers, index), FILE_PATH) ||
            is_named_pdm(json_array_get(layers, index), TITLE)) {
            layer = json_array_get(layers, index);
            count++;
        }
    }
    if (count != 1 && json_array_size(layers) != 1)
        return pfmt_fail_hint(
            error, PFMT_ERR_UNKNOWN_FORMAT,
            "name an artifact that has one .pdm as a layer; for an index, by its digest",
            "the manifest has %zu layers, of which %zu are named *.pdm", json_array_size(layers),
            count);
    const char *digest = json_string_value(json_object_get(layer, "digest"));
    const json_int_t size = json_integer_value(json_object_get(layer, "size"));
    if (!digest || !pfmt_oci_is_digest(digest) || size <= 0)
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "ask its publisher to push it again",
                              "the layer has no size, or no digest of SHA-256");
    *chosen = (pfmt_blob){.size = (uint64_t)size};
    memcpy(chosen->digest.text, digest, sizeof chosen->digest);
    return PFMT_OK;
}

pfmt_status pfmt_artifact_read(pfmt_remote *remote, const char *manifest, size_t size,
                               const pfmt_oci_digest *wanted)
{
    pfmt_error *error = &remote->error;
    pfmt_blob hashed;
    if (!manifest)
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "check the reference",
                              "the manifest is empty");
    PFMT_TRY(pfmt_blob_of_text(&hashed, manifest, error));
    remote->manifest_digest = hashed.digest;
    if (*wanted->text && strcmp(wanted->text, hashed.digest.text) != 0)
        return pfmt_fail_hint(error, PFMT_ERR_TAMPERED, "ask its publisher to push it again",
                              "the manifest does not have the digest that names it");
    json_t *document = json_loadb(manifest, size, JSON_REJECT_DUPLICATES, NULL);
    const pfmt_status status =
        document ? choose_layer(&remote->file, document, error)
                 : pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "check that the host is a registry",
                                  "the manifest is not JSON");
    json_decref(document);
    return status;
}

void pfmt_artifact_release(pfmt_artifact *made)
{
    free((char *)made->manifest.text);
    free((char *)made->config.text);
    *made = (pfmt_artifact){0};
}
