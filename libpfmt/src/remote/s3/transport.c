/* The transport for S3 and the stores that speak its protocol: s3://BUCKET/KEY, or a prefix. */
#include "core/base/path.h"
#include "core/container/seals.h"
#include "remote/http/site.h"
#include "remote/s3/bucket.h"
#include "remote/s3/copy.h"
#include "remote/s3/xml.h"

#define MAX_PAGES 10000

static pfmt_status describe(pfmt_remote_part *part, pfmt_remote *remote, const char *key,
                            const char *size, const char *tag, pfmt_error *error)
{
    *part = (pfmt_remote_part){
        pfmt_bucket_url(&remote->arena, remote->state, key, ""),
        size && *size ? pfmt_min(strtoull(size, NULL, 10), PFMT_UNKNOWN_SIZE) : PFMT_UNKNOWN_SIZE,
        .tag =
            tag && *tag == '"' && strlen(tag) < 100 ? pfmt_arena_copy(&remote->arena, tag) : NULL};
    return part->url ? PFMT_OK : pfmt_fail_memory(error);
}

/* Describes the object whose HEAD is the latest answer. */
static pfmt_status describe_found(pfmt_remote_part *part, pfmt_remote *remote,
                                  pfmt_http_connection *connection, const char *key)
{
    return describe(part, remote, key, pfmt_http_header(&connection->client, "Content-Length", 0),
                    pfmt_http_header(&connection->client, "ETag", 0), &connection->error);
}

static pfmt_status add_listed(pfmt_remote *remote, const char *key, const char *name,
                              const json_t *object)
{
    pfmt_remote_file *file;
    PFMT_TRY(pfmt_remote_add_file(&file, remote, name, 1));
    return describe(file->parts, remote, key, pfmt_xml_text(object, "Size"),
                    pfmt_xml_text(object, "ETag"), &remote->error);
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
        else if (*key && pfmt_starts_with(key, prefix) && !pfmt_ends_with(key, "/"))
            status = add_listed(remote, key, key + strlen(prefix), object);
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

static pfmt_status set_folder(pfmt_remote *remote, size_t length, pfmt_error *error)
{
    pfmt_bucket *bucket = remote->state;
    bucket->folder = pfmt_arena_format(&remote->arena, "%.*s%s", (int)length, bucket->key,
                                       length && bucket->key[length - 1] != '/' ? "/" : "");
    remote->base = bucket->folder ? pfmt_arena_format(&remote->arena, "s3://%s/%s", bucket->name,
                                                      bucket->folder)
                                  : NULL;
    return remote->base ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status take_object(pfmt_remote *remote, pfmt_http_connection *connection)
{
    const pfmt_bucket *bucket = remote->state;
    pfmt_remote_file *file;
    remote->named = (const char *)pfmt_path_name(bucket->key).data;
    PFMT_TRY(set_folder(remote, (size_t)(remote->named - bucket->key), &connection->error));
    PFMT_TRY(pfmt_error_pass_on(
        &connection->error, pfmt_remote_add_file(&file, remote, remote->named, 1), &remote->error));
    return describe_found(file->parts, remote, connection, bucket->key);
}

/* Who may read only below "models/" gets 403 for the key "models", so it can still be a prefix. */
static pfmt_status list_with(pfmt_remote *remote, pfmt_http_connection *connection)
{
    static const char action[] = "find the object";
    const pfmt_bucket *bucket = remote->state;
    pfmt_error refusal = {0};
    /* A folder's seal stands for its folder, which must be listed to find added files. */
    const size_t length = strlen(bucket->key);
    const bool is_seal = pfmt_is_folder_seal_name(bucket->key);
    if (*bucket->key && !pfmt_ends_with(bucket->key, "/") && !is_seal) {
        PFMT_TRY(pfmt_bucket_look(remote, connection, bucket->key, action));
        if (connection->response.code == 200)
            return take_object(remote, connection);
        if (connection->response.code == 403)
            pfmt_error_pass_on(&refusal, pfmt_http_refuse(connection, action), &connection->error);
    }
    PFMT_TRY(
        set_folder(remote, length - (is_seal ? strlen(PFMT_FOLDER_SEAL) : 0), &connection->error));
    const pfmt_status status = list_prefix(remote, connection, bucket->folder);
    if (refusal.status && remote->file_count == 0 &&
        (status == PFMT_OK || connection->response.code == 403))
        return pfmt_error_pass_on(&connection->error, refusal.status, &refusal);
    if (status == PFMT_OK && remote->file_count == 0 && !remote->may_be_absent &&
        (*bucket->key || !remote->may_be_empty))
        return pfmt_fail_hint(&connection->error, PFMT_ERR_IO, "check the bucket and the key",
                              "there is no such object, and none below this prefix");
    return status;
}

static pfmt_status list(pfmt_remote *remote)
{
    pfmt_http_connection *connection;
    PFMT_TRY(pfmt_http_connect(&connection, remote->state, &remote->error));
    PFMT_TRY(pfmt_http_disconnect(connection, list_with(remote, connection), &remote->error));
    const pfmt_bucket *bucket = remote->state;
    if (bucket->profile.settings && !bucket->site.authorization)
        pfmt_job_notice(remote->job,
                        "the default AWS profile has no credentials, so this reads anonymously");
    return PFMT_OK;
}

/* Who may not list the bucket gets 403 for an object that is missing. */
static pfmt_status ask_for(pfmt_remote_file **out, pfmt_remote *remote,
                           pfmt_http_connection *connection, const char *name)
{
    const pfmt_bucket *bucket = remote->state;
    const char *key = pfmt_arena_format(&remote->arena, "%s%s", bucket->folder, name);
    if (!key)
        return pfmt_fail_memory(&connection->error);
    PFMT_TRY(pfmt_bucket_look(remote, connection, key, "find a file beside it"));
    if (connection->response.code != 200)
        return PFMT_OK;
    pfmt_remote_file *file = pfmt_arena_allocate(&remote->arena, 1, sizeof *file);
    pfmt_remote_part *part = pfmt_arena_allocate(&remote->arena, 1, sizeof *part);
    if (!file || !part)
        return pfmt_fail_memory(&connection->error);
    *file = (pfmt_remote_file){key + strlen(bucket->folder), part, 1};
    *out = file;
    return describe_found(part, remote, connection, key);
}

static pfmt_status find_neighbour(const pfmt_remote_file **out, pfmt_remote *remote,
                                  const char *name, pfmt_error *error)
{
    pfmt_bucket *bucket = remote->state;
    if (!pfmt_path_is_contained(name) ||
        strlen(bucket->folder) + strlen(name) > PFMT_S3_MAX_KEY_SIZE)
        return PFMT_OK;
    if (!pfmt_name_map_has(&bucket->indices, name)) {
        pfmt_http_connection *connection;
        pfmt_remote_file *file = NULL;
        if (bucket->neighbour_count == PFMT_MAX_FILES)
            return pfmt_fail(error, PFMT_ERR_LIMIT, "it names more than %d files", PFMT_MAX_FILES);
        PFMT_TRY(pfmt_http_connect(&connection, &bucket->site, error));
        PFMT_TRY(pfmt_http_disconnect(connection, ask_for(&file, remote, connection, name), error));
        // NOLINTNEXTLINE(bugprone-sizeof-expression): the elements are pointers
        PFMT_TRY(PFMT_PUSH(bucket->neighbours, bucket->neighbour_count, error, file));
        PFMT_TRY(pfmt_name_map_set(&bucket->indices, name, bucket->neighbour_count - 1, error));
    }
    *out = bucket->neighbours[pfmt_name_map_get(&bucket->indices, name)];
    return PFMT_OK;
}

const pfmt_transport pfmt_transport_s3 = {
    .schemes = {"s3://"},
    .state_size = sizeof(pfmt_bucket),
    .connect = pfmt_bucket_connect,
    .release = pfmt_bucket_release,
    .list = list,
    .find_neighbour = find_neighbour,
    .get = pfmt_http_get,
    .put = pfmt_bucket_put,
    .can_copy = pfmt_bucket_can_copy,
    .get_attestations = pfmt_bucket_get_attestations,
    .add_attestations = pfmt_bucket_add_attestations,
};
