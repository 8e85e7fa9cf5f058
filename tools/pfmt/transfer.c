#include "transfer.h"

#include "describe.h"
#include "remote/http/download.h"
#include "remote/oci/image_layout.h"

#include <sys/mman.h>
#include <unistd.h>

pfmt_status transfer_begin(session *run, const char *text)
{
    run->server.client =
        (http_client){session_option(run, OPTION_CA_FILE), session_option(run, OPTION_PLAIN_HTTP),
                      &run->runtime, &run->error};
    return reference_parse(&run->server.place, text, &run->error);
}

pfmt_status transfer_find(session *run)
{
    remote_server *server = &run->server;
    const reference *place = &server->place;
    if (place->kind != IN_REGISTRY)
        return place->kind == IN_LAYOUT ? layout_find(&run->artifact, place, &run->error) : PFMT_OK;
    const remote_url url =
        remote_url_of(server, "manifests/", *place->digest.text ? place->digest.text : place->tag);
    TRY(remote_demand(server,
                      (http_request){"GET",
                                     url.text,
                                     {"Accept: " OCI_MANIFEST ", " OCI_INDEX
                                      ", application/vnd.docker.distribution.manifest.v2+json"}},
                      "get the manifest"));
    char *text = server->response.text;
    server->response.text = NULL;
    return artifact_read(&run->artifact, text, server->response.size, &place->digest, &run->error);
}

const char *transfer_url(remote_url *room, const session *run)
{
    *room = remote_url_of(&run->server, "blobs/", run->artifact.layer.digest.text);
    return run->server.place.kind == AT_URL ? run->server.place.text : room->text;
}

pfmt_status transfer_blame(session *run, pfmt_status status, const char *stand_in)
{
    if (status != PFMT_OK && (!*run->error.file || strcmp(run->error.file, stand_in) == 0))
        snprintf(run->error.file, sizeof run->error.file, "%s", run->server.place.shown);
    return status;
}

void transfer_report(session *run)
{
    const char *manifest = run->artifact.manifest.digest.text;
    session_merge(run, run->result,
                  json_pack("{s:o, s:s?, s:s, s:o}", "reference",
                            text_json(run->server.place.shown), "digest",
                            *manifest ? manifest : NULL, "layer_digest",
                            run->artifact.layer.digest.text, "model",
                            describe_model(pfmt_reader_model(run->reader))));
}

static pfmt_status inspect_ends(session *run, int descriptor, const char *path)
{
    remote_url room;
    TRY(transfer_find(run));
    if (run->server.place.kind == IN_LAYOUT)
        return pfmt_reader_inspect(
            &run->reader, layout_blob_path(&run->server.place, &run->artifact.layer.digest).text,
            run->policy, &run->runtime, &run->error);
    TRY(download_ends(descriptor, &run->server, transfer_url(&room, run)));
    return pfmt_reader_inspect(&run->reader, path, run->policy, &run->runtime, &run->error);
}

pfmt_status transfer_inspect(session *run, const char *text)
{
    char path[32];
    TRY(transfer_begin(run, text));
    const int descriptor = memfd_create("ends", MFD_CLOEXEC);
    if (descriptor < 0)
        return fail_for_memory(&run->error);
    snprintf(path, sizeof path, "/proc/self/fd/%d", descriptor);
    const pfmt_status status = inspect_ends(run, descriptor, path);
    close(descriptor);
    return transfer_blame(run, status, path);
}
