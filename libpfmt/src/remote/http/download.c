#include "remote/http/download.h"

#include <inttypes.h>
#include <stdlib.h>

#define MAX_SIZE ((uint64_t)8 << 40)

typedef struct {
    pfmt_http_server *server;
    pfmt_http_content *content;
    pfmt_blob_sink *sink; /* or NULL, to fill `bytes` */
    uint8_t *bytes;
    uint64_t start;       /* the offset that `bytes` stands for */
    uint64_t offset, end; /* of what is still wanted */
    uint64_t position;    /* of the next byte that comes */
    bool has_begun;
} download;

/* A server may ignore the range, and then sends all from the start. */
static pfmt_status begin(download *self)
{
    const pfmt_http_client *client = &self->server->client;
    const char *range = pfmt_http_header(client, "Content-Range", 0),
               *length = pfmt_http_header(client, "Content-Length", 0);
    const bool is_part = pfmt_http_code(client) == 206;
    self->has_begun = true;
    self->position =
        is_part && range ? strtoull(range + strcspn(range, "0123456789"), NULL, 10) : 0;
    self->content->size = !is_part                      ? (length ? strtoull(length, NULL, 10) : 0)
                          : range && strchr(range, '/') ? strtoull(strchr(range, '/') + 1, NULL, 10)
                                                        : 0;
    if (self->position > self->offset || (is_part && !range) || self->content->size > MAX_SIZE)
        return pfmt_fail_hint(client->error, PFMT_ERR_IO, "ask whoever runs the server",
                              "the server sends other bytes than were asked for");
    const char *tag = pfmt_http_header(client, "ETag", 0);
    if (tag && *tag == '"' && strlen(tag) < 200)
        snprintf(self->content->condition, sizeof self->content->condition, "If-Range: %s", tag);
    if (is_part || !self->sink)
        return PFMT_OK;
    self->offset = 0;
    return pfmt_blob_sink_restart(self->sink, client->error);
}

static pfmt_status receive(void *user, const char *bytes, size_t size, bool *has_enough)
{
    download *self = user;
    const pfmt_http_client *client = &self->server->client;
    if (!self->has_begun)
        PFMT_TRY(begin(self));
    const uint64_t start = self->position,
                   stop = start + size < self->end ? start + size : self->end;
    self->position += size;
    *has_enough = self->position > self->end;
    if (stop <= self->offset)
        return PFMT_OK;
    bytes += self->offset - start;
    if (self->sink)
        PFMT_TRY(pfmt_blob_sink_write(self->sink, bytes, stop - self->offset, client->error));
    else
        memcpy(self->bytes + (self->offset - self->start), bytes, stop - self->offset);
    self->offset = stop;
    return pfmt_blob_progress(client->runtime, "pulling", stop,
                              self->sink ? self->content->size : 0, client->error);
}

static pfmt_status ask(download *self, const char *url)
{
    char range[80], condition[sizeof self->content->condition];
    const int length = snprintf(range, sizeof range, "Range: bytes=%" PRIu64 "-", self->offset);
    if (!self->sink)
        snprintf(range + length, sizeof range - (size_t)length, "%" PRIu64, self->end - 1);
    memcpy(condition, self->content->condition, sizeof condition);
    const bool is_ranged = self->offset > 0 || !self->sink;
    self->has_begun = false;
    const pfmt_status status = pfmt_http_server_demand(
        self->server,
        (pfmt_http_request){"GET",
                            url,
                            {is_ranged ? range : NULL, is_ranged && *condition ? condition : NULL},
                            .receive = receive,
                            self,
                            .is_fragile = true},
        "download");
    /* There is nothing after what an earlier run left. */
    return self->offset > 0 && self->server->response.code == 416 ? PFMT_OK : status;
}

/* An attempt that gets further than all before it does not count against the limit. */
static pfmt_status persist(download *self, const char *url)
{
    uint64_t reached = self->offset;
    for (int attempt = 0;; attempt++) {
        const pfmt_status status = ask(self, url);
        const bool is_short = status == PFMT_OK && self->server->response.code == 206 &&
                              self->offset < self->content->size && self->offset < self->end;
        attempt = self->offset > reached ? 0 : attempt;
        reached = self->offset > reached ? self->offset : reached;
        if (!is_short && (status == PFMT_OK || !self->server->response.was_cut))
            return status;
        if (attempt + 1 == PFMT_HTTP_ATTEMPTS)
            return is_short ? pfmt_http_fail(&self->server->client, &self->server->response,
                                             "get the rest")
                            : status;
        PFMT_TRY(pfmt_http_pause(&self->server->client, attempt));
    }
}

pfmt_status pfmt_download_rest(pfmt_blob_sink *sink, pfmt_http_server *server, const char *url,
                               uint64_t size)
{
    pfmt_http_content content = {0};
    download self = {server, &content, sink, .offset = sink->size, size ? size : MAX_SIZE};
    return self.offset < self.end ? persist(&self, url) : PFMT_OK;
}

pfmt_status pfmt_download_range(void *bytes, pfmt_extent *wanted, pfmt_http_content *content,
                                pfmt_http_server *server, const char *url)
{
    download self = {server,         content,        .bytes = bytes,
                     wanted->offset, wanted->offset, pfmt_extent_end(*wanted)};
    const pfmt_status status = wanted->size ? persist(&self, url) : PFMT_OK;
    wanted->size = self.offset - wanted->offset;
    return status;
}
