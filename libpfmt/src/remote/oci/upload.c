/* Getting a blob into a registry, in one request or in chunks, as the registry allows. */
#include "remote/oci/login.h"

#include "remote/oci/artifact.h"

#include <pfmt/describe.h>

#include <inttypes.h>
#include <stdlib.h>

#define BYTES "Content-Type: application/octet-stream"
#define WHOLE 0
#define MAX_CHUNK_REPEATS 5

/* The chunk sizes to try if the first fails. Some registries cap a request, and some take no
 * chunks. */
static const uint64_t fallbacks[] = {32 << 20, 4 << 20, 1 << 20, WHOLE};

typedef struct {
    pfmt_registry *registry;
    pfmt_http_connection *connection;
    const pfmt_blob *content;
    char *location; /* it can change at every step */
    uint64_t offset;
    uint64_t accepted_size; /* of the chunks that the registry has taken in this try */
} upload;

static pfmt_status ask_if_there(bool *is_there, const upload *self)
{
    const pfmt_registry_url url =
        pfmt_registry_url_of(self->registry, "blobs/", self->content->digest.text);
    PFMT_TRY(pfmt_http_ask(self->connection, (pfmt_http_request){"HEAD", url.text}));
    *is_there = self->connection->response.code == 200;
    return pfmt_http_is_temporary(self->connection->response.code)
               ? pfmt_http_refuse(self->connection, "look for the blob")
               : PFMT_OK;
}

static pfmt_status step(upload *self, pfmt_http_request request)
{
    PFMT_TRY(pfmt_http_demand(self->connection, request, "upload"));
    char *location = pfmt_http_location(&self->connection->client);
    if (location) {
        curl_free(self->location);
        self->location = location;
    }
    if (self->location)
        return PFMT_OK;
    return pfmt_fail_hint(&self->connection->error, PFMT_ERR_IO,
                          "check that the host is a registry",
                          "the registry does not say where to upload");
}

/* Asks how much arrived. "0-0" can mean one byte or none, and so means to start again. */
static bool find_offset(upload *self)
{
    const pfmt_error earlier = self->connection->error;
    const char *range = step(self, (pfmt_http_request){"GET", self->location}) == PFMT_OK
                            ? pfmt_http_header(&self->connection->client, "Range", 0)
                            : NULL;
    const uint64_t last =
        range && strchr(range, '-') ? strtoull(strchr(range, '-') + 1, NULL, 10) : 0;
    self->connection->error = earlier;
    self->offset = last + 1;
    return last > 0 && last < self->content->size;
}

static pfmt_status send_chunks(upload *self, uint64_t chunk_size)
{
    const pfmt_http_response *response = &self->connection->response;
    pfmt_http_client *client = &self->connection->client;
    uint64_t reached = 0;
    for (int attempt = 0; self->offset < self->content->size;) {
        const uint64_t size = pfmt_min(self->content->size - self->offset, chunk_size);
        char range[80];
        snprintf(range, sizeof range, "Content-Range: %" PRIu64 "-%" PRIu64, self->offset,
                 self->offset + size - 1);
        const pfmt_status status = step(self, (pfmt_http_request){"PATCH",
                                                                  self->location,
                                                                  {BYTES, range},
                                                                  .body = self->content,
                                                                  self->offset,
                                                                  size,
                                                                  .is_fragile = true});
        self->offset += size;
        if (status == PFMT_OK) {
            self->accepted_size = self->offset;
            continue;
        }
        attempt = self->offset > reached ? 0 : attempt + 1;
        reached = pfmt_max(reached, self->offset);
        const bool may_pass =
            response->was_cut || response->code == 416 || pfmt_http_is_temporary(response->code);
        if (!may_pass || attempt == MAX_CHUNK_REPEATS)
            return status;
        PFMT_TRY(pfmt_http_pause(client, attempt));
        if (!find_offset(self))
            return status;
    }
    return PFMT_OK;
}

static pfmt_status finish(upload *self)
{
    char *url;
    if (asprintf(&url, "%s%cdigest=%s", self->location, strchr(self->location, '?') ? '&' : '?',
                 self->content->digest.text) < 0)
        return pfmt_fail_memory(&self->connection->error);
    const uint64_t left = self->content->size - self->offset;
    const pfmt_status status = pfmt_http_demand(
        self->connection,
        (pfmt_http_request){
            "PUT", url, {BYTES}, .body = self->content, self->offset, left, .is_fragile = left > 0},
        "upload");
    free(url);
    return status;
}

/* `is_final` tells of a failure that another way of sending would meet too. */
static pfmt_status try_upload(bool *is_final, upload *self, uint64_t chunk_size)
{
    const pfmt_registry_url start = pfmt_registry_url_of(self->registry, "blobs/", "uploads/");
    const pfmt_http_response *response = &self->connection->response;
    curl_free(self->location);
    *self = (upload){self->registry, self->connection, self->content};
    *is_final = true;
    PFMT_TRY(step(self, (pfmt_http_request){"POST", start.text}));
    const char *least = pfmt_http_header(&self->connection->client, "OCI-Chunk-Min-Length", 0);
    if (chunk_size != WHOLE && least)
        chunk_size = pfmt_max(chunk_size, strtoull(least, NULL, 10));
    pfmt_status status = chunk_size != WHOLE ? send_chunks(self, chunk_size) : PFMT_OK;
    if (status == PFMT_OK)
        status = finish(self);

    /* A registry that has taken chunks of this size objects to the layer, and not to the request.
     */
    const long code = response->code;
    const bool refuses_layer = self->accepted_size > 0 && code / 100 == 4 && code != 404 &&
                               code != 416 && !pfmt_http_is_temporary(code);
    *is_final = status != PFMT_ERR_IO || code == 401 || code == 403 || refuses_layer ||
                (code < 300 && code != 204 && !response->was_cut);
    if (status == PFMT_ERR_IO && !self->content->text && code != 401 &&
        (refuses_layer || code == 413 || code == 504))
        snprintf(self->connection->error.hint, sizeof self->connection->error.hint,
                 "the registry may limit a layer's size or time, and this one has %s; pass a "
                 "smaller --layer-size",
                 pfmt_describe_size(self->content->size).text);
    return status;
}

static uint64_t request_size(const upload *self, uint64_t chunk_size)
{
    return chunk_size == WHOLE ? self->content->size : pfmt_min(chunk_size, self->content->size);
}

static pfmt_status upload_somehow(bool *was_there, upload *self, uint64_t chunk_size)
{
    const pfmt_http_response *response = &self->connection->response;
    bool is_final, is_there = false;
    PFMT_TRY(ask_if_there(was_there, self));
    if (*was_there)
        return PFMT_OK;
    pfmt_status status = try_upload(&is_final, self, chunk_size);
    uint64_t refused_size = UINT64_MAX; /* of the smallest request that was too large */
    for (size_t index = 0; !is_final && index < PFMT_COUNT_OF(fallbacks); index++) {
        if (response->code == 413 || response->code == 504)
            refused_size = request_size(self, chunk_size);
        if (request_size(self, fallbacks[index]) >= refused_size)
            continue;
        chunk_size = fallbacks[index];
        if (pfmt_http_is_temporary(response->code))
            PFMT_TRY(pfmt_http_pause(&self->connection->client, (int)index));
        /* The answer may have been lost after the registry had it all. */
        PFMT_TRY(ask_if_there(&is_there, self));
        if (is_there)
            return PFMT_OK;
        status = try_upload(&is_final, self, chunk_size);
    }
    return status;
}

pfmt_status pfmt_registry_upload(bool *was_there, pfmt_registry *registry, const pfmt_blob *content,
                                 uint64_t chunk_size, pfmt_error *error)
{
    upload self = {registry, .content = content};
    PFMT_TRY(pfmt_http_connect(&self.connection, &registry->site, error));
    const pfmt_status status = upload_somehow(was_there, &self, chunk_size);
    curl_free(self.location);
    return pfmt_http_disconnect(self.connection, status, error);
}

pfmt_status pfmt_registry_send_manifest(pfmt_http_connection *connection, const pfmt_blob *manifest,
                                        const char *name)
{
    const pfmt_registry_url url =
        pfmt_registry_url_of((pfmt_registry *)connection->site, "manifests/", name);
    return pfmt_http_demand(connection,
                            (pfmt_http_request){"PUT",
                                                url.text,
                                                {"Content-Type: " PFMT_OCI_MANIFEST},
                                                .body = manifest,
                                                .size = manifest->size},
                            "put the manifest");
}

bool pfmt_registry_refuses_types(const pfmt_http_connection *connection)
{
    const long code = connection->response.code;
    return code == 400 || code == 405 || code == 415;
}
