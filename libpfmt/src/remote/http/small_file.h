/* Getting a stored file into memory. */
#ifndef PFMT_REMOTE_HTTP_SMALL_FILE_H
#define PFMT_REMOTE_HTTP_SMALL_FILE_H

#include "remote/http/site.h"

/*
 * Like pfmt_http_ask for a GET, but the body of a success may have up to `limit` bytes, and is
 * never taken for the server's own words. `accept` is a whole header, or NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_http_ask_for_file(pfmt_http_connection *connection,
                                                   const char *url, const char *accept,
                                                   size_t limit);

/* Moves the body of the latest answer to the caller, if that is a 200. */
void pfmt_http_take_file(uint8_t **out, size_t *size, pfmt_http_connection *connection);

#endif
