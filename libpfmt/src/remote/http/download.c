/*
 * Getting the bytes behind a URL. A download goes on where a connection is cut, and fails if an
 * answer is of another version of the file than the first one.
 */
#include "remote/http/site.h"

#include <inttypes.h>
#include <xxhash.h>

#define TAG_SIZE 200

/* libcurl hands over 16 KiB at a time, and a file takes much larger writes at far less cost. */
#define BUFFER_SIZE (256 * PFMT_KIB)

typedef struct {
    pfmt_http_connection *connection;
    pfmt_remote_part *part;
    pfmt_byte_range *range;
    uint64_t position; /* of the next byte that comes */
    bool has_begun;
    bool avoids_range; /* the server has refused a request for a range */
    uint8_t *buffer;   /* may be NULL */
    size_t buffered;
} download;

static uint64_t next_wanted(const download *self)
{
    return self->range->wanted.offset + self->range->arrived + self->buffered;
}

static bool wants_all(const download *self)
{
    return next_wanted(self) == 0 && self->range->wanted.size == PFMT_UNKNOWN_SIZE;
}

static pfmt_status fail_changed(const download *self)
{
    return pfmt_remote_fail_changed(&self->connection->error);
}

static uint64_t hash_of(const char *text)
{
    return text ? XXH3_64bits(text, strlen(text)) | 1 : 0;
}

/* A proxy may mark an ETag as weak in one answer, and not in the next. */
static pfmt_remote_version version_of(const pfmt_http_client *client, uint64_t size)
{
    const char *tag = pfmt_http_header(client, "ETag", 0);
    const bool is_weak = tag && pfmt_starts_with(tag, "W/");
    return (pfmt_remote_version){true, tag && *tag && !is_weak, size,
                                 hash_of(is_weak ? tag + strlen("W/") : tag),
                                 hash_of(pfmt_http_header(client, "Last-Modified", 0))};
}

static bool differ(uint64_t first, uint64_t second, uint64_t unknown)
{
    return first != second && first != unknown && second != unknown;
}

/* A part with a digest needs no such check, and each of its mirrors may have another ETag. */
static pfmt_status check_version(const download *self, pfmt_remote_version found)
{
    if (*self->part->digest.text)
        return PFMT_OK;
    pfmt_lock_take(&self->connection->site->lock);
    if (!self->part->version.is_known)
        self->part->version = found;
    const pfmt_remote_version first = self->part->version;
    pfmt_lock_give(&self->connection->site->lock);
    const bool has_changed =
        differ(first.size, found.size, PFMT_UNKNOWN_SIZE) ||
        (first.is_exact ? first.tag != found.tag
                        : differ(first.tag, found.tag, 0) || differ(first.date, found.date, 0));
    return has_changed ? fail_changed(self) : PFMT_OK;
}

/* A file that has become shorter must not pass for one that is complete. */
static pfmt_status check_end(const download *self)
{
    const char *total =
        strchr(pfmt_http_header(&self->connection->client, "Content-Range", 0), '/');
    const uint64_t known = self->part->version.size;
    const uint64_t size = total ? strtoull(total + 1, NULL, 10) : next_wanted(self);
    return self->part->version.is_known &&
                   size != (known != PFMT_UNKNOWN_SIZE ? known : next_wanted(self))
               ? fail_changed(self)
               : PFMT_OK;
}

/* A server may ignore the range, and then sends all from the start. */
static pfmt_status begin(download *self)
{
    const pfmt_http_client *client = &self->connection->client;
    const char *range = pfmt_http_header(client, "Content-Range", 0),
               *length = pfmt_http_header(client, "Content-Length", 0);
    const bool is_part = pfmt_http_code(client) == 206;
    const char *total = !is_part                      ? length
                        : range && strchr(range, '/') ? strchr(range, '/') + 1
                                                      : NULL;
    self->has_begun = true;
    self->position =
        is_part && range ? strtoull(range + strcspn(range, "0123456789"), NULL, 10) : 0;
    self->range->total = total && *total != '*' ? strtoull(total, NULL, 10) : PFMT_UNKNOWN_SIZE;
    self->range->was_ignored |= !is_part && !wants_all(self);
    if (self->position > next_wanted(self) || (is_part && !range) ||
        self->range->total > PFMT_UNKNOWN_SIZE)
        return pfmt_fail_hint(client->error, PFMT_ERR_IO, "ask whoever runs the server",
                              "the server sends other bytes than were asked for");
    return check_version(self, version_of(client, self->range->total));
}

static pfmt_status take(download *self, const void *bytes, size_t size, pfmt_error *error)
{
    return pfmt_byte_range_take(self->range, bytes, size,
                                self->connection->site->settings.remote->job, error);
}

static pfmt_status flush(download *self, pfmt_error *error)
{
    const size_t size = self->buffered;
    self->buffered = 0;
    return size > 0 ? take(self, self->buffer, size, error) : PFMT_OK;
}

static pfmt_status keep(download *self, const char *bytes, size_t size)
{
    if (self->buffered + size > BUFFER_SIZE)
        PFMT_TRY(flush(self, &self->connection->error));
    if (!self->buffer || size > BUFFER_SIZE)
        return take(self, bytes, size, &self->connection->error);
    memcpy(self->buffer + self->buffered, bytes, size);
    self->buffered += size;
    return PFMT_OK;
}

static pfmt_status receive(void *user, const char *bytes, size_t size, bool *has_enough)
{
    download *self = user;
    if (!self->has_begun)
        PFMT_TRY(begin(self));
    const uint64_t start = self->position, end = pfmt_extent_end(self->range->wanted);
    const uint64_t first = next_wanted(self), stop = pfmt_min(start + size, end);
    pfmt_http_note_moved(&self->connection->client, (pfmt_extent){start, size});
    self->position += size;
    *has_enough = self->position > end;
    return stop > first ? keep(self, bytes + (first - start), stop - first) : PFMT_OK;
}

static pfmt_status ask_at(download *self, const char *url)
{
    char range[80], condition[TAG_SIZE + 16];
    const int length =
        snprintf(range, sizeof range, "Range: bytes=%" PRIu64 "-", next_wanted(self));
    if (self->range->wanted.size != PFMT_UNKNOWN_SIZE)
        snprintf(range + length, sizeof range - (size_t)length, "%" PRIu64,
                 pfmt_extent_end(self->range->wanted) - 1);
    snprintf(condition, sizeof condition, "If-Match: %s", self->part->tag ? self->part->tag : "");
    self->has_begun = false;
    const pfmt_status status = pfmt_http_ask(
        self->connection, (pfmt_http_request){"GET",
                                              url,
                                              {wants_all(self) || self->avoids_range ? NULL : range,
                                               self->part->tag ? condition : NULL},
                                              .receive = receive,
                                              self,
                                              .is_fragile = true});
    PFMT_TRY(flush(self, &self->connection->error));
    return status;
}

static void set_target(download *self, const char *url)
{
    pfmt_lock_take(&self->connection->site->lock);
    free(self->part->target);
    self->part->target = url && strcmp(url, self->part->url) != 0 ? strdup(url) : NULL;
    pfmt_lock_give(&self->connection->site->lock);
}

/* Hubs limit how often a file may be resolved, so a redirect's target is used until it expires. */
static pfmt_status ask(download *self)
{
    pfmt_http_connection *connection = self->connection;
    pfmt_lock_take(&connection->site->lock);
    char *target = self->part->target ? strdup(self->part->target) : NULL;
    pfmt_lock_give(&connection->site->lock);
    pfmt_status status = ask_at(self, target ? target : self->part->url);
    const long code = connection->response.code;
    if (target && status == PFMT_OK && code / 100 == 4 && code != 416 && code != 429)
        status = ask_at(self, self->part->url);
    free(target);
    set_target(self,
               connection->response.code / 100 == 2 ? pfmt_http_url(&connection->client) : NULL);
    return status;
}

/* Sets `is_done` unless the same request should be made again, for what is still missing. */
static pfmt_status attempt(bool *is_done, download *self)
{
    const pfmt_http_response *response = &self->connection->response;
    const pfmt_byte_range *range = self->range;
    pfmt_status status = ask(self);
    const bool is_past_end = response->code == 416 && next_wanted(self) > 0 &&
                             pfmt_http_header(&self->connection->client, "Content-Range", 0);
    const bool refuses_range = response->code == 400 || response->code == 405 ||
                               response->code == 416 || response->code == 501;
    if (status == PFMT_OK && refuses_range && !is_past_end && !self->avoids_range &&
        !wants_all(self)) {
        self->avoids_range = true;
        status = ask(self);
    }
    const bool has_all = range->arrived == range->wanted.size;
    *is_done = status == PFMT_OK || !response->was_cut || has_all;
    if (status != PFMT_OK)
        return response->was_cut && has_all ? PFMT_OK : status;
    if (is_past_end)
        return check_end(self);
    if (response->code == 412)
        return fail_changed(self);
    if (response->code / 100 != 2) {
        self->range->refusal = response->code;
        return pfmt_http_refuse(self->connection, "download");
    }
    if (!self->has_begun)
        PFMT_TRY(begin(self));
    *is_done = response->code != 206 || has_all || next_wanted(self) >= range->total;
    return *is_done ? PFMT_OK
                    : pfmt_fail_hint(&self->connection->error, PFMT_ERR_IO,
                                     "try again, or ask whoever runs the server",
                                     "the server sends only a part of what is asked for");
}

/* Without an exact version, the rest of a whole download could be the rest of another file. */
static bool must_start_again(const download *self)
{
    return self->range->wanted.size == PFMT_UNKNOWN_SIZE && !pfmt_remote_part_is_pinned(self->part);
}

/* The pauses start small again after an attempt that gets further than those before it. */
static pfmt_status persist(download *self)
{
    pfmt_http_client *client = &self->connection->client;
    for (int failures = 0;; failures++) {
        const uint64_t before = client->reached;
        bool is_done;
        const pfmt_status status = attempt(&is_done, self);
        failures = client->reached > before ? 0 : failures;
        if (is_done)
            return status;
        if (!pfmt_http_has_patience(client, failures))
            return pfmt_error_within(client->error, status, "gave up trying");
        PFMT_TRY(pfmt_http_pause(client, failures));
        if (must_start_again(self))
            self->range->arrived = 0;
    }
}

pfmt_status pfmt_http_get(pfmt_remote *remote, pfmt_remote_part *part, pfmt_byte_range *range,
                          pfmt_error *error)
{
    download self = {.part = part, range};
    PFMT_TRY(pfmt_http_connect(&self.connection, remote->state, error));
    self.buffer = range->output ? malloc(BUFFER_SIZE) : NULL;
    const pfmt_status status = persist(&self);
    if (status == PFMT_OK)
        pfmt_http_note_finished(&self.connection->client);
    free(self.buffer);
    return pfmt_http_disconnect(self.connection, status, error);
}
