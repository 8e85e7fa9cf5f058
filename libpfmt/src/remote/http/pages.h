/* Lists that a server sends in pages. */
#ifndef PFMT_REMOTE_HTTP_PAGES_H
#define PFMT_REMOTE_HTTP_PAGES_H

#include "remote/http/site.h"

#define PFMT_MAX_PAGES 10000

/*
 * Finds the target of the latest answer's header `Link: <URL>; rel="next"`. `*url` is NULL on the
 * last page. A target that starts with a slash is put after `root`.
 */
PFMT_MUST_CHECK pfmt_status pfmt_http_next_page(const char **url, pfmt_arena *arena,
                                                pfmt_http_connection *connection, const char *root);

#endif
