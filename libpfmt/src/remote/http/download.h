/* Getting the bytes behind a URL. */
#ifndef PFMT_REMOTE_HTTP_DOWNLOAD_H
#define PFMT_REMOTE_HTTP_DOWNLOAD_H

#include "remote/oci/login.h"

/* Appends what the sink lacks, going on where a connection is cut. `size` is the most to take, or 0
 * if it is not known. */
PFMT_MUST_CHECK pfmt_status download_rest(blob_sink *sink, remote_server *server, const char *url,
                                          uint64_t size);

/* Gives a file the size of a .pdm, and only the bytes at its ends that describe it. */
PFMT_MUST_CHECK pfmt_status download_ends(int descriptor, remote_server *server, const char *url);

#endif
