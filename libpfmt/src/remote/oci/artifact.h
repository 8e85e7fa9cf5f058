/* A .pdm as a CNCF ModelPack artifact: a manifest, a config, and the file in one or more layers. */
#ifndef PFMT_REMOTE_OCI_ARTIFACT_H
#define PFMT_REMOTE_OCI_ARTIFACT_H

#include "core/base/json.h"
#include "remote/oci/layers.h"
#include "remote/oci/name.h"

#define PFMT_OCI_MANIFEST "application/vnd.oci.image.manifest.v1+json"
#define PFMT_OCI_INDEX "application/vnd.oci.image.index.v1+json"
#define PFMT_OCI_ACCEPT                                      \
    "Accept: " PFMT_OCI_MANIFEST ", " PFMT_OCI_INDEX         \
    ", application/vnd.docker.distribution.manifest.v2+json" \
    ", application/vnd.docker.distribution.manifest.list.v2+json"
#define PFMT_IMAGE_CONFIG "application/vnd.oci.image.config.v1+json"
#define PFMT_IMAGE_LAYER "application/vnd.oci.image.layer.v1.tar"
#define PFMT_MODEL_ARTIFACT "application/vnd.cncf.model.manifest.v1+json"

/* The annotations that name a layer's file, and those with the model's id and its SHA-256. */
#define PFMT_OCI_FILE_PATH "org.cncf.model.filepath"
#define PFMT_OCI_TITLE "org.opencontainers.image.title"
#define PFMT_OCI_MODEL_ID "pfmt.id"
#define PFMT_OCI_FILE_DIGEST "pfmt.file.digest"

/* The layers of a file that is cut are named NAME.part-0001 and so on. */
#define PFMT_OCI_PART_SUFFIX ".part-%04zu"

/* A zeroed artifact is empty. It owns the texts of its blobs. */
typedef struct {
    pfmt_layers layers;
    pfmt_blob config, manifest;
} pfmt_artifact;

typedef enum {
    PFMT_MODELPACK_TYPES,
    PFMT_IMAGE_TYPES, /* for a registry that takes only the media types of container images */
} pfmt_media_types;

/*
 * Makes the layers, the config and the manifest for `remote->whole`, and notes the manifest's
 * digest in `remote`. None holds a time, so one file and one layer size always give one digest.
 * Fails if `place` names another digest. A second call keeps the layers.
 */
PFMT_MUST_CHECK pfmt_status pfmt_artifact_describe(pfmt_artifact *made, pfmt_remote *remote,
                                                   const pfmt_reader *reader,
                                                   const pfmt_oci_name *place,
                                                   pfmt_media_types types);
void pfmt_artifact_release(pfmt_artifact *made);

/* Makes a blob of a document, which it takes over. The caller frees the blob's text. */
PFMT_MUST_CHECK pfmt_status pfmt_artifact_serialize(pfmt_blob *made, json_t *document,
                                                    pfmt_error *error);

/* The config for PFMT_IMAGE_TYPES; NULL without memory. */
json_t *pfmt_artifact_image_config(const pfmt_layers *layers);

/* An OCI descriptor; NULL without memory. */
json_t *pfmt_artifact_descriptor(const pfmt_blob *content, const char *media_type,
                                 json_t *annotations);

#endif
