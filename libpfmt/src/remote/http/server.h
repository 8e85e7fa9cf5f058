/* The requests to one server, with the authorization that it asks for. */
#ifndef PFMT_REMOTE_HTTP_SERVER_H
#define PFMT_REMOTE_HTTP_SERVER_H

#include "remote/http/client.h"

typedef struct pfmt_http_server pfmt_http_server;

struct pfmt_http_server {
    pfmt_http_client client;
    const char *home; /* a URL of the server; no other origin gets the authorization */

    /* Answers a 401 by setting the authorization, or clears `may_retry`. May be NULL. */
    pfmt_status (*log_in)(bool *may_retry, pfmt_http_server *server);
    char *authorization;
    pfmt_http_response response; /* the latest */
};

/* Sets the Authorization header to `scheme` followed by `value`. */
PFMT_MUST_CHECK pfmt_status pfmt_http_server_authorize(pfmt_http_server *server, const char *scheme,
                                                       const char *value);

/* Sends a request. If the server asks for it, this logs in, and sends the request again. */
PFMT_MUST_CHECK pfmt_status pfmt_http_server_send(pfmt_http_server *server,
                                                  pfmt_http_request request);

/* The same, but any answer other than a success is a failure to do `action`. */
PFMT_MUST_CHECK pfmt_status pfmt_http_server_demand(pfmt_http_server *server,
                                                    pfmt_http_request request, const char *action);
void pfmt_http_server_close(pfmt_http_server *server);

#endif
