/* The transport for a plain URL, which can only be read. */
#include "core/base/environment.h"
#include "remote/http/site.h"

static pfmt_status connect_url(pfmt_remote *remote, const char *rest)
{
    const char *at = memrchr(rest, '@', strcspn(rest, "/?#")), *host = at ? at + 1 : rest;
    const char *token = pfmt_environment("PFMT_BEARER_TOKEN");
    snprintf(remote->shown, sizeof remote->shown, "%.*s%.*s", (int)(rest - remote->reference),
             remote->reference, (int)strcspn(host, "?#"), host);
    PFMT_TRY(pfmt_http_site_open(remote->state, remote, remote->reference, NULL));
    return token ? pfmt_http_site_authorize(remote->state, "Bearer ", token, &remote->error)
                 : PFMT_OK;
}

static pfmt_status list(pfmt_remote *remote)
{
    const char *name = strrchr(remote->shown, '/') + 1;
    pfmt_remote_file *file;
    PFMT_TRY(pfmt_remote_add_file(&file, remote, *name ? name : "model", 1));
    *file->parts = (pfmt_remote_part){remote->reference, PFMT_UNKNOWN_SIZE};
    remote->named = file->name;
    return PFMT_OK;
}

const pfmt_transport pfmt_transport_url = {
    .schemes = {"https://", "http://"},
    .state_size = sizeof(pfmt_http_site),
    .connect = connect_url,
    .release = pfmt_http_release,
    .list = list,
    .get = pfmt_http_get,
    .how_to_publish = "write a registry as HOST/NAME:TAG, or a bucket as s3://BUCKET/KEY",
};
