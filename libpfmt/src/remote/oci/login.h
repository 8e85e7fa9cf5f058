/* A registry's repository or a web server, with the authorization that it asks for. */
#ifndef PFMT_REMOTE_OCI_LOGIN_H
#define PFMT_REMOTE_OCI_LOGIN_H

#include "remote/http/client.h"
#include "remote/oci/credentials.h"

/* Start it zeroed, apart from `place`, `writes` and the client's settings. */
typedef struct {
    reference place;
    bool writes;
    http_client client;
    http_response response; /* the latest */
    credentials user;
    bool has_sought_user;
    char *authorization;
} remote_server;

typedef struct {
    char text[PATH_MAX + 512];
} remote_url;

/* Such as that of "blobs/" and a digest. */
remote_url remote_url_of(const remote_server *server, const char *kind, const char *name);

/* Sends a request. If it is asked to, it logs in or renews its token, and sends it again. */
PFMT_MUST_CHECK pfmt_status remote_send(remote_server *server, http_request request);

/* The same, and any answer but a success is a failure to do `action`. */
PFMT_MUST_CHECK pfmt_status remote_demand(remote_server *server, http_request request,
                                          const char *action);
void remote_close(remote_server *server);

#endif
