/* Getting a blob into a registry, in whichever way that one takes it. */
#ifndef PFMT_REMOTE_OCI_UPLOAD_H
#define PFMT_REMOTE_OCI_UPLOAD_H

#include "remote/oci/login.h"

/* `chunk_size` is 0 to try a single request first. `was_there` tells if nothing had to be sent. */
PFMT_MUST_CHECK pfmt_status upload_blob(bool *was_there, remote_server *server, const blob *content,
                                        uint64_t chunk_size);

#endif
