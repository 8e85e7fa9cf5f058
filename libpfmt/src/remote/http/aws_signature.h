/*
 * AWS's Signature Version 4, for the requests that libcurl signs wrongly. Before 8.10 it sorts
 * "x-amz-copy-source" after the headers whose names start with that, and every copy has those.
 */
#ifndef PFMT_REMOTE_HTTP_AWS_SIGNATURE_H
#define PFMT_REMOTE_HTTP_AWS_SIGNATURE_H

#include "remote/http/client.h"

#define PFMT_AWS_COPY_SOURCE "x-amz-copy-source"

/* Whether the request's first header is that one. */
bool pfmt_aws_is_copy(const pfmt_http_request *request);

/*
 * Adds Host, the date and the authorization to the headers, of which all are signed. Their names
 * must differ, and the URL's query must be sorted. Returns false without memory.
 */
bool pfmt_aws_sign(struct curl_slist **headers, const pfmt_http_request *request,
                   const char *body_sha256);

#endif
