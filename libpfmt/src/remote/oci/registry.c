/* The transport for an OCI registry. It takes every reference that has no other scheme. */
#include "remote/http/byte_source.h"
#include "remote/http/download.h"
#include "remote/oci/artifact.h"
#include "remote/oci/upload.h"

#define ACCEPT                                       \
    "Accept: " PFMT_OCI_MANIFEST ", " PFMT_OCI_INDEX \
    ", application/vnd.docker.distribution.manifest.v2+json"

static pfmt_status connect_registry(pfmt_remote *remote, const char *rest)
{
    pfmt_registry *registry = remote->state;
    registry->server =
        (pfmt_http_server){pfmt_http_client_for(remote), registry->home.text, pfmt_registry_log_in};
    PFMT_TRY(pfmt_oci_parse_registry(&registry->place, rest, &remote->error));
    registry->home = pfmt_registry_url_of(registry, "", "");
    return PFMT_OK;
}

static void release(pfmt_remote *remote)
{
    pfmt_registry *registry = remote->state;
    pfmt_credentials_release(&registry->user);
    pfmt_http_server_close(&registry->server);
}

static pfmt_status list(pfmt_remote *remote)
{
    pfmt_registry *registry = remote->state;
    const pfmt_oci_name *place = &registry->place;
    const pfmt_http_response *response = &registry->server.response;
    const pfmt_registry_url url = pfmt_registry_url_of(
        registry, "manifests/", *place->digest.text ? place->digest.text : place->tag);
    PFMT_TRY(pfmt_http_server_demand(
        &registry->server, (pfmt_http_request){"GET", url.text, {ACCEPT}}, "get the manifest"));
    return pfmt_artifact_read(remote, response->text, response->size, &place->digest);
}

static pfmt_status open_layer(pfmt_input *input, pfmt_remote *remote)
{
    pfmt_registry *registry = remote->state;
    const pfmt_registry_url url =
        pfmt_registry_url_of(registry, "blobs/", remote->file.digest.text);
    return pfmt_http_open(input, &registry->server, url.text, remote->shown);
}

static pfmt_status get(pfmt_blob_sink *sink, pfmt_remote *remote)
{
    pfmt_registry *registry = remote->state;
    const pfmt_http_response *response = &registry->server.response;
    const pfmt_registry_url url =
        pfmt_registry_url_of(registry, "blobs/", remote->file.digest.text);
    const pfmt_status status =
        pfmt_download_rest(sink, &registry->server, url.text, remote->file.size);
    remote->can_resume =
        status == PFMT_ERR_CANCELLED || response->was_cut || pfmt_http_is_temporary(response->code);
    return status;
}

/* The manifest comes last, so that a tag never names half a model. */
static pfmt_status send_artifact(bool *was_there, pfmt_remote *remote, const pfmt_artifact *made)
{
    pfmt_registry *registry = remote->state;
    const char *tag = registry->place.tag;
    const pfmt_registry_url url =
        pfmt_registry_url_of(registry, "manifests/", *tag ? tag : made->manifest.digest.text);
    const pfmt_http_request request = {"PUT",
                                       url.text,
                                       {"Content-Type: " PFMT_OCI_MANIFEST},
                                       .body = &made->manifest,
                                       .size = made->manifest.size};
    bool ignored;
    registry->writes = true;
    PFMT_TRY(pfmt_registry_upload(&ignored, registry, &made->config, 0));
    PFMT_TRY(pfmt_registry_upload(was_there, registry, &remote->file, remote->options.chunk_size));
    return pfmt_http_server_demand(&registry->server, request, "put the manifest");
}

static pfmt_status put(bool *was_there, pfmt_remote *remote, const pfmt_reader *reader)
{
    const pfmt_registry *registry = remote->state;
    pfmt_artifact made = {0};
    pfmt_status status = pfmt_artifact_describe(&made, remote, reader, &registry->place);
    if (status == PFMT_OK)
        status = send_artifact(was_there, remote, &made);
    pfmt_artifact_release(&made);
    return status;
}

const pfmt_transport pfmt_transport_registry = {
    .schemes = {"oci://", "docker://"},
    .state_size = sizeof(pfmt_registry),
    .connect = connect_registry,
    .release = release,
    .list = list,
    .open = open_layer,
    .get = get,
    .put = put,
};
