#include "remote/http/server.h"

#include <stdlib.h>

#define MAX_LOGINS 3

pfmt_status pfmt_http_server_authorize(pfmt_http_server *server, const char *scheme,
                                       const char *value)
{
    free(server->authorization);
    if (asprintf(&server->authorization, "%s%s", scheme, value) >= 0)
        return PFMT_OK;
    server->authorization = NULL;
    return pfmt_fail_memory(server->client.error);
}

pfmt_status pfmt_http_server_send(pfmt_http_server *server, pfmt_http_request request)
{
    bool may_retry = true;
    request.home = server->home;
    for (int logins = 0; may_retry; logins++) {
        request.authorization = server->authorization;
        PFMT_TRY(pfmt_http_send(&server->response, &server->client, &request));
        /* Another host that asks for credentials gets none. */
        if (server->response.code != 401 || !server->response.is_from_home || !server->log_in ||
            logins == MAX_LOGINS)
            break;
        PFMT_TRY(server->log_in(&may_retry, server));
    }
    return PFMT_OK;
}

pfmt_status pfmt_http_server_demand(pfmt_http_server *server, pfmt_http_request request,
                                    const char *action)
{
    PFMT_TRY(pfmt_http_server_send(server, request));
    return server->response.code / 100 == 2
               ? PFMT_OK
               : pfmt_http_fail(&server->client, &server->response, action);
}

void pfmt_http_server_close(pfmt_http_server *server)
{
    free(server->authorization);
    server->authorization = NULL;
    pfmt_http_response_release(&server->response);
    pfmt_http_client_close(&server->client);
}
