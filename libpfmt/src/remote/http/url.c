/* The transport for a plain URL, which can only be read. */
#include "core/base/environment.h"
#include "core/trust/sidecar.h"
#include "remote/http/small_file.h"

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

/* A presigned URL opens only its own object, so a refusal means that there is nothing to read. */
static pfmt_status ask_beside(pfmt_http_connection *connection, const char *model)
{
    const size_t length = strcspn(model, "?#");
    char *url;
    if (asprintf(&url, "%.*s" PFMT_SIDECAR_SUFFIX "%s", (int)length, model, model + length) < 0)
        return pfmt_fail_memory(&connection->error);
    const pfmt_status status =
        pfmt_http_ask_for_file(connection, url, NULL, PFMT_MAX_ATTESTATIONS_SIZE);
    free(url);
    PFMT_TRY(status);
    const long code = connection->response.code;
    return code == 200 || code == 400 || code == 403 || code == 404 || code == 410
               ? PFMT_OK
               : pfmt_http_refuse(connection, "get its attestations");
}

static pfmt_status get_attestations(uint8_t **out, size_t *size, pfmt_remote *remote,
                                    const pfmt_remote_file *file, pfmt_error *error)
{
    const char *host = strstr(file->parts->url, "://") + strlen("://");
    pfmt_http_connection *connection;
    if (host[strcspn(host, "/?#")] != '/') /* the suffix would become a part of the host's name */
        return PFMT_OK;
    PFMT_TRY(pfmt_http_connect(&connection, remote->state, error));
    const pfmt_status status = ask_beside(connection, file->parts->url);
    if (status == PFMT_OK)
        pfmt_http_take_file(out, size, connection);
    return pfmt_http_disconnect(connection, status, error);
}

const pfmt_transport pfmt_transport_url = {
    .schemes = {"https://", "http://"},
    .state_size = sizeof(pfmt_http_site),
    .connect = connect_url,
    .release = pfmt_http_release,
    .list = list,
    .get = pfmt_http_get,
    .how_to_publish = "write a registry as HOST/NAME:TAG, or a bucket as s3://BUCKET/KEY",
    .get_attestations = get_attestations,
};
