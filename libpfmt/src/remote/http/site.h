/* The connections to one server, and the authorization that they share. */
#ifndef PFMT_REMOTE_HTTP_SITE_H
#define PFMT_REMOTE_HTTP_SITE_H

#include "core/base/memory.h"
#include "remote/http/client.h"

typedef struct pfmt_http_site pfmt_http_site;

/* One thread has a connection at a time. */
typedef struct pfmt_http_connection {
    pfmt_http_client client;
    pfmt_http_site *site;
    pfmt_http_response response; /* the latest */
    pfmt_error error;
    struct pfmt_http_connection *next_idle;
} pfmt_http_connection;

/* A zeroed site is closed. */
struct pfmt_http_site {
    pfmt_http_settings settings;
    const char *home; /* a URL of the server; no other origin gets the authorization */

    /* Renews the authorization after a refusal, or clears `may_retry`. May be NULL. */
    pfmt_status (*log_in)(bool *may_retry, pfmt_http_connection *connection);

    /* Adds what the server has said to the connection's error. May be NULL. */
    void (*explain)(pfmt_http_connection *connection);
    const char *aws_scope; /* as in pfmt_http_request */

    pfmt_lock login_lock; /* guards these four; the strings are as in pfmt_http_request */
    char *authorization, *session_header;
    size_t login_count;
    bool is_logging_in;

    pfmt_lock lock; /* guards the list, and the `target` of the remote's parts */
    pfmt_http_connection *idle;
    pid_t process; /* the one that made them */
};

/* `ca_file` may be NULL, and counts only if the remote's options name none. */
PFMT_MUST_CHECK pfmt_status pfmt_http_site_open(pfmt_http_site *site, pfmt_remote *remote,
                                                const char *home, const char *ca_file);
void pfmt_http_site_close(pfmt_http_site *site);

/* Sets the authorization to `scheme` followed by `value`. Call it before any request, or in
 * `log_in`. */
PFMT_MUST_CHECK pfmt_status pfmt_http_site_authorize(pfmt_http_site *site, const char *scheme,
                                                     const char *value, pfmt_error *error);

/* Borrows an idle connection, or makes one. */
PFMT_MUST_CHECK pfmt_status pfmt_http_connect(pfmt_http_connection **out, pfmt_http_site *site,
                                              pfmt_error *error);

/* Gives the connection back, and passes a status through. On failure it copies the connection's
 * error. */
PFMT_MUST_CHECK pfmt_status pfmt_http_disconnect(pfmt_http_connection *connection,
                                                 pfmt_status status, pfmt_error *error);

/* Sends a request. If the server asks for it, this logs in, and sends the request again. */
PFMT_MUST_CHECK pfmt_status pfmt_http_ask(pfmt_http_connection *connection,
                                          pfmt_http_request request);

/* Makes an error of the latest answer, as a failure to do `action`. */
PFMT_MUST_CHECK pfmt_status pfmt_http_refuse(pfmt_http_connection *connection, const char *action);

/* Like pfmt_http_ask, but any answer other than a success is a failure to do `action`. */
PFMT_MUST_CHECK pfmt_status pfmt_http_demand(pfmt_http_connection *connection,
                                             pfmt_http_request request, const char *action);

/* The `release` of a transport whose state starts with a site, and owns nothing else. */
void pfmt_http_release(pfmt_remote *remote);

/* The `get` of a transport whose state starts with a pfmt_http_site. */
PFMT_MUST_CHECK pfmt_status pfmt_http_get(pfmt_remote *remote, pfmt_remote_part *part,
                                          pfmt_byte_range *range, pfmt_error *error);

/* Escapes all but the unreserved characters, as AWS's signatures demand. NULL without memory. */
const char *pfmt_url_escape(pfmt_arena *arena, const char *text, bool keeps_slashes);

#endif
