/* The transport for S3 and the stores that speak its protocol: s3://BUCKET/KEY, or a prefix. */
#include "core/base/path.h"
#include "model/formats/file_names.h"
#include "remote/http/site.h"
#include "remote/s3/bucket.h"
#include "remote/s3/xml.h"

#define MAX_PAGES 10000

static pfmt_status add_object(pfmt_remote *remote, const char *key, size_t prefix_size,
                              const char *size, const char *tag)
{
    pfmt_remote_file *file;
    PFMT_TRY(pfmt_remote_add_file(&file, remote, key + prefix_size, 1));
    *file->parts = (pfmt_remote_part){
        pfmt_bucket_url(&remote->arena, remote->state, key, ""),
        size && *size ? pfmt_min(strtoull(size, NULL, 10), PFMT_UNKNOWN_SIZE) : PFMT_UNKNOWN_SIZE,
        .tag =
            tag && *tag == '"' && strlen(tag) < 100 ? pfmt_arena_copy(&remote->arena, tag) : NULL};
    return file->parts->url ? PFMT_OK : pfmt_fail_memory(&remote->error);
}

/* XML cannot hold every key, so they are asked for as in a form: escaped, with + for a space. */
static char *decode_key(const char *text, bool is_escaped)
{
    char *spaced = strdup(text);
    if (!spaced || !is_escaped)
        return spaced;
    for (char *plus = spaced; (plus = strchr(plus, '+'));)
        *plus = ' ';
    char *unescaped = curl_easy_unescape(NULL, spaced, 0, NULL);
    char *key = unescaped ? strdup(unescaped) : NULL;
    curl_free(unescaped);
    free(spaced);
    return key;
}

/* A key that ends with a slash only marks a folder. */
static pfmt_status add_page(pfmt_remote *remote, const json_t *page, const char *prefix)
{
    const json_t *objects = json_object_get(page, "Contents");
    const bool is_escaped = strcmp(pfmt_xml_text(page, "EncodingType"), "url") == 0;
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < json_array_size(objects); index++) {
        const json_t *object = json_array_get(objects, index);
        char *key = decode_key(pfmt_xml_text(object, "Key"), is_escaped);
        if (!key)
            status = pfmt_fail_memory(&remote->error);
        else if (*key && pfmt_starts_with(key, prefix) && !pfmt_ends_with(key, "/") &&
                 !(remote->named && strcmp(key + strlen(prefix), remote->named) == 0))
            status = add_object(remote, key, strlen(prefix), pfmt_xml_text(object, "Size"),
                                pfmt_xml_text(object, "ETag"));
        free(key);
    }
    return status;
}

static pfmt_status list_prefix(pfmt_remote *remote, pfmt_http_connection *connection,
                               const char *prefix)
{
    pfmt_arena *arena = &remote->arena;
    const char *escaped = pfmt_url_escape(arena, prefix, false), *token = "";
    for (size_t count = 0; count == 0 || *token; count++) {
        if (count == MAX_PAGES || !escaped)
            return escaped ? pfmt_fail(&connection->error, PFMT_ERR_LIMIT,
                                       "the list of objects does not end")
                           : pfmt_fail_memory(&connection->error);
        const char *query = pfmt_arena_format(
            arena, "%s%s%sencoding-type=url&list-type=2&prefix=%s",
            *token ? "continuation-token=" : "", token, *token ? "&" : "", escaped);
        json_t *page;
        PFMT_TRY(pfmt_bucket_ask_first(remote, connection, "GET", "", query));
        PFMT_TRY(pfmt_bucket_answer(&page, connection, "ListBucketResult", "list the objects"));
        const pfmt_status status = add_page(remote, page, prefix);
        token = pfmt_url_escape(arena, pfmt_xml_text(page, "NextContinuationToken"), false);
        json_decref(page);
        PFMT_TRY(pfmt_error_pass_on(&connection->error, status, &remote->error));
        if (!token)
            return pfmt_fail_memory(&connection->error);
    }
    return PFMT_OK;
}

/* Sets remote->named if the key is that of an object. */
static pfmt_status find_object(pfmt_remote *remote, pfmt_http_connection *connection)
{
    const pfmt_bucket *bucket = remote->state;
    if (!*bucket->key || pfmt_ends_with(bucket->key, "/"))
        return PFMT_OK;
    PFMT_TRY(pfmt_bucket_ask_first(remote, connection, "HEAD", bucket->key, ""));
    if (connection->response.code != 200)
        return connection->response.code == 404 ? PFMT_OK
                                                : pfmt_http_refuse(connection, "find the object");
    remote->named = (const char *)pfmt_path_name(bucket->key).data;
    return pfmt_error_pass_on(&connection->error,
                              add_object(remote, bucket->key, (size_t)(remote->named - bucket->key),
                                         pfmt_http_header(&connection->client, "Content-Length", 0),
                                         pfmt_http_header(&connection->client, "ETag", 0)),
                              &remote->error);
}

static pfmt_status list_with(pfmt_remote *remote, pfmt_http_connection *connection)
{
    const pfmt_bucket *bucket = remote->state;
    PFMT_TRY(find_object(remote, connection));
    const char *key = bucket->key;
    const size_t length = remote->named ? (size_t)(remote->named - key) : strlen(key);
    const char *prefix = pfmt_arena_format(&remote->arena, "%.*s%s", (int)length, key,
                                           length && key[length - 1] != '/' ? "/" : "");
    remote->base =
        prefix ? pfmt_arena_format(&remote->arena, "s3://%s/%s", bucket->name, prefix) : NULL;
    if (!remote->base)
        return pfmt_fail_memory(&connection->error);
    if (!remote->named || pfmt_may_need_other_files(remote->named))
        PFMT_TRY(list_prefix(remote, connection, prefix));
    if (remote->file_count == 0)
        return pfmt_fail_hint(&connection->error, PFMT_ERR_IO, "check the bucket and the key",
                              "there is no such object, and none below this prefix");
    return PFMT_OK;
}

static pfmt_status list(pfmt_remote *remote)
{
    pfmt_http_connection *connection;
    PFMT_TRY(pfmt_http_connect(&connection, remote->state, &remote->error));
    return pfmt_http_disconnect(connection, list_with(remote, connection), &remote->error);
}

const pfmt_transport pfmt_transport_s3 = {
    .schemes = {"s3://"},
    .state_size = sizeof(pfmt_bucket),
    .connect = pfmt_bucket_connect,
    .release = pfmt_bucket_release,
    .list = list,
    .get = pfmt_http_get,
    .put = pfmt_bucket_put,
};
