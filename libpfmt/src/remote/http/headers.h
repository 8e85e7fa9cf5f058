/*
 * The headers of one HTTP answer. libcurl has checked and split the lines; its own call for looking
 * them up needs version 7.83.
 */
#ifndef PFMT_REMOTE_HTTP_HEADERS_H
#define PFMT_REMOTE_HTTP_HEADERS_H

#include "core/base/bytes.h"

/* A zeroed list is empty. */
typedef struct {
    char *lines; /* each ends with a NUL */
    size_t size;
    bool has_ended; /* later lines are trailers */
} pfmt_http_headers;

void pfmt_http_headers_release(pfmt_http_headers *headers);

/* Takes a line from libcurl. A status line starts the list anew. Returns false if there is no room.
 */
bool pfmt_http_headers_add(pfmt_http_headers *headers, const char *line, size_t size);

/* `index` counts the headers that have this name. Returns NULL past the last one. */
const char *pfmt_http_headers_find(const pfmt_http_headers *headers, const char *name,
                                   size_t index);

#endif
