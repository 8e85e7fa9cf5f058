#include "remote/oci/artifact.h"

#include <stdlib.h>

#define MODEL_CONFIG "application/vnd.cncf.model.config.v1+json"
#define MODEL_WEIGHTS "application/vnd.cncf.model.weight.v1.raw"
#define FILE_PATH "org.cncf.model.filepath"
#define TITLE "org.opencontainers.image.title"

json_t *artifact_descriptor(const blob *content, const char *media_type, json_t *annotations)
{
    return json_pack("{s:s, s:s, s:I, s:o*}", "mediaType", media_type, "digest",
                     content->digest.text, "size", (json_int_t)content->size, "annotations",
                     annotations);
}

/* It takes over the document. */
static pfmt_status serialize(blob *made, json_t *document, pfmt_error *error)
{
    char *text = json_dumps(document, JSON_COMPACT);
    json_decref(document);
    return text ? blob_of_text(made, text, error) : fail_for_memory(error);
}

static json_t *make_config(const pfmt_reader *reader, const blob *layer)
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

pfmt_status artifact_describe(artifact *made, const pfmt_reader *reader, const char *file_name,
                              pfmt_error *error)
{
    const pfmt_model_info *model = pfmt_reader_model(reader);
    TRY(serialize(&made->config, make_config(reader, &made->layer), error));
    json_t *names =
        json_pack("{s:o, s:o}", FILE_PATH, text_json(file_name), TITLE, text_json(file_name));
    json_t *signer = json_pack("{s:s, s:o, s:s, s:s*}", "pfmt.signer", model->key_id,
                               "pfmt.key.version", json_sprintf("%u", model->key_version),
                               "pfmt.id", model->id, "pfmt.deployment", model->deployment);
    return serialize(&made->manifest,
                     json_pack("{s:i, s:s, s:s, s:o, s:[o], s:o}", "schemaVersion", 2, "mediaType",
                               OCI_MANIFEST, "artifactType", MODEL_ARTIFACT, "config",
                               artifact_descriptor(&made->config, MODEL_CONFIG, NULL), "layers",
                               artifact_descriptor(&made->layer, MODEL_WEIGHTS, names),
                               "annotations", signer),
                     error);
}

static bool is_named_pdm(const json_t *layer, const char *annotation)
{
    const char *name =
        json_string_value(json_object_get(json_object_get(layer, "annotations"), annotation));
    return name && strrchr(name, '.') && strcmp(strrchr(name, '.'), ".pdm") == 0;
}

/* Other tools give a layer whatever media type they like, so its name decides where there are
 * several. */
static pfmt_status choose_layer(blob *chosen, const json_t *manifest, pfmt_error *error)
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
        return fail(error, PFMT_ERR_UNKNOWN_FORMAT, "",
                    "name an artifact that has one .pdm as a layer; for an index, by its digest",
                    "the manifest has %zu layers, of which %zu are named *.pdm",
                    json_array_size(layers), count);
    const char *digest = json_string_value(json_object_get(layer, "digest"));
    const json_int_t size = json_integer_value(json_object_get(layer, "size"));
    if (!digest || !oci_is_digest(digest) || size <= 0)
        return fail(error, PFMT_ERR_MALFORMED, "", "ask its publisher to push it again",
                    "the layer has no size, or no digest of SHA-256");
    *chosen = (blob){.size = (uint64_t)size, .descriptor = -1};
    memcpy(chosen->digest.text, digest, sizeof chosen->digest);
    return PFMT_OK;
}

pfmt_status artifact_read(artifact *found, char *manifest, size_t size, const oci_digest *wanted,
                          pfmt_error *error)
{
    if (!manifest)
        return fail(error, PFMT_ERR_MALFORMED, "", "check the reference", "the manifest is empty");
    TRY(blob_of_text(&found->manifest, manifest, error));
    if (*wanted->text && strcmp(wanted->text, found->manifest.digest.text) != 0)
        return fail(error, PFMT_ERR_TAMPERED, "", "ask its publisher to push it again",
                    "the manifest does not have the digest that names it");
    json_t *document = json_loadb(manifest, size, JSON_REJECT_DUPLICATES, NULL);
    const pfmt_status status =
        document ? choose_layer(&found->layer, document, error)
                 : fail(error, PFMT_ERR_MALFORMED, "", "check that the host is a registry",
                        "the manifest is not JSON");
    json_decref(document);
    return status;
}

void artifact_release(artifact *made)
{
    free((char *)made->manifest.text);
    free((char *)made->config.text);
    *made = (artifact){0};
}
