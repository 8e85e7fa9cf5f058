/* Getting the bytes behind a URL. A download goes on where a connection is cut. */
#ifndef PFMT_REMOTE_HTTP_DOWNLOAD_H
#define PFMT_REMOTE_HTTP_DOWNLOAD_H

#include "remote/http/server.h"

/* What the answers have told about the content behind one URL. It starts zeroed. */
typedef struct {
    uint64_t size;       /* 0 if the server does not say */
    char condition[256]; /* a header that asks for the content of the first answer, or empty */
} pfmt_http_content;

/* Appends what the sink lacks. `size` is the most to take, or 0 if it is not known. */
PFMT_MUST_CHECK pfmt_status pfmt_download_rest(pfmt_blob_sink *sink, pfmt_http_server *server,
                                               const char *url, uint64_t size);

/* Fills `bytes` with a range. `wanted->size` shrinks if the content ends within the range. */
PFMT_MUST_CHECK pfmt_status pfmt_download_range(void *bytes, pfmt_extent *wanted,
                                                pfmt_http_content *content,
                                                pfmt_http_server *server, const char *url);

#endif
