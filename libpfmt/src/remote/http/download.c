#include "remote/http/download.h"

#include <pfmt/reader.h>

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#define FIRST_REACH 32768
#define MAX_SIZE ((uint64_t)8 << 40)

typedef struct {
    remote_server *server;
    blob_sink *sink; /* or NULL, to write into `descriptor` */
    int descriptor;
    uint64_t offset, end; /* of what is wanted */
    uint64_t position;    /* of the next byte that comes */
    uint64_t total;       /* or 0 */
    bool has_begun;
    char condition[256]; /* that the content is still the one of the first answer */
} download;

/* A server may ignore the range, and then sends all from the start. */
static pfmt_status begin(download *self)
{
    const http_client *client = &self->server->client;
    const char *range = http_header(client, "Content-Range", 0),
               *length = http_header(client, "Content-Length", 0);
    const bool is_part = http_code(client) == 206;
    self->has_begun = true;
    self->position =
        is_part && range ? strtoull(range + strcspn(range, "0123456789"), NULL, 10) : 0;
    self->total = !is_part                      ? (length ? strtoull(length, NULL, 10) : 0)
                  : range && strchr(range, '/') ? strtoull(strchr(range, '/') + 1, NULL, 10)
                                                : 0;
    if (self->position > self->offset || (is_part && !range) || self->total > MAX_SIZE)
        return fail(client->error, PFMT_ERR_IO, "", "ask whoever runs the server",
                    "the server sends other bytes than were asked for");
    const char *tag = http_header(client, "ETag", 0);
    if (tag && *tag == '"' && strlen(tag) < 200)
        snprintf(self->condition, sizeof self->condition, "If-Range: %s", tag);
    if (is_part || !self->sink)
        return PFMT_OK;
    self->offset = 0;
    return blob_sink_restart(self->sink, client->error);
}

static pfmt_status receive(void *user, const char *bytes, size_t size, bool *has_enough)
{
    download *self = user;
    const http_client *client = &self->server->client;
    if (!self->has_begun)
        TRY(begin(self));
    const uint64_t start = self->position,
                   stop = start + size < self->end ? start + size : self->end;
    self->position += size;
    *has_enough = self->position > self->end;
    if (stop <= self->offset)
        return PFMT_OK;
    bytes += self->offset - start;
    TRY(self->sink ? blob_sink_write(self->sink, bytes, stop - self->offset, client->error)
                   : blob_write_at(self->descriptor, self->offset, bytes, stop - self->offset,
                                   client->error));
    self->offset = stop;
    return blob_progress(client->runtime, "pulling", stop, self->sink ? self->total : 0,
                         client->error);
}

static pfmt_status ask(download *self, const char *url)
{
    char range[80], condition[sizeof self->condition];
    const int length = snprintf(range, sizeof range, "Range: bytes=%" PRIu64 "-", self->offset);
    if (!self->sink)
        snprintf(range + length, sizeof range - (size_t)length, "%" PRIu64, self->end - 1);
    memcpy(condition, self->condition, sizeof condition);
    const bool is_ranged = self->offset > 0 || !self->sink;
    self->has_begun = false;
    const pfmt_status status = remote_demand(
        self->server,
        (http_request){"GET",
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
                              self->offset < self->total && self->offset < self->end;
        attempt = self->offset > reached ? 0 : attempt;
        reached = self->offset > reached ? self->offset : reached;
        if (!is_short && (status == PFMT_OK || !self->server->response.was_cut))
            return status;
        if (attempt + 1 == HTTP_ATTEMPTS)
            return is_short
                       ? http_fail(&self->server->client, &self->server->response, "get the rest")
                       : status;
        TRY(http_pause(&self->server->client, attempt));
    }
}

pfmt_status download_rest(blob_sink *sink, remote_server *server, const char *url, uint64_t size)
{
    download self = {server, sink, -1, sink->size, size ? size : MAX_SIZE};
    return self.offset < self.end ? persist(&self, url) : PFMT_OK;
}

static pfmt_status fetch_part(download *self, const char *url, uint64_t offset, uint64_t end)
{
    self->offset = offset;
    self->end = end;
    return offset < end ? persist(self, url) : PFMT_OK;
}

pfmt_status download_ends(int descriptor, remote_server *server, const char *url)
{
    download self = {server, NULL, descriptor};
    uint64_t have = 0;
    TRY(fetch_part(&self, url, 0, FIRST_REACH));
    /* Without a length, only all of it shows where it ends. */
    if (self.total == 0)
        return fetch_part(&self, url, self.offset < FIRST_REACH ? MAX_SIZE : FIRST_REACH, MAX_SIZE);
    const uint64_t total = self.total;
    if (ftruncate(descriptor, (off_t)total) != 0)
        return fail_for_errno(server->client.error, "write", "");
    for (uint64_t reach = FIRST_REACH; have < reach && have < total;) {
        uint8_t ends[2][PFMT_END_SIZE] = {0};
        reach = reach < total ? reach : total;
        TRY(fetch_part(&self, url, have ? have : reach, reach));
        TRY(fetch_part(&self, url, total - reach, total - have));
        have = reach;
        const blob file = {.descriptor = descriptor};
        for (int end = 0; end < 2 && total >= PFMT_END_SIZE; end++)
            TRY(blob_read(&file, end ? total - PFMT_END_SIZE : 0, ends[end], PFMT_END_SIZE,
                          server->client.error));
        reach = pfmt_metadata_reach(ends[0]) ? pfmt_metadata_reach(ends[0])
                                             : pfmt_metadata_reach(ends[1]);
    }
    return PFMT_OK;
}
