/* Getting a blob into a registry, in one request or in chunks, as the registry allows. */
#ifndef PFMT_REMOTE_OCI_UPLOAD_H
#define PFMT_REMOTE_OCI_UPLOAD_H

#include "remote/oci/login.h"

/* `chunk_size` is 0 to try a single request first. `was_there` tells if nothing had to be sent. */
PFMT_MUST_CHECK pfmt_status pfmt_registry_upload(bool *was_there, pfmt_registry *registry,
                                                 const pfmt_blob *content, uint64_t chunk_size,
                                                 pfmt_error *error);

#endif
