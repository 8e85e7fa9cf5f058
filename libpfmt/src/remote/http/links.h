/* Lists that come in pages. */
#ifndef PFMT_REMOTE_HTTP_LINKS_H
#define PFMT_REMOTE_HTTP_LINKS_H

#include "remote/http/client.h"

/*
 * Gives the target of the latest answer's header `Link: <URL>; rel="next"` as a whole URL, to
 * release with curl_free(); or NULL if there is no such header.
 */
PFMT_MUST_CHECK pfmt_status pfmt_http_next_link(char **out, const pfmt_http_client *client);

#endif
