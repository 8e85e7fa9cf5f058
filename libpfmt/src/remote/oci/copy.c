#include "remote/oci/copy.h"

#include "remote/oci/login.h"

#include <strings.h>

bool pfmt_registry_can_copy(const pfmt_remote *remote, const pfmt_server_copy *copy)
{
    const pfmt_registry *own = remote->state, *source = copy->source->state;
    return strcasecmp(own->place.host, source->place.host) == 0;
}

static pfmt_status take_layers(pfmt_layers *layers, pfmt_remote *remote)
{
    const pfmt_remote_file *file = remote->copy->file;
    layers->blobs = pfmt_allocate(file->part_count, sizeof *layers->blobs);
    if (!layers->blobs)
        return pfmt_fail_memory(&remote->error);
    remote->layer_count = layers->count = file->part_count;
    for (size_t index = 0; index < file->part_count; index++)
        layers->blobs[index] = (pfmt_blob){file->parts[index].digest, file->parts[index].size};
    return PFMT_OK;
}

/* `own` is the manifest that a push would make. Without the bytes, it has no digest of the file. */
static bool is_fit_to_keep(const json_t *manifest, const json_t *own)
{
    const json_t *facts = json_object_get(own, "annotations");
    const char *name;
    json_t *claim;
    json_object_foreach (json_object_get(manifest, "annotations"), name, claim)
        if (pfmt_starts_with(name, "pfmt.") && strcmp(name, PFMT_OCI_FILE_DIGEST) != 0 &&
            !json_equal(claim, json_object_get(facts, name)))
            return false;
    const char *config = pfmt_json_text(json_object_get(manifest, "config"), "digest");
    return config && pfmt_oci_is_digest(config) && !json_object_get(manifest, "subject") &&
           json_array_size(json_object_get(manifest, "layers")) ==
               json_array_size(json_object_get(own, "layers"));
}

static pfmt_status keep_manifest(pfmt_artifact *made, pfmt_remote *remote, const json_t *manifest)
{
    const pfmt_remote *source = remote->copy->source;
    char *text = strdup(source->manifest_text);
    if (!text)
        return pfmt_fail_memory(&remote->error);
    free((char *)made->config.text);
    free((char *)made->manifest.text);
    made->config = (pfmt_blob){0};
    snprintf(made->config.digest.text, sizeof made->config.digest, "%s",
             pfmt_json_text(json_object_get(manifest, "config"), "digest"));
    made->manifest = (pfmt_blob){source->manifest_digest, strlen(text), text};
    remote->manifest_digest = made->manifest.digest;
    remote->manifest_size = made->manifest.size;
    return PFMT_OK;
}

pfmt_status pfmt_registry_describe_copy(pfmt_artifact *made, pfmt_remote *remote,
                                        const pfmt_reader *reader)
{
    const pfmt_remote *source = remote->copy->source;
    const pfmt_oci_digest *wanted = &((const pfmt_registry *)remote->state)->place.digest;
    PFMT_TRY(take_layers(&made->layers, remote));
    PFMT_TRY(
        pfmt_artifact_describe(made, remote, reader, &(pfmt_oci_name){0}, PFMT_MODELPACK_TYPES));
    json_t *manifest = json_loads(source->manifest_text, 0, NULL),
           *own = json_loads(made->manifest.text, 0, NULL);
    pfmt_status status = manifest && own ? PFMT_OK : pfmt_fail_memory(&remote->error);
    if (status == PFMT_OK && strcmp(source->manifest_type, PFMT_OCI_MANIFEST) == 0 &&
        is_fit_to_keep(manifest, own))
        status = keep_manifest(made, remote, manifest);
    else if (status == PFMT_OK)
        pfmt_job_notice(remote->job,
                        "the manifest of %.700s is not a plain one of this model alone, so the "
                        "copy gets a new one, with another digest",
                        source->shown);
    json_decref(own);
    json_decref(manifest);
    if (status == PFMT_OK && *wanted->text && strcmp(wanted->text, made->manifest.digest.text) != 0)
        return pfmt_fail(&remote->error, PFMT_ERR_USAGE, "this model's artifact has the digest %s",
                         made->manifest.digest.text);
    return status;
}

/*
 * A registry that does not mount starts an upload instead, or refuses. Then an upload is tried, so
 * that nobody downloads a model which may not be pushed anyway.
 */
static pfmt_status give_up_mounting(pfmt_http_connection *connection, pfmt_status status)
{
    pfmt_registry *registry = (pfmt_registry *)connection->site;
    pfmt_remote *remote = registry->site.settings.remote;
    const pfmt_registry_url start = pfmt_registry_url_of(registry, "blobs/", "uploads/");
    registry->mounts_from = NULL;
    if (status != PFMT_OK && (status != PFMT_ERR_IO || connection->response.code / 100 != 4))
        return status;
    if (connection->response.code != 202)
        PFMT_TRY(pfmt_http_demand(connection, (pfmt_http_request){"POST", start.text}, "upload"));
    char *upload = pfmt_http_location(&connection->client);
    if (upload)
        (void)!pfmt_http_ask(connection, (pfmt_http_request){"DELETE", upload});
    curl_free(upload);
    remote->copy->is_refused = true;
    return pfmt_fail(&connection->error, PFMT_ERR_IO,
                     "the registry does not mount blobs from that repository");
}

static pfmt_status mount(pfmt_http_connection *connection, const pfmt_blob *blob)
{
    pfmt_registry *registry = (pfmt_registry *)connection->site;
    pfmt_remote *remote = registry->site.settings.remote;
    const char *digest = blob->digest.text;
    const pfmt_registry_url own = pfmt_registry_url_of(registry, "blobs/", digest);
    pfmt_status status = pfmt_http_ask(connection, (pfmt_http_request){"HEAD", own.text});
    if (status == PFMT_OK && connection->response.code == 200)
        return PFMT_OK;
    const char *url = pfmt_arena_format(&remote->arena, "%s?mount=%s&from=%s",
                                        pfmt_registry_url_of(registry, "blobs/", "uploads/").text,
                                        digest, registry->mounts_from);
    if (!url)
        return pfmt_fail_memory(&connection->error);
    if (status == PFMT_OK)
        status = pfmt_http_ask(connection, (pfmt_http_request){"POST", url});
    return status == PFMT_OK && connection->response.code == 201
               ? PFMT_OK
               : give_up_mounting(connection, status);
}

static pfmt_status mount_all(pfmt_http_connection *connection, const pfmt_artifact *made)
{
    for (size_t index = 0; index < made->layers.count; index++)
        PFMT_TRY(mount(connection, &made->layers.blobs[index]));
    return made->config.text ? pfmt_registry_upload(&(bool){0}, (pfmt_registry *)connection->site,
                                                    &made->config, 0, &connection->error)
                             : mount(connection, &made->config);
}

pfmt_status pfmt_registry_mount_blobs(pfmt_remote *remote, const pfmt_artifact *made)
{
    pfmt_registry *registry = remote->state;
    pfmt_http_connection *connection;
    registry->mounts_from = ((const pfmt_registry *)remote->copy->source->state)->place.path;
    /* A token that may not read the source gets an upload in place of a mount, and no challenge. */
    if (strcmp(registry->mounts_from, registry->place.path) != 0)
        PFMT_TRY(pfmt_http_site_authorize(&registry->site, "", "", &remote->error));
    PFMT_TRY(pfmt_http_connect(&connection, &registry->site, &remote->error));
    return pfmt_http_disconnect(connection, mount_all(connection, made), &remote->error);
}
