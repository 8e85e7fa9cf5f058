/* Finding the .pdm in an artifact, whichever tool has pushed it. */
#ifndef PFMT_REMOTE_OCI_MANIFEST_H
#define PFMT_REMOTE_OCI_MANIFEST_H

#include "remote/base/transport.h"

/*
 * Gets the text of the manifest with this digest, or of the reference's tag if the digest is empty.
 * The caller frees `*out`, even on failure.
 */
typedef pfmt_status pfmt_oci_manifest_getter(char **out, pfmt_remote *remote,
                                             const pfmt_oci_digest *digest);

/*
 * Lists the .pdm as the remote's one file, with a part for each layer; or for a sealed model, each
 * layer as a file. The parts have no URL yet.
 */
PFMT_MUST_CHECK pfmt_status pfmt_oci_manifest_list(pfmt_remote *remote,
                                                   pfmt_oci_manifest_getter *get,
                                                   pfmt_oci_digest digest);

#endif
