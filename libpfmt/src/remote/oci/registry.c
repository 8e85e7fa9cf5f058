/* The transport for an OCI registry. It takes every reference that has no other scheme. */
#include "remote/http/site.h"
#include "remote/oci/artifact.h"
#include "remote/oci/copy.h"
#include "remote/oci/login.h"
#include "remote/oci/manifest.h"
#include "remote/oci/registry_referrers.h"
#include "remote/oci/tags.h"

static pfmt_status connect_registry(pfmt_remote *remote, const char *rest)
{
    pfmt_registry *registry = remote->state;
    PFMT_TRY(pfmt_oci_parse_registry(&registry->place, rest, &remote->error));
    PFMT_TRY(pfmt_http_site_open(&registry->site, remote, registry->home.text, NULL));
    registry->site.log_in = pfmt_registry_log_in;
    registry->site.explain = pfmt_registry_explain;
    registry->home = pfmt_registry_url_of(registry, "", "");
    return PFMT_OK;
}

static void release(pfmt_remote *remote)
{
    pfmt_registry *registry = remote->state;
    pfmt_credentials_release(&registry->user);
    pfmt_http_site_close(&registry->site);
}

static pfmt_status get_manifest(char **out, pfmt_remote *remote, const pfmt_oci_digest *digest)
{
    pfmt_registry *registry = remote->state;
    pfmt_http_connection *connection;
    const char *tag = remote->tag ? remote->tag->name : registry->place.tag;
    const pfmt_registry_url url =
        pfmt_registry_url_of(registry, "manifests/", *digest->text ? digest->text : tag);
    PFMT_TRY(pfmt_http_connect(&connection, &registry->site, &remote->error));
    const pfmt_status status = pfmt_http_demand(
        connection, (pfmt_http_request){"GET", url.text, {PFMT_OCI_ACCEPT}}, "get the manifest");
    *out = connection->response.text;
    connection->response.text = NULL;
    return pfmt_http_disconnect(connection, status, &remote->error);
}

static pfmt_status list(pfmt_remote *remote)
{
    const pfmt_registry *registry = remote->state;
    PFMT_TRY(pfmt_oci_manifest_list(remote, get_manifest, registry->place.digest));
    for (size_t file = 0; file < remote->file_count; file++) {
        for (size_t index = 0; index < remote->files[file].part_count; index++) {
            pfmt_remote_part *part = &remote->files[file].parts[index];
            part->url = pfmt_arena_copy(
                &remote->arena, pfmt_registry_url_of(registry, "blobs/", part->digest.text).text);
            if (!part->url)
                return pfmt_fail_memory(&remote->error);
        }
    }
    return PFMT_OK;
}

typedef struct {
    pfmt_remote *remote;
    const pfmt_reader *reader;
    pfmt_artifact made;
    pfmt_oci_digest replaceable; /* the manifest under the tag that was checked; or empty */
    atomic_bool has_uploaded;
} pusher;

static pfmt_status send_layer(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)scratch;
    pusher *self = context;
    const pfmt_blob *layers = self->made.layers.blobs, *layer = &layers[index];
    bool was_there = false;
    for (size_t earlier = 0; earlier < index; earlier++)
        was_there |= strcmp(layers[earlier].digest.text, layer->digest.text) == 0;
    if (!was_there)
        PFMT_TRY(pfmt_registry_upload(&was_there, self->remote->state, layer,
                                      self->remote->options.chunk_size, error));
    if (!was_there)
        self->has_uploaded = true;
    return pfmt_job_advance(self->remote->job, was_there ? layer->size : 0, error);
}

static pfmt_status send_manifest(const pusher *self, pfmt_http_connection *connection,
                                 const char *tag)
{
    const pfmt_blob *manifest = &self->made.manifest;
    return pfmt_registry_send_manifest(connection, manifest, *tag ? tag : manifest->digest.text);
}

/* Some registries take only the media types that are on their list. */
static pfmt_status send_either_manifest(pusher *self, pfmt_http_connection *connection,
                                        const char *tag)
{
    pfmt_remote *remote = self->remote;
    pfmt_registry *registry = remote->state;
    const pfmt_status status = send_manifest(self, connection, tag);
    if (status == PFMT_OK || !pfmt_registry_refuses_types(connection) ||
        *registry->place.digest.text)
        return status;
    const pfmt_error refusal = connection->error;
    PFMT_TRY(pfmt_error_pass_on(&connection->error,
                                pfmt_artifact_describe(&self->made, remote, self->reader,
                                                       &registry->place, PFMT_IMAGE_TYPES),
                                &remote->error));
    PFMT_TRY(pfmt_registry_upload(&(bool){0}, registry, &self->made.config, 0, &connection->error));
    PFMT_TRY(send_manifest(self, connection, tag));
    pfmt_job_notice(remote->job,
                    "it is pushed with the media types of an image, because the registry refuses "
                    "ModelPack's (%.700s)",
                    refusal.message);
    return PFMT_OK;
}

static pfmt_status check_tag_with(pusher *self, pfmt_http_connection *connection,
                                  bool may_be_hidden)
{
    pfmt_remote *remote = self->remote;
    const pfmt_registry *registry = remote->state;
    const pfmt_registry_url url = pfmt_registry_url_of(registry, "manifests/", registry->place.tag);
    const pfmt_http_response *response = &connection->response;
    PFMT_TRY(pfmt_http_ask(connection, (pfmt_http_request){"GET", url.text, {PFMT_OCI_ACCEPT}}));
    if (response->code == 404 ||
        (may_be_hidden && (response->code == 401 || response->code == 403)))
        return PFMT_OK;
    if (response->code != 200)
        return pfmt_http_refuse(connection, "see what the tag holds, which --force skips");
    pfmt_blob found;
    PFMT_TRY(pfmt_blob_of_text(&found, response->text ? response->text : "", &connection->error));
    if (strcmp(found.digest.text, self->made.manifest.digest.text) == 0 ||
        strcmp(found.digest.text, self->replaceable.text) == 0)
        return PFMT_OK;
    self->replaceable = found.digest;
    return remote->check_occupant(remote, self->reader, &connection->error);
}

/* Some registries refuse to tell of a repository that does not exist yet: it `may_be_hidden`. */
static pfmt_status check_tag(pusher *self, bool may_be_hidden)
{
    pfmt_remote *remote = self->remote;
    pfmt_registry *registry = remote->state;
    pfmt_http_connection *connection;
    if (remote->options.force || !*registry->place.tag)
        return PFMT_OK;
    PFMT_TRY(pfmt_http_connect(&connection, &registry->site, &remote->error));
    return pfmt_http_disconnect(connection, check_tag_with(self, connection, may_be_hidden),
                                &remote->error);
}

/* Some registries take a referrer only after its subject, which then goes without its tag first. */
static pfmt_status publish(pusher *self, pfmt_http_connection *connection)
{
    pfmt_remote *remote = self->remote;
    const char *tag = ((const pfmt_registry *)remote->state)->place.tag;
    if (!pfmt_remote_carries_attestations(remote))
        return send_either_manifest(self, connection, tag);
    PFMT_TRY(send_either_manifest(self, connection, ""));
    PFMT_TRY(pfmt_error_pass_on(
        &connection->error,
        pfmt_registry_add_attestations(remote, NULL, remote->attestations, NULL), &remote->error));
    PFMT_TRY(pfmt_error_pass_on(&connection->error, check_tag(self, false), &remote->error));
    return *tag ? send_manifest(self, connection, tag) : PFMT_OK;
}

/* The config goes first, so that only one connection logs in. */
static pfmt_status send_blobs(pusher *self)
{
    pfmt_remote *remote = self->remote;
    PFMT_TRY(
        pfmt_registry_upload(&(bool){0}, remote->state, &self->made.config, 0, &remote->error));
    uint64_t size = 0;
    for (size_t index = 0; index < self->made.layers.count; index++)
        size += self->made.layers.blobs[index].size;
    pfmt_job_begin_stage(remote->job, "uploading", size);
    return pfmt_remote_run(remote, send_layer, self, self->made.layers.count, &remote->error);
}

/* The manifest goes last, so that a tag never names half a model. */
static pfmt_status send_artifact(pusher *self)
{
    pfmt_remote *remote = self->remote;
    pfmt_registry *registry = remote->state;
    pfmt_http_connection *connection;
    registry->writes = true;
    PFMT_TRY(remote->copy ? pfmt_registry_describe_copy(&self->made, remote, self->reader)
                          : pfmt_artifact_describe(&self->made, remote, self->reader,
                                                   &registry->place, PFMT_MODELPACK_TYPES));
    PFMT_TRY(check_tag(self, true));
    PFMT_TRY(remote->copy ? pfmt_registry_mount_blobs(remote, &self->made) : send_blobs(self));
    PFMT_TRY(check_tag(self, false));
    PFMT_TRY(pfmt_http_connect(&connection, &registry->site, &remote->error));
    return pfmt_http_disconnect(connection, publish(self, connection), &remote->error);
}

static pfmt_status put(bool *was_there, pfmt_remote *remote, const pfmt_reader *reader)
{
    pusher self = {remote, reader};
    const pfmt_status status = send_artifact(&self);
    *was_there = !self.has_uploaded;
    pfmt_artifact_release(&self.made);
    return status;
}

const pfmt_transport pfmt_transport_registry = {
    .schemes = {"oci://", "docker://"},
    .state_size = sizeof(pfmt_registry),
    .connect = connect_registry,
    .release = release,
    .list = list,
    .list_tags = pfmt_registry_list_tags,
    .get = pfmt_http_get,
    .put = put,
    .can_copy = pfmt_registry_can_copy,
    .get_attestations = pfmt_registry_get_attestations,
    .add_attestations = pfmt_registry_add_attestations,
};
