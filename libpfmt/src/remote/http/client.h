/* One HTTP exchange, with its redirects and its retries. */
#ifndef PFMT_REMOTE_HTTP_CLIENT_H
#define PFMT_REMOTE_HTTP_CLIENT_H

#include "remote/base/transport.h"
#include "remote/http/headers.h"
#include "remote/http/trust.h"

typedef struct pfmt_http_response pfmt_http_response;

/* What all connections to one server have in common. */
typedef struct {
    pfmt_remote *remote;
    bool allows_plain;
    pfmt_http_trust trust;
    atomic_bool has_answered; /* so the address is right, and a failure is worth waiting out */
    atomic_bool was_cancelled;

    bool avoids_proxy;
    /* Knows further answers that are worth another attempt, by their text. May be NULL. */
    bool (*is_temporary)(const pfmt_http_response *response);
} pfmt_http_settings;

/* A zeroed client is closed. It keeps its connections open between requests. */
typedef struct {
    pfmt_http_settings *settings;
    pfmt_error *error;
    CURL *curl;
    CURLM *multi;              /* runs `curl`, and holds its connections */
    pfmt_http_headers headers; /* of the latest answer */

    pfmt_wait wait;
    uint64_t reached; /* the end of the furthest bytes that have moved, in any attempt */
    bool is_behind;   /* an upload was cut, so the requests that prepare a repeat are no progress */
} pfmt_http_client;

typedef struct {
    const char *method; /* A DELETE only tidies up, so it gets a moment even after Ctrl-C. */
    const char *url;
    const char *headers[4];    /* whole lines; some may be NULL */
    const char *authorization; /* the header's value, or NULL; only the origin of `home` gets it */
    const char *home;
    const pfmt_blob *body; /* `size` bytes of it from `offset` on */
    uint64_t offset, size;

    /*
     * Takes a successful body in place of the response's `text`. Setting `has_enough` ends it. The
     * caller then notes the progress itself.
     */
    pfmt_status (*receive)(void *user, const char *bytes, size_t size, bool *has_enough);
    void *user;
    bool is_fragile; /* the caller decides on a repeat after a cut, or after a long body has failed
                      */
    bool
        is_secret; /* it holds a credential elsewhere than in a header, so it follows no redirect */

    /* With a scope such as "aws:amz:REGION:s3", the request is signed, and `authorization` is
     * ID:SECRET. */
    const char *aws_scope;
    const char *session_header; /* a whole line, as secret as the authorization; or NULL */
} pfmt_http_request;

/* A zeroed response is empty. */
struct pfmt_http_response {
    long code;
    bool was_cut; /* the request failed in a way that a retry may not */
    bool is_from_home;
    char *text;
    size_t size;
};

/* Succeeds if there is any answer. What the response held before is released. */
PFMT_MUST_CHECK pfmt_status pfmt_http_send(pfmt_http_response *response, pfmt_http_client *client,
                                           const pfmt_http_request *request);
void pfmt_http_response_release(pfmt_http_response *response);
void pfmt_http_client_close(pfmt_http_client *client);

/* A header of the latest answer, or NULL. `index` counts the headers that have this name. */
const char *pfmt_http_header(const pfmt_http_client *client, const char *name, size_t index);
long pfmt_http_code(const pfmt_http_client *client);

/* The URL that gave the latest answer. */
const char *pfmt_http_url(const pfmt_http_client *client);

/* The latest Location as a whole URL, to release with curl_free(); or NULL. */
char *pfmt_http_location(const pfmt_http_client *client);

/* A client starts waiting anew for each task, such as a range, and once that is finished. */
void pfmt_http_start_waiting(pfmt_http_client *client);
void pfmt_http_note_finished(pfmt_http_client *client);

/* These bytes of the task have moved. Those that had moved before are no progress. */
void pfmt_http_note_moved(pfmt_http_client *client, pfmt_extent extent);

/* pfmt_wait_look, for this client. */
PFMT_MUST_CHECK pfmt_status pfmt_http_look(pfmt_http_client *client);

/* Whether another attempt is worth making, after the attempt with this number has failed. */
bool pfmt_http_has_patience(const pfmt_http_client *client, int attempt);

/* Waits after a failed attempt. Attempts count from 0, and the pauses grow. */
PFMT_MUST_CHECK pfmt_status pfmt_http_pause(pfmt_http_client *client, int attempt);

/* Leaves other writers this long, and by chance up to half as long again. */
PFMT_MUST_CHECK pfmt_status pfmt_http_stand_back(pfmt_http_client *client, double seconds);

static inline bool pfmt_http_is_temporary(long code)
{
    return code == 408 || code == 429 || (code >= 500 && code != 501);
}

/* Makes an error of an answer that is not the expected one. */
PFMT_MUST_CHECK pfmt_status pfmt_http_fail(const pfmt_http_client *client,
                                           const pfmt_http_response *response, const char *action);

#endif
