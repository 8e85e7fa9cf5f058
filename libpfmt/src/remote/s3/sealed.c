/* Sealed files in a bucket: an object for each file, and the seal last. */
#include "remote/s3/bucket.h"

#include "core/base/path.h"
#include "core/base/shelf.h"

typedef struct {
    pfmt_remote *remote;
    pfmt_bucket *bucket;
    const pfmt_sealed_upload *sealed;
    const char *folder; /* of the keys: "", or it ends with a slash */
    const char **keys;
    pfmt_http_connection *connection;
} sender;

/* A folder's files lie right below the key. As for `aws s3 cp`, a single file takes the key. */
static pfmt_status choose_keys(sender *self, pfmt_error *error)
{
    pfmt_remote *remote = self->remote;
    pfmt_arena *arena = &remote->arena;
    const pfmt_sealed_upload *sealed = self->sealed;
    const char *key = self->bucket->key;
    const bool names_folder = !*key || pfmt_ends_with(key, "/");
    if (!sealed->is_folder && !names_folder) {
        sealed->names[0] = (const char *)pfmt_path_name(key).data;
        sealed->names[sealed->count - 1] =
            pfmt_arena_format(arena, "%s" PFMT_SEAL_SUFFIX, sealed->names[0]);
        self->folder = pfmt_arena_format(arena, "%.*s", (int)(sealed->names[0] - key), key);
    } else {
        self->folder = pfmt_arena_format(arena, "%s%s", key, names_folder ? "" : "/");
    }
    self->keys = pfmt_arena_allocate(arena, sealed->count, sizeof *self->keys);
    if (!self->folder || !self->keys || !sealed->names[sealed->count - 1])
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < sealed->count; index++) {
        self->keys[index] = pfmt_arena_format(arena, "%s%s", self->folder, sealed->names[index]);
        if (!self->keys[index])
            return pfmt_fail_memory(error);
        if (strlen(self->keys[index]) > PFMT_S3_MAX_KEY_SIZE)
            return pfmt_fail_hint(error, PFMT_ERR_USAGE, "use a shorter prefix",
                                  "the key of \"%.200s\" would be too long", sealed->names[index]);
    }
    if (!sealed->is_folder && pfmt_ends_with(self->keys[0], ".pdm"))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "choose a key without .pdm, or pack it first",
                              "the model is sealed, so it goes as its plain file");
    snprintf(remote->shown, sizeof remote->shown, "s3://%s/%s", self->bucket->name,
             sealed->is_folder ? self->folder : self->keys[0]);
    return PFMT_OK;
}

/* An object that no seal there covers may be someone's work, unless it is this very file. */
static pfmt_status check_key(const sender *self, size_t index)
{
    pfmt_http_connection *connection = self->connection;
    const pfmt_blob *blob = &self->sealed->blobs[index];
    if (pfmt_name_map_has(&self->remote->former_files, self->sealed->names[index]))
        return PFMT_OK;
    PFMT_TRY(pfmt_bucket_look(self->remote, connection, self->keys[index], "upload"));
    if (connection->response.code == 404)
        return PFMT_OK;
    const char *tag = pfmt_http_header(&connection->client, "ETag", 0);
    bool is_same = pfmt_same_text(pfmt_http_header(&connection->client, PFMT_S3_DIGEST_HEADER, 0),
                                  blob->digest.text);
    if (!is_same && tag)
        PFMT_TRY(pfmt_blob_has_digest(&is_same, blob, "MD5", pfmt_bytes_of(""), tag,
                                      &connection->error));
    return is_same ? PFMT_OK
                   : pfmt_fail_to_replace(&connection->error,
                                          "its \"%.400s\" may have other content, which no seal "
                                          "there covers",
                                          self->sealed->names[index]);
}

static pfmt_status check_place(sender *self, const pfmt_reader *reader)
{
    pfmt_remote *remote = self->remote;
    pfmt_http_connection *connection = self->connection;
    PFMT_TRY(choose_keys(self, &connection->error));
    /* The reference would go on leading to that object. */
    if (self->sealed->is_folder && strcmp(self->folder, self->bucket->key) != 0) {
        PFMT_TRY(pfmt_bucket_look(remote, connection, self->bucket->key, "upload"));
        if (connection->response.code == 200)
            return pfmt_fail_hint(&connection->error, PFMT_ERR_USAGE, "choose another prefix",
                                  "an object has this key, and a folder cannot replace it");
    }
    PFMT_TRY(remote->check_occupant(remote, reader, &connection->error));
    for (size_t index = 0; !remote->options.force && index + 1 < self->sealed->count; index++)
        PFMT_TRY(check_key(self, index));
    return PFMT_OK;
}

/* The former version's other files would count as added ones. */
static pfmt_status remove_stale(const sender *self)
{
    pfmt_remote *remote = self->remote;
    pfmt_http_connection *connection = self->connection;
    for (size_t index = 0; index < self->sealed->count; index++)
        pfmt_name_map_remove(&remote->former_files, self->sealed->names[index]);
    for (const char *name = NULL; (name = pfmt_name_map_next(&remote->former_files, name));) {
        const char *key = pfmt_arena_format(&remote->arena, "%s%s", self->folder, name);
        if (!key)
            return pfmt_fail_memory(&connection->error);
        PFMT_TRY(pfmt_bucket_ask_first(remote, connection, "DELETE", key, ""));
        if (connection->response.code / 100 != 2 && connection->response.code != 404)
            return pfmt_http_refuse(connection, "remove a file of the former version");
    }
    return PFMT_OK;
}

static pfmt_status send_file(bool *was_there, const sender *self, size_t index,
                             const pfmt_reader *reader)
{
    pfmt_remote *remote = self->remote;
    bool is_there;
    self->bucket->key = self->keys[index];
    remote->whole = self->sealed->blobs[index];
    PFMT_TRY(pfmt_error_pass_on(&self->connection->error,
                                pfmt_bucket_put_object(&is_there, remote, reader), &remote->error));
    *was_there &= is_there;
    return PFMT_OK;
}

static pfmt_status send_all(bool *was_there, sender *self, const pfmt_reader *reader)
{
    pfmt_remote *remote = self->remote;
    pfmt_attestations *attestations = remote->attestations;
    const size_t seal = self->sealed->count - 1;
    PFMT_TRY(check_place(self, reader));
    remote->options.force = true; /* every key has been checked */
    remote->attestations = NULL;  /* they go beside the seal */
    *was_there = true;
    for (size_t index = 0; index < seal; index++)
        PFMT_TRY(send_file(was_there, self, index, reader));
    if (self->sealed->is_folder)
        PFMT_TRY(remove_stale(self));
    remote->attestations = attestations;
    return send_file(was_there, self, seal, reader);
}

pfmt_status pfmt_bucket_put_sealed(bool *was_there, pfmt_remote *remote, const pfmt_reader *reader)
{
    sender self = {remote, remote->state, &remote->sealed};
    PFMT_TRY(pfmt_http_connect(&self.connection, &self.bucket->site, &remote->error));
    return pfmt_http_disconnect(self.connection, send_all(was_there, &self, reader),
                                &remote->error);
}
