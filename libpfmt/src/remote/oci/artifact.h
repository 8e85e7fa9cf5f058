/* A .pdm as a CNCF ModelPack artifact: a manifest, a config, and the file as its one layer. */
#ifndef PFMT_REMOTE_OCI_ARTIFACT_H
#define PFMT_REMOTE_OCI_ARTIFACT_H

#include "remote/base/blob.h"

#include <pfmt/reader.h>

#define OCI_MANIFEST "application/vnd.oci.image.manifest.v1+json"
#define OCI_INDEX "application/vnd.oci.image.index.v1+json"
#define MODEL_ARTIFACT "application/vnd.cncf.model.manifest.v1+json"

/* A zeroed one is empty. It owns the texts of its blobs. */
typedef struct {
    blob layer, config, manifest;
} artifact;

/* Adds the config and the manifest to the layer. They have no time in them, so one file has one
 * digest. */
PFMT_MUST_CHECK pfmt_status artifact_describe(artifact *made, const pfmt_reader *reader,
                                              const char *file_name, pfmt_error *error);

/* Takes over the text of a manifest, checks it against `wanted` if that is not empty, and finds the
 * .pdm in it. */
PFMT_MUST_CHECK pfmt_status artifact_read(artifact *found, char *manifest, size_t size,
                                          const oci_digest *wanted, pfmt_error *error);
void artifact_release(artifact *made);

/* An OCI descriptor; NULL without memory. */
json_t *artifact_descriptor(const blob *content, const char *media_type, json_t *annotations);

#endif
