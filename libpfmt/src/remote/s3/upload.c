/* Getting a file into a bucket, in one request or in parts. */
#include "remote/s3/bucket.h"

#include "core/base/path.h"
#include "remote/http/site.h"
#include "remote/s3/copy.h"
#include "remote/s3/xml.h"

#include <sodium.h>

#define DEFAULT_PART_SIZE (64 * PFMT_MIB)
#define COPIED_PART_SIZE PFMT_GIB /* a server copies that well within the time for waiting */
#define MIN_PART_SIZE (5 * PFMT_MIB)
#define MAX_PART_SIZE (5 * PFMT_GIB)
#define MAX_PARTS 10000
#define BYTES "Content-Type: application/octet-stream"

typedef struct {
    pfmt_remote *remote;
    pfmt_bucket *bucket;
    pfmt_blob *parts;
    pfmt_entity_tag *tags; /* empty for a part that S3 does not have yet */
    size_t count;
    const char *id; /* of the multipart upload, escaped for a URL; or NULL */
    const char *digest_header;
    const pfmt_reader *reader;
    pfmt_entity_tag replaceable; /* of the object under the key that was checked; or empty */
    const char *condition;       /* a header for the request that stores the object; or NULL */
} upload;

/*
 * A bucket with Object Lock demands a checksum. Content-MD5 is the one that every store takes: some
 * refuse the newer x-amz-checksum headers.
 */
static pfmt_status send_blob(pfmt_http_connection *connection, const char *method, const char *url,
                             const pfmt_blob *body, const char *header, const char *condition)
{
    char checksum[64] = "Content-MD5: ";
    pfmt_weak_digest md5 = {0};
    if (!url)
        return pfmt_fail_memory(&connection->error);
    const bool is_content = strcmp(method, "PUT") == 0;
    if (is_content)
        PFMT_TRY(pfmt_blob_weak_digest(&md5, body, "MD5", pfmt_bytes_of(""),
                                       connection->site->settings.remote->job, &connection->error));
    sodium_bin2base64(strchr(checksum, '\0'), sizeof checksum - strlen(checksum), md5.bytes,
                      md5.size, sodium_base64_VARIANT_ORIGINAL);
    return pfmt_http_ask(connection,
                         (pfmt_http_request){method,
                                             url,
                                             {is_content ? BYTES : "Content-Type: application/xml",
                                              header, condition, md5.size ? checksum : NULL},
                                             .body = body,
                                             .size = body->size});
}

pfmt_status pfmt_bucket_send_text(pfmt_http_connection *connection, const char *url,
                                  const pfmt_blob *text, const char *condition)
{
    return send_blob(connection, "PUT", url, text, NULL, condition);
}

static const char *url_of(const upload *self, const char *query)
{
    return pfmt_bucket_url(&self->remote->arena, self->bucket, self->bucket->key, query);
}

/* Sends a HEAD for the key, and tells whether the object there is this very file. */
static pfmt_status look(bool *is_there, const upload *self, pfmt_http_connection *connection)
{
    const pfmt_blob *whole = &self->remote->whole;
    PFMT_TRY(pfmt_bucket_look(self->remote, connection, self->bucket->key, "upload"));
    const char *digest = pfmt_http_header(&connection->client, PFMT_S3_DIGEST_HEADER, 0);
    const char *size = pfmt_http_header(&connection->client, "Content-Length", 0);
    const pfmt_server_copy *copy = self->remote->copy;
    *is_there = connection->response.code == 200 && size &&
                strtoull(size, NULL, 10) == whole->size &&
                (copy ? pfmt_same_text(url_of(self, ""), copy->file->parts->url)
                      : pfmt_same_text(digest, whole->digest.text));
    return PFMT_OK;
}

/*
 * Judges the answer to a HEAD of the key. Who may not list a bucket gets 403 whether the object
 * exists or not, so then the store itself must refuse to replace one.
 */
static pfmt_status check_key(upload *self, pfmt_http_connection *connection)
{
    pfmt_remote *remote = self->remote;
    const long code = connection->response.code;
    if (remote->options.force || code == 404)
        return PFMT_OK;
    self->condition = code == 200 ? NULL : "If-None-Match: *";
    const char *tag = pfmt_http_header(&connection->client, "ETag", 0);
    if (code != 200 || (tag && *tag && strcmp(tag, self->replaceable.text) == 0))
        return PFMT_OK;
    snprintf(self->replaceable.text, sizeof self->replaceable, "%s", tag ? tag : "");
    return remote->check_occupant(remote, self->reader, &connection->error);
}

/* They go before the model. Those of the model that it replaces stay, so readers meet no gap. */
static pfmt_status send_attestations(const upload *self, pfmt_http_connection *connection)
{
    pfmt_remote *remote = self->remote;
    if (!pfmt_remote_carries_attestations(remote))
        return PFMT_OK;
    const pfmt_status status = pfmt_bucket_add_attestations(remote, NULL, remote->attestations,
                                                            pfmt_reader_model(self->reader)->id);
    return pfmt_error_pass_on(&connection->error, status, &remote->error);
}

/* Sends the request that makes the object appear. */
static pfmt_status send_last(const upload *self, pfmt_http_connection *connection,
                             const char *method, const char *url, const pfmt_blob *body,
                             const char *header)
{
    PFMT_TRY(send_blob(connection, method, url, body, header, self->condition));
    return connection->response.code == 412 && self->condition
               ? pfmt_fail_to_replace(&connection->error, "you may not read it")
               : PFMT_OK;
}

/* A part's ETag is its MD5, unless the bucket encrypts with KMS. Then the upload starts anew. */
static pfmt_status take_parts(bool *is_ours, upload *self, const json_t *page, pfmt_error *error)
{
    const json_t *parts = json_object_get(page, "Part");
    for (size_t index = 0; *is_ours && index < json_array_size(parts); index++) {
        const json_t *part = json_array_get(parts, index);
        const uint64_t at = strtoull(pfmt_xml_text(part, "PartNumber"), NULL, 10) - 1;
        const char *tag = pfmt_xml_text(part, "ETag");
        *is_ours = at < self->count && strlen(tag) < sizeof *self->tags &&
                   strtoull(pfmt_xml_text(part, "Size"), NULL, 10) == self->parts[at].size;
        if (*is_ours)
            PFMT_TRY(pfmt_blob_has_digest(is_ours, &self->parts[at], "MD5", pfmt_bytes_of(""), tag,
                                          error));
        if (*is_ours)
            snprintf(self->tags[at].text, sizeof *self->tags, "%s", tag);
        PFMT_TRY(pfmt_job_advance(self->remote->job, 0, error));
    }
    return PFMT_OK;
}

/* An open upload is continued only if it has parts, and all are ours. It may be someone else's. */
static pfmt_status try_adopting(upload *self, pfmt_http_connection *connection, const char *id)
{
    bool is_ours = true;
    size_t found = 0;
    for (uint64_t marker = 0, more = 1; is_ours && more;) {
        const char *url = url_of(self, pfmt_arena_format(&self->remote->arena,
                                                         "part-number-marker=%ju&uploadId=%s",
                                                         (uintmax_t)marker, id));
        if (!url)
            return pfmt_fail_memory(&connection->error);
        PFMT_TRY(pfmt_http_ask(connection, (pfmt_http_request){"GET", url}));
        json_t *page =
            pfmt_xml_parse(connection->response.text, connection->response.size, "ListPartsResult");
        const uint64_t next = strtoull(pfmt_xml_text(page, "NextPartNumberMarker"), NULL, 10);
        const pfmt_status status = take_parts(&is_ours, self, page, &connection->error);
        found += json_array_size(json_object_get(page, "Part"));
        more = strcmp(pfmt_xml_text(page, "IsTruncated"), "true") == 0 && next > marker &&
               next < MAX_PARTS;
        marker = next;
        json_decref(page);
        PFMT_TRY(status);
    }
    if (is_ours && found > 0)
        self->id = id;
    else
        memset(self->tags, 0, self->count * sizeof *self->tags);
    return PFMT_OK;
}

/* Looks for what a push that was killed has left. A user may lack the right to list uploads. */
static pfmt_status find_open_upload(upload *self, pfmt_http_connection *connection)
{
    pfmt_arena *arena = &self->remote->arena;
    const char *key = pfmt_url_escape(arena, self->bucket->key, false);
    PFMT_TRY(
        pfmt_bucket_ask_first(self->remote, connection, "GET", "",
                              key ? pfmt_arena_format(arena, "prefix=%s&uploads=", key) : NULL));
    json_t *page = pfmt_xml_parse(connection->response.text, connection->response.size,
                                  "ListMultipartUploadsResult");
    const json_t *uploads = json_object_get(page, "Upload");
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && !self->id && index < json_array_size(uploads);
         index++) {
        const json_t *entry = json_array_get(uploads, index);
        const char *id = pfmt_url_escape(arena, pfmt_xml_text(entry, "UploadId"), false);
        if (id && strcmp(pfmt_xml_text(entry, "Key"), self->bucket->key) == 0)
            status = try_adopting(self, connection, id);
    }
    json_decref(page);
    return status;
}

static pfmt_status create_upload(upload *self, pfmt_http_connection *connection)
{
    const char *url = url_of(self, "uploads=");
    json_t *answer;
    if (!url)
        return pfmt_fail_memory(&connection->error);
    PFMT_TRY(
        pfmt_http_ask(connection, (pfmt_http_request){"POST", url, {BYTES, self->digest_header}}));
    PFMT_TRY(pfmt_bucket_answer(&answer, connection, "InitiateMultipartUploadResult",
                                "start the upload"));
    self->id = pfmt_url_escape(&self->remote->arena, pfmt_xml_text(answer, "UploadId"), false);
    json_decref(answer);
    return self->id ? PFMT_OK : pfmt_fail_memory(&connection->error);
}

static pfmt_status send_part_with(upload *self, pfmt_http_connection *connection, size_t index,
                                  pfmt_arena *arena)
{
    const char *query = pfmt_arena_format(arena, "partNumber=%zu&uploadId=%s", index + 1, self->id);
    const char *url = pfmt_bucket_url(arena, self->bucket, self->bucket->key, query);
    if (self->remote->copy) {
        PFMT_TRY(pfmt_bucket_copy(&self->tags[index], connection, url, &self->parts[index], NULL));
        return pfmt_job_advance(self->remote->job, self->parts[index].size, &connection->error);
    }
    PFMT_TRY(send_blob(connection, "PUT", url, &self->parts[index], NULL, NULL));
    const char *tag = pfmt_http_header(&connection->client, "ETag", 0);
    if (connection->response.code != 200 || !tag || strlen(tag) >= sizeof *self->tags ||
        strpbrk(tag, "<&"))
        return pfmt_http_refuse(connection, "upload");
    snprintf(self->tags[index].text, sizeof *self->tags, "%s", tag);
    return PFMT_OK;
}

static pfmt_status send_part(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)scratch;
    upload *self = context;
    pfmt_http_connection *connection;
    pfmt_arena arena = {0};
    if (*self->tags[index].text)
        return pfmt_job_advance(self->remote->job, self->parts[index].size, error);
    PFMT_TRY(pfmt_http_connect(&connection, &self->bucket->site, error));
    const pfmt_status status = send_part_with(self, connection, index, &arena);
    pfmt_arena_release(&arena);
    return pfmt_http_disconnect(connection, status, error);
}

static const char *url_of_upload(const upload *self)
{
    return url_of(self, pfmt_arena_format(&self->remote->arena, "uploadId=%s", self->id));
}

/* If only the answer to the first attempt was lost, the second finds no upload any more. */
static pfmt_status confirm_completion(const upload *self, pfmt_http_connection *connection)
{
    const pfmt_error cause = connection->error;
    bool is_there;
    PFMT_TRY(look(&is_there, self, connection));
    return pfmt_error_pass_on(&connection->error, is_there ? PFMT_OK : cause.status, &cause);
}

static pfmt_status complete(upload *self, pfmt_http_connection *connection)
{
    char *text =
        pfmt_arena_allocate(&self->remote->arena, self->count + 1, sizeof *self->tags + 128);
    if (!text)
        return pfmt_fail_memory(&connection->error);
    char *end =
        stpcpy(text, "<CompleteMultipartUpload xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\">");
    for (size_t index = 0; index < self->count; index++)
        end += sprintf(end, "<Part><PartNumber>%zu</PartNumber><ETag>%s</ETag></Part>", index + 1,
                       self->tags[index].text);
    stpcpy(end, "</CompleteMultipartUpload>");
    pfmt_blob body;
    json_t *answer;
    PFMT_TRY(pfmt_blob_of_text(&body, text, &connection->error));
    PFMT_TRY(look(&(bool){false}, self, connection));
    PFMT_TRY(check_key(self, connection));
    PFMT_TRY(send_last(self, connection, "POST", url_of_upload(self), &body, NULL));
    const pfmt_status status = pfmt_bucket_answer(
        &answer, connection, "CompleteMultipartUploadResult", "finish the upload");
    json_decref(answer);
    return status == PFMT_OK || connection->response.code != 404
               ? status
               : confirm_completion(self, connection);
}

/* S3 charges for the parts of an open upload. This must work even after the caller has cancelled.
 */
static void abort_upload(upload *self, pfmt_http_connection *connection)
{
    pfmt_remote *remote = self->remote;
    const pfmt_error cause = connection->error;
    const char *url = url_of_upload(self);
    pfmt_job silent = {0}, *job = remote->job;
    remote->job = &silent;
    self->bucket->site.settings.has_answered = false;
    const bool is_gone = url &&
                         pfmt_http_ask(connection, (pfmt_http_request){"DELETE", url}) == PFMT_OK &&
                         (connection->response.code / 100 == 2 || connection->response.code == 404);
    remote->job = job;
    connection->error = cause;
    if (!is_gone)
        pfmt_job_notice(job,
                        "the unfinished upload could not be removed; the same push goes on with "
                        "it, and `aws s3api list-multipart-uploads` shows it");
}

static pfmt_status send_in_parts(upload *self, pfmt_http_connection *connection)
{
    pfmt_remote *remote = self->remote;
    if (!remote->copy) {
        PFMT_TRY(pfmt_blobs_hash(self->parts, self->count, remote->job, &connection->error));
        PFMT_TRY(find_open_upload(self, connection));
    }
    if (!self->id)
        PFMT_TRY(create_upload(self, connection));
    pfmt_job_begin_stage(remote->job, remote->copy ? "copying" : "uploading", remote->whole.size);
    pfmt_status status = pfmt_remote_run(remote, send_part, self, self->count, &connection->error);
    if (status == PFMT_OK)
        status = complete(self, connection);
    if (status != PFMT_OK)
        abort_upload(self, connection);
    return status;
}

static pfmt_status plan_parts(upload *self, pfmt_error *error)
{
    pfmt_remote *remote = self->remote;
    const pfmt_extent whole = {0, remote->whole.size};
    const uint64_t wanted = remote->options.layer_size ? remote->options.layer_size
                            : remote->copy             ? COPIED_PART_SIZE
                                                       : DEFAULT_PART_SIZE;
    const uint64_t size = pfmt_max(pfmt_max(MIN_PART_SIZE, pfmt_min(wanted, MAX_PART_SIZE)),
                                   pfmt_divide_up(whole.size, MAX_PARTS));
    self->count = pfmt_divide_up(whole.size, size);
    self->parts = pfmt_arena_allocate(&remote->arena, self->count, sizeof *self->parts);
    self->tags = pfmt_arena_allocate(&remote->arena, self->count, sizeof *self->tags);
    self->digest_header =
        pfmt_arena_format(&remote->arena, PFMT_S3_DIGEST_HEADER ": %s", remote->whole.digest.text);
    if (!self->parts || !self->tags || !self->digest_header)
        return pfmt_fail_memory(error);
    if (remote->copy)
        self->digest_header = NULL;
    for (size_t index = 0; index < self->count; index++) {
        const pfmt_extent part = pfmt_extent_piece(whole, size, index);
        self->parts[index] = (pfmt_blob){
            .size = part.size, .input = remote->whole.input, remote->whole.offset + part.offset};
    }
    return PFMT_OK;
}

static pfmt_status put_with(bool *was_there, upload *self, pfmt_http_connection *connection)
{
    pfmt_remote *remote = self->remote;
    PFMT_TRY(plan_parts(self, &connection->error));
    PFMT_TRY(look(was_there, self, connection));
    if (*was_there)
        return send_attestations(self, connection);
    PFMT_TRY(check_key(self, connection));
    PFMT_TRY(send_attestations(self, connection));
    if (self->count > 1)
        return send_in_parts(self, connection);
    if (remote->copy)
        return pfmt_bucket_copy(self->tags, connection, url_of(self, ""), NULL, self->condition);
    pfmt_job_begin_stage(remote->job, "uploading", remote->whole.size);
    PFMT_TRY(
        send_last(self, connection, "PUT", url_of(self, ""), &remote->whole, self->digest_header));
    return connection->response.code == 200 ? PFMT_OK : pfmt_http_refuse(connection, "upload");
}

pfmt_status pfmt_bucket_put_object(bool *was_there, pfmt_remote *remote, const pfmt_reader *reader)
{
    upload self = {remote, remote->state, .reader = reader};
    pfmt_http_connection *connection;
    PFMT_TRY(pfmt_http_connect(&connection, &self.bucket->site, &remote->error));
    return pfmt_http_disconnect(connection, put_with(was_there, &self, connection), &remote->error);
}

pfmt_status pfmt_bucket_put(bool *was_there, pfmt_remote *remote, const pfmt_reader *reader)
{
    pfmt_bucket *bucket = remote->state;
    const char *key = bucket->key;
    if (!bucket->site.authorization)
        return pfmt_fail_hint(&remote->error, PFMT_ERR_USAGE, PFMT_AWS_HOW_TO_LOG_IN,
                              "no AWS credentials were found, and a push is never anonymous");
    if (remote->sealed.count > 0)
        return pfmt_bucket_put_sealed(was_there, remote, reader);
    /* As for `aws s3 cp`, a file that is pushed to a folder keeps its name. */
    if (!*key || pfmt_ends_with(key, "/")) {
        bucket->key = pfmt_arena_format(&remote->arena, "%s%s", key,
                                        pfmt_path_name(pfmt_reader_path(reader)).data);
        if (!bucket->key)
            return pfmt_fail_memory(&remote->error);
        snprintf(remote->shown, sizeof remote->shown, "s3://%s/%s", bucket->name, bucket->key);
    }
    return pfmt_bucket_put_object(was_there, remote, reader);
}
