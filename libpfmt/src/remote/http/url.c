/* The transport for a plain URL, which can only be read. */
#include "remote/http/url.h"

#include "core/base/environment.h"
#include "core/base/shelf.h"
#include "core/container/header.h"
#include "core/trust/sidecar.h"
#include "remote/http/small_file.h"

static pfmt_status connect_url(pfmt_remote *remote, const char *rest)
{
    const char *at = memrchr(rest, '@', strcspn(rest, "/?#")), *host = at ? at + 1 : rest;
    const char *token = pfmt_environment("PFMT_BEARER_TOKEN");
    snprintf(remote->shown, sizeof remote->shown, "%.*s%.*s", (int)(rest - remote->reference),
             remote->reference, (int)strcspn(host, "?#"), host);
    PFMT_TRY(pfmt_http_site_open(remote->state, remote, remote->reference, NULL));
    return token ? pfmt_http_site_authorize(remote->state, "Bearer ", token, &remote->error)
                 : PFMT_OK;
}

static pfmt_status list(pfmt_remote *remote)
{
    const char *name = strrchr(remote->shown, '/') + 1;
    pfmt_remote_file *file;
    PFMT_TRY(pfmt_remote_add_file(&file, remote, *name ? name : "model", 1));
    *file->parts = (pfmt_remote_part){remote->reference, PFMT_UNKNOWN_SIZE};
    remote->named = file->name;
    return PFMT_OK;
}

/* Puts `ending` after the path of a URL, or in the place of the path's last name. */
static const char *change_path(pfmt_remote *remote, const char *url, bool keeps_name,
                               const char *ending)
{
    const char *host = strstr(url, "://") + strlen("://"), *query = host + strcspn(host, "?#");
    const char *slash = memrchr(host, '/', (size_t)(query - host));
    const char *end = keeps_name || !slash ? query : slash + 1;
    return ending ? pfmt_arena_format(&remote->arena, "%.*s%s%s%s", (int)(end - url), url,
                                      slash ? "" : "/", ending, query)
                  : NULL;
}

const char *pfmt_url_beside(pfmt_remote *remote, const char *name)
{
    return change_path(remote, remote->files->parts->url, false,
                       pfmt_url_escape(&remote->arena, name, true));
}

static const char *url_of_folder_seal(pfmt_remote *remote)
{
    const char *folder = change_path(remote, remote->files->parts->url, true, "");
    if (!folder)
        return NULL;
    const bool has_slash = folder[strcspn(folder, "?#") - 1] == '/';
    return change_path(remote, folder, true, has_slash ? PFMT_FOLDER_SEAL : "/" PFMT_FOLDER_SEAL);
}

/* Makes this URL that of the named file. */
static pfmt_status move_to(pfmt_remote *remote, const char *url)
{
    const char *end = url + strcspn(url, "?#");
    const char *start = (const char *)memrchr(url, '/', (size_t)(end - url)) + 1;
    char *name = curl_easy_unescape(NULL, start, (int)(end - start), NULL);
    const char *kept = name ? pfmt_arena_copy(&remote->arena, name) : NULL;
    curl_free(name);
    if (!kept)
        return pfmt_fail_memory(&remote->error);
    pfmt_name_map_remove(&remote->indices, remote->named);
    remote->files->parts->url = url;
    remote->named = remote->files->name = kept;
    return pfmt_name_map_set(&remote->indices, kept, 0, &remote->error);
}

pfmt_status pfmt_url_enter_folder(pfmt_remote *remote)
{
    const char *url = url_of_folder_seal(remote);
    return url ? move_to(remote, url) : pfmt_fail_memory(&remote->error);
}

typedef enum {
    FOUND_NOTHING,
    FOUND_FILE,
    FOUND_CONTAINER, /* it starts as a .pdm or a seal does */
} finding;

static pfmt_status look(finding *found, pfmt_remote *remote, const char *url)
{
    uint8_t start[PFMT_HEADERS_SIZE] = {0};
    pfmt_remote_part part = {url, PFMT_UNKNOWN_SIZE};
    pfmt_byte_range range = {{0, sizeof start}, start};
    *found = FOUND_NOTHING;
    if (!url)
        return pfmt_fail_memory(&remote->error);
    const pfmt_status status = pfmt_http_get(remote, &part, &range, &remote->error);
    free(part.target);
    if (status != PFMT_OK)
        return range.refusal / 100 == 4 && range.refusal != 429 ? PFMT_OK : status;
    *found = pfmt_header_read(&(pfmt_header){0}, start, NULL) == PFMT_ERR_UNKNOWN_FORMAT
                 ? FOUND_FILE
                 : FOUND_CONTAINER;
    return PFMT_OK;
}

pfmt_status pfmt_url_find_seal(const pfmt_remote_file **out, pfmt_remote *remote)
{
    const char *own = remote->files->parts->url, *url = own;
    finding found = FOUND_CONTAINER;
    if (!pfmt_ends_with(remote->named, PFMT_SEAL_SUFFIX)) {
        PFMT_TRY(look(&found, remote, own));
        if (found == FOUND_CONTAINER)
            return PFMT_OK;
        PFMT_TRY(look(&found, remote, url = url_of_folder_seal(remote)));
    }
    /* Some servers answer every path with a page, so a file that starts as a seal comes first. */
    if (found != FOUND_CONTAINER && !pfmt_ends_with(remote->shown, "/")) {
        const char *beside = change_path(remote, own, true, PFMT_SEAL_SUFFIX);
        finding other;
        PFMT_TRY(look(&other, remote, beside));
        url = other > found ? beside : url;
        found = other == found ? FOUND_NOTHING : other > found ? other : found;
    }
    *out = found != FOUND_NOTHING ? remote->files : NULL;
    return *out ? move_to(remote, url) : PFMT_OK;
}

pfmt_status pfmt_url_find_folder_seal(bool *is_found, pfmt_remote *remote)
{
    const char *dot = strrchr(remote->named, '.');
    finding found = FOUND_NOTHING, own = FOUND_NOTHING;
    *is_found = strcmp(remote->named, PFMT_FOLDER_SEAL) == 0;
    if (*is_found || (dot && (dot[1] < '0' || dot[1] > '9')))
        return PFMT_OK;
    const char *url = url_of_folder_seal(remote);
    PFMT_TRY(look(&found, remote, url));
    if (found == FOUND_CONTAINER)
        PFMT_TRY(look(&own, remote, remote->files->parts->url));
    *is_found = found == FOUND_CONTAINER && own != FOUND_CONTAINER;
    return *is_found ? move_to(remote, url) : PFMT_OK;
}

/* A presigned URL opens only its own object, so a refusal means that there is nothing to read. */
static pfmt_status ask_beside(pfmt_http_connection *connection, const char *model)
{
    const size_t length = strcspn(model, "?#");
    char *url;
    if (asprintf(&url, "%.*s" PFMT_SIDECAR_SUFFIX "%s", (int)length, model, model + length) < 0)
        return pfmt_fail_memory(&connection->error);
    const pfmt_status status =
        pfmt_http_ask_for_file(connection, url, NULL, PFMT_MAX_ATTESTATIONS_SIZE);
    free(url);
    PFMT_TRY(status);
    const long code = connection->response.code;
    return code == 200 || code == 400 || code == 403 || code == 404 || code == 410
               ? PFMT_OK
               : pfmt_http_refuse(connection, "get its attestations");
}

static pfmt_status get_attestations(uint8_t **out, size_t *size, pfmt_remote *remote,
                                    const pfmt_remote_file *file, pfmt_error *error)
{
    const char *host = strstr(file->parts->url, "://") + strlen("://");
    pfmt_http_connection *connection;
    if (host[strcspn(host, "/?#")] != '/') /* the suffix would become a part of the host's name */
        return PFMT_OK;
    PFMT_TRY(pfmt_http_connect(&connection, remote->state, error));
    const pfmt_status status = ask_beside(connection, file->parts->url);
    if (status == PFMT_OK)
        pfmt_http_take_file(out, size, connection);
    return pfmt_http_disconnect(connection, status, error);
}

const pfmt_transport pfmt_transport_url = {
    .schemes = {"https://", "http://"},
    .state_size = sizeof(pfmt_http_site),
    .connect = connect_url,
    .release = pfmt_http_release,
    .list = list,
    .get = pfmt_http_get,
    .how_to_publish = "write a registry as HOST/NAME:TAG, or a bucket as s3://BUCKET/KEY",
    .get_attestations = get_attestations,
};
