/* The transport for a plain URL, which can only be read. */
#include "remote/http/byte_source.h"
#include "remote/http/download.h"

#include <stdlib.h>

static pfmt_status connect_url(pfmt_remote *remote, const char *rest)
{
    pfmt_http_server *server = remote->state;
    const char *at = memrchr(rest, '@', strcspn(rest, "/?#")), *host = at ? at + 1 : rest;
    const char *token = getenv("PFMT_BEARER_TOKEN");
    snprintf(remote->shown, sizeof remote->shown, "%.*s%.*s", (int)(rest - remote->reference),
             remote->reference, (int)strcspn(host, "?#"), host);
    *server = (pfmt_http_server){pfmt_http_client_for(remote), remote->reference};
    return token && *token ? pfmt_http_server_authorize(server, "Bearer ", token) : PFMT_OK;
}

static void release(pfmt_remote *remote)
{
    pfmt_http_server_close(remote->state);
}

static pfmt_status open_url(pfmt_input *input, pfmt_remote *remote)
{
    return pfmt_http_open(input, remote->state, remote->reference, remote->shown);
}

static pfmt_status get(pfmt_blob_sink *sink, pfmt_remote *remote)
{
    return pfmt_download_rest(sink, remote->state, remote->reference, 0);
}

const pfmt_transport pfmt_transport_url = {
    .schemes = {"https://", "http://"},
    .state_size = sizeof(pfmt_http_server),
    .connect = connect_url,
    .release = release,
    .open = open_url,
    .get = get,
};
