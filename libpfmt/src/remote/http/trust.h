/* The certificate authorities that a connection trusts. */
#ifndef PFMT_REMOTE_HTTP_TRUST_H
#define PFMT_REMOTE_HTTP_TRUST_H

#include "core/base/error.h"

#include <curl/curl.h>

/* A zeroed trust is that of the system. */
typedef struct {
    const char *bundle, *folder; /* from the environment, in place of the system's; or NULL */
    struct curl_blob joined;     /* the usual authorities and the user's own, if there are any */
    char *own_path;              /* with an older libcurl, the file of the user's own instead */
} pfmt_http_trust;

/* The authorities in `extra_file`, which may be NULL, are trusted besides the usual ones. */
PFMT_MUST_CHECK pfmt_status pfmt_http_trust_load(pfmt_http_trust *trust, const char *extra_file,
                                                 pfmt_error *error);
bool pfmt_http_trust_apply(const pfmt_http_trust *trust, CURL *curl);
void pfmt_http_trust_release(pfmt_http_trust *trust);

#endif
