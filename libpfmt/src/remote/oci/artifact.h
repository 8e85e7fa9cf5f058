/* A .pdm as a CNCF ModelPack artifact: a manifest, a config, and the file as its one layer. */
#ifndef PFMT_REMOTE_OCI_ARTIFACT_H
#define PFMT_REMOTE_OCI_ARTIFACT_H

#include "core/base/json.h"
#include "remote/oci/name.h"

#define PFMT_OCI_MANIFEST "application/vnd.oci.image.manifest.v1+json"
#define PFMT_OCI_INDEX "application/vnd.oci.image.index.v1+json"
#define PFMT_MODEL_ARTIFACT "application/vnd.cncf.model.manifest.v1+json"

/* A zeroed artifact is empty. It owns the texts of its blobs. */
typedef struct {
    pfmt_blob config, manifest;
} pfmt_artifact;

/*
 * Makes the config and the manifest for `remote->file`, and notes the manifest's digest in
 * `remote`. Neither holds a time, so one file always has one digest. Fails if `place` names another
 * digest.
 */
PFMT_MUST_CHECK pfmt_status pfmt_artifact_describe(pfmt_artifact *made, pfmt_remote *remote,
                                                   const pfmt_reader *reader,
                                                   const pfmt_oci_name *place);
void pfmt_artifact_release(pfmt_artifact *made);

/* Checks a manifest against `wanted`, unless that is empty, and notes its .pdm in `remote`. */
PFMT_MUST_CHECK pfmt_status pfmt_artifact_read(pfmt_remote *remote, const char *manifest,
                                               size_t size, const pfmt_oci_digest *wanted);

/* An OCI descriptor; NULL without memory. */
json_t *pfmt_artifact_descriptor(const pfmt_blob *content, const char *media_type,
                                 json_t *annotations);

#endif
