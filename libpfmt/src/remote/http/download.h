/* Getting the bytes behind a URL. A download goes on where a connection is cut. */
#ifndef PFMT_REMOTE_HTTP_DOWNLOAD_H
#define PFMT_REMOTE_HTTP_DOWNLOAD_H

#include "remote/http/site.h"

/* The `get` of a transport whose state starts with a pfmt_http_site. */
PFMT_MUST_CHECK pfmt_status pfmt_http_get(pfmt_remote *remote, pfmt_remote_part *part,
                                          pfmt_byte_range *range, pfmt_error *error);

#endif
