/* A .pdm behind a URL as a byte source. */
#ifndef PFMT_REMOTE_HTTP_BYTE_SOURCE_H
#define PFMT_REMOTE_HTTP_BYTE_SOURCE_H

#include "remote/http/server.h"

/*
 * Fetches the two ends of the file, which is all that opening it reads. Any other read sends a
 * request for its range. The input borrows the server, and copies the URL and the name.
 */
PFMT_MUST_CHECK pfmt_status pfmt_http_open(pfmt_input *input, pfmt_http_server *server,
                                           const char *url, const char *name);

#endif
