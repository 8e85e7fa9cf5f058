#include "remote/oci/upload.h"

#include <inttypes.h>
#include <stdlib.h>

#define BYTES "Content-Type: application/octet-stream"
#define WHOLE 0

/* What is tried after the way that was asked for. Some registries cap a request, and some take no
 * chunks. */
static const uint64_t fallbacks[] = {32 << 20, 4 << 20, 1 << 20, WHOLE};

typedef struct {
    remote_server *server;
    const blob *content;
    char *location; /* it can change at every step */
    uint64_t offset;
} upload;

static pfmt_status ask_if_there(bool *is_there, remote_server *server, const blob *content)
{
    const remote_url url = remote_url_of(server, "blobs/", content->digest.text);
    TRY(remote_send(server, (http_request){"HEAD", url.text}));
    *is_there = server->response.code == 200;
    return http_is_temporary(server->response.code)
               ? http_fail(&server->client, &server->response, "look for the blob")
               : PFMT_OK;
}

static pfmt_status step(upload *self, http_request request)
{
    TRY(remote_demand(self->server, request, "upload"));
    char *location = http_location(&self->server->client);
    if (location) {
        curl_free(self->location);
        self->location = location;
    }
    if (self->location)
        return PFMT_OK;
    return fail(self->server->client.error, PFMT_ERR_IO, "", "check that the host is a registry",
                "the registry does not say where to upload");
}

/* Asks how much arrived. "0-0" can mean one byte or none, and so means to start again. */
static bool find_offset(upload *self)
{
    const pfmt_error earlier = *self->server->client.error;
    const char *range = step(self, (http_request){"GET", self->location}) == PFMT_OK
                            ? http_header(&self->server->client, "Range", 0)
                            : NULL;
    const uint64_t last =
        range && strchr(range, '-') ? strtoull(strchr(range, '-') + 1, NULL, 10) : 0;
    *self->server->client.error = earlier;
    self->offset = last + 1;
    return last > 0 && last < self->content->size;
}

static pfmt_status send_chunks(upload *self, uint64_t chunk_size)
{
    const http_response *response = &self->server->response;
    uint64_t reached = 0;
    for (int attempt = 0; self->offset < self->content->size;) {
        const uint64_t left = self->content->size - self->offset,
                       size = left < chunk_size ? left : chunk_size;
        char range[80];
        snprintf(range, sizeof range, "Content-Range: %" PRIu64 "-%" PRIu64, self->offset,
                 self->offset + size - 1);
        const pfmt_status status = step(self, (http_request){"PATCH",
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
        if ((!response->was_cut && response->code != 416) || attempt + 1 == HTTP_ATTEMPTS)
            return status;
        TRY(http_pause(&self->server->client, attempt));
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
        return fail_for_memory(self->server->client.error);
    const uint64_t left = self->content->size - self->offset;
    const pfmt_status status = remote_demand(
        self->server,
        (http_request){
            "PUT", url, {BYTES}, .body = self->content, self->offset, left, .is_fragile = left > 0},
        "upload");
    free(url);
    return status;
}

/* `is_final` tells of a failure that another way of sending would meet too. */
static pfmt_status try_upload(bool *is_final, remote_server *server, const blob *content,
                              uint64_t chunk_size)
{
    const remote_url start = remote_url_of(server, "blobs/", "uploads/");
    upload self = {server, content};
    pfmt_status status = step(&self, (http_request){"POST", start.text});
    const char *least =
        status == PFMT_OK ? http_header(&server->client, "OCI-Chunk-Min-Length", 0) : NULL;
    *is_final = status != PFMT_OK;
    if (chunk_size != WHOLE && least && strtoull(least, NULL, 10) > chunk_size)
        chunk_size = strtoull(least, NULL, 10);
    if (status == PFMT_OK && chunk_size != WHOLE)
        status = send_chunks(&self, chunk_size);
    if (status == PFMT_OK)
        status = finish(&self);
    const long code = server->response.code;
    *is_final |= status != PFMT_ERR_IO || code == 401 || code == 403 || code == 429 ||
                 code == 503 || (code < 300 && code != 204 && !server->response.was_cut);
    curl_free(self.location);
    return status;
}

pfmt_status upload_blob(bool *was_there, remote_server *server, const blob *content,
                        uint64_t chunk_size)
{
    bool is_final, is_there = false;
    TRY(ask_if_there(was_there, server, content));
    if (*was_there)
        return PFMT_OK;
    pfmt_status status = try_upload(&is_final, server, content, chunk_size);
    for (size_t index = 0; !is_final && index < sizeof fallbacks / sizeof *fallbacks; index++) {
        /* The answer may have been lost after the registry had it all. */
        TRY(ask_if_there(&is_there, server, content));
        if (is_there)
            return PFMT_OK;
        status = try_upload(&is_final, server, content, fallbacks[index]);
    }
    return status;
}
