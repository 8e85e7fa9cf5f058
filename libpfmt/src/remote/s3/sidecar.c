/* A model's attestations in a bucket: the object KEY.intoto.jsonl. */
#include "core/trust/sidecar.h"
#include "remote/http/small_file.h"
#include "remote/s3/bucket.h"

#define MAX_ROUNDS 30
#define PAUSE_SECONDS 0.05

typedef struct {
    pfmt_arena arena;
    const char *url; /* NULL if the key would be too long */
    pfmt_http_connection *connection;
} sidecar;

static pfmt_status open_sidecar(sidecar *self, pfmt_remote *remote, const pfmt_remote_file *file,
                                pfmt_error *error)
{
    pfmt_bucket *bucket = remote->state;
    const char *key =
        pfmt_arena_format(&self->arena, "%s%s" PFMT_SIDECAR_SUFFIX, file ? bucket->folder : "",
                          file ? file->name : bucket->key);
    const char *url = key ? pfmt_bucket_url(&self->arena, bucket, key, "") : NULL;
    if (!url)
        return pfmt_fail_memory(error);
    self->url = strlen(key) <= PFMT_S3_MAX_KEY_SIZE ? url : NULL;
    return pfmt_http_connect(&self->connection, &bucket->site, error);
}

static pfmt_status close_sidecar(sidecar *self, pfmt_status status, pfmt_error *error)
{
    pfmt_arena_release(&self->arena);
    return self->connection ? pfmt_http_disconnect(self->connection, status, error) : status;
}

/* Who may not list the bucket gets 403 for an object that is missing. */
static pfmt_status fetch(const sidecar *self)
{
    const pfmt_http_response *response = &self->connection->response;
    PFMT_TRY(pfmt_http_ask_for_file(self->connection, self->url, NULL, PFMT_MAX_ATTESTATIONS_SIZE));
    return response->code == 200 || response->code == 404 || pfmt_bucket_lacks_rights(response)
               ? PFMT_OK
               : pfmt_http_refuse(self->connection, "get its attestations");
}

pfmt_status pfmt_bucket_get_attestations(uint8_t **out, size_t *size, pfmt_remote *remote,
                                         const pfmt_remote_file *file, pfmt_error *error)
{
    sidecar self = {0};
    pfmt_status status = open_sidecar(&self, remote, file, error);
    if (status == PFMT_OK && self.url && (status = fetch(&self)) == PFMT_OK)
        pfmt_http_take_file(out, size, self.connection);
    return close_sidecar(&self, status, error);
}

/* Replaces the object that was fetched last, unless another writer has done so meanwhile. */
static pfmt_status replace(sidecar *self, const char *text)
{
    pfmt_http_connection *connection = self->connection;
    const bool exists = connection->response.code == 200;
    const char *tag = pfmt_http_header(&connection->client, "ETag", 0);
    const char *condition = !exists ? "If-None-Match: *"
                            : tag   ? pfmt_arena_format(&self->arena, "If-Match: %s", tag)
                                    : NULL;
    pfmt_blob body;
    if (tag && !condition)
        return pfmt_fail_memory(&connection->error);
    PFMT_TRY(pfmt_blob_of_text(&body, text, &connection->error));
    PFMT_TRY(pfmt_bucket_send_text(connection, self->url, &body, condition));
    return connection->response.code == 501 /* the store has no conditional writes */
               ? pfmt_bucket_send_text(connection, self->url, &body, NULL)
               : PFMT_OK;
}

/* Some stores ignore a condition, so the work is done only when the object is read back whole. */
static pfmt_status merge(sidecar *self, const pfmt_attestations *set, const char *id)
{
    pfmt_http_connection *connection = self->connection;
    const pfmt_http_response *response = &connection->response;
    long answer = 0; /* to the latest write */
    for (int round = 0; round < MAX_ROUNDS; round++) {
        char *merged;
        PFMT_TRY(fetch(self));
        if (response->code == 403 && (answer == 200 || answer == 412))
            return answer == 200 ? PFMT_OK : pfmt_http_refuse(connection, "read those that it has");
        const pfmt_bytes old = {(const uint8_t *)response->text,
                                response->code == 200 ? response->size : 0};
        PFMT_TRY(pfmt_sidecar_merge(&merged, old, set, id, &connection->error));
        if (!merged)
            return PFMT_OK;
        const pfmt_status status = replace(self, merged);
        free(merged);
        PFMT_TRY(status);
        answer = response->code;
        if (answer != 200 && answer != 409 && answer != 412)
            return pfmt_http_refuse(connection, "upload");
        PFMT_TRY(pfmt_http_stand_back(&connection->client, PAUSE_SECONDS));
    }
    return pfmt_fail_hint(&connection->error, PFMT_ERR_IO, "try again",
                          "others keep changing its attestations");
}

pfmt_status pfmt_bucket_add_attestations(pfmt_remote *remote, const pfmt_remote_file *file,
                                         const pfmt_attestations *set, const char *id)
{
    sidecar self = {0};
    pfmt_status status = open_sidecar(&self, remote, file, &remote->error);
    if (status == PFMT_OK)
        status = self.url ? merge(&self, set, id)
                          : pfmt_fail_hint(&self.connection->error, PFMT_ERR_USAGE,
                                           "give the model a shorter key",
                                           "the key has no room for \"" PFMT_SIDECAR_SUFFIX "\"");
    return pfmt_error_within(&remote->error, close_sidecar(&self, status, &remote->error),
                             PFMT_NOT_ATTACHED);
}
