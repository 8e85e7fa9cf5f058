/* A copy within one registry, which mounts the source's blobs in another repository. */
#ifndef PFMT_REMOTE_OCI_COPY_H
#define PFMT_REMOTE_OCI_COPY_H

#include "remote/oci/artifact.h"

/* The `can_copy` of the transport. */
bool pfmt_registry_can_copy(const pfmt_remote *remote, const pfmt_server_copy *copy);

/*
 * Like pfmt_artifact_describe, for `remote->copy`. The source's manifest is kept, unless it holds
 * more than the model, or says what the signed metadata does not. A kept config has no text.
 */
PFMT_MUST_CHECK pfmt_status pfmt_registry_describe_copy(pfmt_artifact *made, pfmt_remote *remote,
                                                        const pfmt_reader *reader);

/* Gives the repository all blobs of that artifact. */
PFMT_MUST_CHECK pfmt_status pfmt_registry_mount_blobs(pfmt_remote *remote,
                                                      const pfmt_artifact *made);

#endif
