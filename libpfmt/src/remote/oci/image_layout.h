/* An OCI image layout: a folder that stands in for a registry. */
#ifndef PFMT_REMOTE_OCI_IMAGE_LAYOUT_H
#define PFMT_REMOTE_OCI_IMAGE_LAYOUT_H

#include "remote/oci/artifact.h"

/* Creates the folder if need be. Processes may add to one concurrently. */
PFMT_MUST_CHECK pfmt_status layout_store(bool *was_there, const reference *place,
                                         const artifact *made, const pfmt_runtime *runtime,
                                         pfmt_error *error);

PFMT_MUST_CHECK pfmt_status layout_find(artifact *found, const reference *place, pfmt_error *error);

typedef struct {
    char text[PATH_MAX + 128];
} layout_path;

layout_path layout_blob_path(const reference *place, const oci_digest *digest);

/* Opens a blob as it is there, with the size that it has there. The caller closes it. */
PFMT_MUST_CHECK pfmt_status layout_open(blob *opened, const reference *place,
                                        const oci_digest *digest, pfmt_error *error);

#endif
