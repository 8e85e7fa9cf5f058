#include "remote/oci/upload.h"

#include <inttypes.h>
#include <stdlib.h>

#define BYTES "Content-Type: application/octet-stream"
#define WHOLE 0

/* The chunk sizes to try if the first fails. Some registries cap a request, and some take no
 * chunks. */
static const uint64_t fallbacks[] = {32 << 20, 4 << 20, 1 << 20, WHOLE};

typedef struct {
    pfmt_registry *registry;
    const pfmt_blob *content;
    char *location; /* it can change at every step */
    uint64_t offset;
} upload;

static pfmt_status ask_if_there(bool *is_there, pfmt_registry *registry, const pfmt_blob *content)
{
    const pfmt_registry_url url = pfmt_registry_url_of(registry, "blobs/", content->digest.text);
    PFMT_TRY(pfmt_http_server_send(&registry->server, (pfmt_http_request){"HEAD", url.text}));
    *is_there = registry->server.response.code == 200;
    return pfmt_http_is_temporary(registry->server.response.code)
               ? pfmt_http_fail(&registry->server.client, &registry->server.response,
                                "look for the blob")
               : PFMT_OK;
}

static pfmt_status step(upload *self, pfmt_http_request request)
{
    PFMT_TRY(pfmt_http_server_demand(&self->registry->server, request, "upload"));
    char *location = pfmt_http_location(&self->registry->server.client);
    if (location) {
        curl_free(self->location);
        self->location = location;
    }
    if (self->location)
        return PFMT_OK;
    return pfmt_fail_hint(self->registry->server.client.error, PFMT_ERR_IO,
                          "check that the host is a registry",
                          "the registry does not say where to upload");
}

/* Asks how much arrived. "0-0" can mean one byte or none, and so means to start again. */
static bool find_offset(upload *self)
{
    const pfmt_error earlier = *self->registry->server.client.error;
    const char *range = step(self, (pfmt_http_request){"GET", self->location}) == PFMT_OK
                            ? pfmt_http_header(&self->registry->server.client, "Range", 0)
                            : NULL;
    const uint64_t last =
        range && strchr(range, '-') ? strtoull(strchr(range, '-') + 1, NULL, 10) : 0;
    *self->registry->server.client.error = earlier;
    self->offset = last + 1;
    return last > 0 && last < self->content->size;
}

static pfmt_status send_chunks(upload *self, uint64_t chunk_size)
{
    const pfmt_http_response *response = &self->registry->server.response;
    uint64_t reached = 0;
    for (int attempt = 0; self->offset < self->content->size;) {
        const uint64_t left = self->content->size - self->offset,
                       size = left < chunk_size ? left : chunk_size;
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
        if (status == PFMT_OK)
            continue;
        attempt = self->offset > reached ? 0 : attempt + 1;
        reached = self->offset > reached ? self->offset : reached;
        if ((!response->was_cut && response->code != 416) || attempt + 1 == PFMT_HTTP_ATTEMPTS)
            return status;
        PFMT_TRY(pfmt_http_pause(&self->registry->server.client, attempt));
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
        return pfmt_fail_memory(self->registry->server.client.error);
    const uint64_t left = self->content->size - self->offset;
    const pfmt_status status = pfmt_http_server_demand(
        &self->registry->server,
        (pfmt_http_request){
            "PUT", url, {BYTES}, .body = self->content, self->offset, left, .is_fragile = left > 0},
        "upload");
    free(url);
    return status;
}

/* `is_final` tells of a failure that another way of sending would meet too. */
static pfmt_status try_upload(bool *is_final, pfmt_registry *registry, const pfmt_blob *content,
                              uint64_t chunk_size)
{
    const pfmt_registry_url start = pfmt_registry_url_of(registry, "blobs/", "uploads/");
    upload self = {registry, content};
    pfmt_status status = step(&self, (pfmt_http_request){"POST", start.text});
    const char *least = status == PFMT_OK
                            ? pfmt_http_header(&registry->server.client, "OCI-Chunk-Min-Length", 0)
                            : NULL;
    *is_final = status != PFMT_OK;
    if (chunk_size != WHOLE && least && strtoull(least, NULL, 10) > chunk_size)
        chunk_size = strtoull(least, NULL, 10);
    if (status == PFMT_OK && chunk_size != WHOLE)
        status = send_chunks(&self, chunk_size);
    if (status == PFMT_OK)
        status = finish(&self);
    const long code = registry->server.response.code;
    *is_final |= status != PFMT_ERR_IO || code == 401 || code == 403 || code == 429 ||
                 code == 503 || (code < 300 && code != 204 && !registry->server.response.was_cut);
    curl_free(self.location);
    return status;
}

pfmt_status pfmt_registry_upload(bool *was_there, pfmt_registry *registry, const pfmt_blob *content,
                                 uint64_t chunk_size)
{
    bool is_final, is_there = false;
    PFMT_TRY(ask_if_there(was_there, registry, content));
    if (*was_there)
        return PFMT_OK;
    pfmt_status status = try_upload(&is_final, registry, content, chunk_size);
    for (size_t index = 0; !is_final && index < PFMT_COUNT_OF(fallbacks); index++) {
        /* The answer may have been lost after the registry had it all. */
        PFMT_TRY(ask_if_there(&is_there, registry, content));
        if (is_there)
            return PFMT_OK;
        status = try_upload(&is_final, registry, content, fallbacks[index]);
    }
    return status;
}
