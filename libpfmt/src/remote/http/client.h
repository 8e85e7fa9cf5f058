/* One HTTP exchange, with its redirects and its retries. */
#ifndef PFMT_REMOTE_HTTP_CLIENT_H
#define PFMT_REMOTE_HTTP_CLIENT_H

#include "remote/base/blob.h"

#include <curl/curl.h>

#define HTTP_ATTEMPTS 6

/* Fill in all but `curl`. */
typedef struct {
    const char *ca_file; /* trusted instead of the system's; or NULL */
    bool allows_plain;
    const pfmt_runtime *runtime;
    pfmt_error *error;
    CURL *curl;
} http_client;

typedef struct {
    const char *method;
    const char *url;
    const char *headers[3]; /* whole lines; some may be NULL */
    const char
        *authorization; /* the value, or NULL. It goes to the origin of `home` and to no other. */
    const char *home;
    const blob *body; /* `size` bytes of it from `offset` on */
    uint64_t offset, size;

    /* Takes the body of a success, in place of the response's `text`. It can set `has_enough`. */
    pfmt_status (*receive)(void *user, const char *bytes, size_t size, bool *has_enough);
    void *user;
    bool is_fragile; /* it cannot be sent again after the connection was cut */
    bool is_secret;  /* its body is a credential, so it follows no redirect */
} http_request;

/* A zeroed one is empty. */
typedef struct {
    long code;
    bool was_cut; /* the request failed in a way that another may not */
    bool is_from_home;
    char *text;
    size_t size;
} http_response;

/* It succeeds if there is any answer. It first releases what the response held. */
PFMT_MUST_CHECK pfmt_status http_send(http_response *response, http_client *client,
                                      const http_request *request);
void http_response_release(http_response *response);
void http_client_close(http_client *client);

/* Of the latest answer, until the next is asked for; or NULL. A header can come several times. */
const char *http_header(const http_client *client, const char *name, size_t index);
long http_code(const http_client *client);

/* Its Location as a whole URL, to release with curl_free(); or NULL. */
char *http_location(const http_client *client);

/* Waits before the attempt that follows this one, which counts from 0. */
PFMT_MUST_CHECK pfmt_status http_pause(http_client *client, int attempt);

static inline bool http_is_temporary(long code)
{
    return code == 408 || code == 429 || (code >= 500 && code != 501);
}

/* Makes an error of an answer that is not the expected one. */
PFMT_MUST_CHECK pfmt_status http_fail(const http_client *client, const http_response *response,
                                      const char *action);

#endif
