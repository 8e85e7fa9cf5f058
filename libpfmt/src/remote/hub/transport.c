/* The transport for the Hugging Face Hub, which can only be read: hf://ORG/NAME[@REVISION][/PATH].
 */
#include "core/base/environment.h"
#include "core/base/json.h"
#include "core/base/path.h"
#include "remote/http/site.h"

#include <limits.h>
#include <strings.h>

#define PUBLIC_HUB "https://huggingface.co"
#define NAME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._"
#define HEX_DIGITS "0123456789abcdef"
#define COMMIT_SIZE 40
#define MAX_TOKEN_SIZE 4096
#define MAX_PAGES 10000
#define MAX_ENTRIES 1000000

typedef struct {
    pfmt_http_site site; /* comes first, for pfmt_http_get */
    const char *endpoint, *repository, *revision, *path;
    const char *folder; /* the listed files' names are relative to it; empty, or ends in a slash */
} hub;

static pfmt_status fail_reference(pfmt_remote *remote)
{
    return pfmt_fail_hint(&remote->error, PFMT_ERR_USAGE,
                          "write it as hf://ORG/NAME[@REVISION][/PATH], with %2F for a slash in "
                          "a branch's name",
                          "this is no reference to a model on the Hub");
}

/* The refs of pull requests and of conversions are the only revisions with plain slashes. */
static size_t revision_length(const char *text)
{
    size_t start = 0;
    if (pfmt_starts_with(text, "refs/pr/"))
        start = strlen("refs/pr/");
    if (pfmt_starts_with(text, "refs/convert/"))
        start = strlen("refs/convert/");
    return start + strcspn(text + start, "/");
}

static pfmt_status parse(hub *self, pfmt_remote *remote, const char *text)
{
    const size_t owner = strspn(text, NAME_LETTERS);
    const size_t name = text[owner] == '/' ? strspn(text + owner + 1, NAME_LETTERS) : 0;
    const size_t length = name ? owner + 1 + name : owner;
    const char *rest = text + length;
    const size_t revision = *rest == '@' ? revision_length(++rest) : 0;
    if (owner == 0 || *text == '.' || (name && text[owner + 1] == '.') ||
        (rest != text + length && revision == 0) || (rest[revision] && rest[revision] != '/'))
        return fail_reference(remote);
    char *unescaped = curl_easy_unescape(NULL, rest, (int)revision, NULL);
    self->repository = pfmt_arena_format(&remote->arena, "%.*s", (int)length, text);
    self->revision = !revision   ? "main"
                     : unescaped ? pfmt_arena_copy(&remote->arena, unescaped)
                                 : NULL;
    curl_free(unescaped);
    rest += revision + (rest[revision] == '/');
    self->path = pfmt_arena_format(&remote->arena, "%.*s",
                                   (int)(strlen(rest) - pfmt_ends_with(rest, "/")), rest);
    if (!self->repository || !self->revision || !self->path)
        return pfmt_fail_memory(&remote->error);
    return !*self->path || pfmt_path_is_contained(self->path) ? PFMT_OK : fail_reference(remote);
}

static void find_token_file(char path[PATH_MAX])
{
    const char *named = pfmt_environment("HF_TOKEN_PATH"), *own = pfmt_environment("HF_HOME");
    const char *cache = pfmt_environment("XDG_CACHE_HOME"), *home = pfmt_environment("HOME");
    if (named || own)
        snprintf(path, PATH_MAX, "%s%s", named ? named : own, named ? "" : "/token");
    else
        snprintf(path, PATH_MAX, "%s%s/huggingface/token",
                 cache  ? cache
                 : home ? home
                        : "",
                 cache ? "" : "/.cache");
}

/* A file that cannot be read means no token, as it does to the Hub's own client. */
static pfmt_status use_token(hub *self, pfmt_error *error)
{
    const char *given = pfmt_environment("HF_TOKEN");
    char path[PATH_MAX], token[MAX_TOKEN_SIZE + 1] = "";
    uint8_t *bytes = NULL;
    size_t size = 0;
    find_token_file(path);
    given = given ? given : pfmt_environment("HUGGING_FACE_HUB_TOKEN");
    if (given)
        snprintf(token, sizeof token, "%s", given);
    else if (pfmt_read_small_file(&bytes, &size, path, MAX_TOKEN_SIZE, NULL) == PFMT_OK)
        memcpy(token, bytes, size);
    free(bytes);
    char *start = token + strspn(token, " \t\r\n");
    start[strcspn(start, " \t\r\n")] = '\0';
    return *start ? pfmt_http_site_authorize(&self->site, "Bearer ", start, error) : PFMT_OK;
}

static void explain(pfmt_http_connection *connection)
{
    const long code = connection->response.code;
    const char *said = pfmt_http_header(&connection->client, "X-Error-Message", 0);
    pfmt_error *error = &connection->error;
    const size_t used = strlen(error->message);
    if (said)
        snprintf(error->message + used, sizeof error->message - used, ", %.300s", said);
    if (code == 401 || code == 403 || code == 404)
        snprintf(error->hint, sizeof error->hint, "%s",
                 code == 404 ? "check the name, the revision and the path"
                             : "check the name; for a private or gated model, get access on the "
                               "Hub, and run `hf auth login` or set HF_TOKEN");
}

static pfmt_status connect_hub(pfmt_remote *remote, const char *rest)
{
    hub *self = remote->state;
    const char *endpoint = pfmt_environment("HF_ENDPOINT");
    endpoint = endpoint ? endpoint : PUBLIC_HUB;
    self->endpoint = pfmt_arena_format(
        &remote->arena, "%.*s", (int)(strlen(endpoint) - pfmt_ends_with(endpoint, "/")), endpoint);
    PFMT_TRY(pfmt_http_site_open(&self->site, remote, self->endpoint, NULL));
    if (!self->endpoint)
        return pfmt_fail_memory(&remote->error);
    self->site.settings.allows_plain |= strncasecmp(endpoint, "http://", strlen("http://")) == 0;
    self->site.explain = explain;
    PFMT_TRY(parse(self, remote, rest));
    return use_token(self, &remote->error);
}

static bool is_hex(const char *text, size_t length)
{
    return text && strspn(text, HEX_DIGITS) == length && !text[length];
}

static pfmt_status fail_answer(pfmt_error *error)
{
    return pfmt_fail_hint(error, PFMT_ERR_IO, "check HF_ENDPOINT",
                          "the server does not answer as the Hub does");
}

static pfmt_status get_json(json_t **out, pfmt_http_connection *connection, const char *url,
                            const char *action)
{
    *out = NULL;
    if (!url)
        return pfmt_fail_memory(&connection->error);
    PFMT_TRY(pfmt_http_demand(connection, (pfmt_http_request){"GET", url}, action));
    if (connection->response.text)
        *out = json_loadb(connection->response.text, connection->response.size, 0, NULL);
    return *out ? PFMT_OK : fail_answer(&connection->error);
}

static pfmt_status pin_commit(pfmt_remote *remote, pfmt_http_connection *connection)
{
    const hub *self = remote->state;
    const char *revision = pfmt_url_escape(&remote->arena, self->revision, false);
    const char *url = pfmt_arena_format(&remote->arena, "%s/api/models/%s/revision/%s?expand=sha",
                                        self->endpoint, self->repository, revision ? revision : "");
    json_t *answer;
    PFMT_TRY(get_json(&answer, connection, revision ? url : NULL, "find the model"));
    const char *commit = pfmt_json_text(answer, "sha");
    const bool is_valid = is_hex(commit, COMMIT_SIZE) && (!is_hex(self->revision, COMMIT_SIZE) ||
                                                          strcmp(commit, self->revision) == 0);
    snprintf(remote->revision, sizeof remote->revision, "%s", is_valid ? commit : "");
    json_decref(answer);
    return is_valid ? PFMT_OK : fail_answer(&connection->error);
}

static pfmt_status add_entry(pfmt_remote *remote, const json_t *entry)
{
    const hub *self = remote->state;
    const char *path = pfmt_json_text(entry, "path");
    const char *id = pfmt_json_text(entry, "oid");
    const json_t *lfs = json_object_get(entry, "lfs"), *size = json_object_get(entry, "size");
    const char *sha256 = pfmt_json_text(lfs, "oid");
    if (!json_is_integer(size) || (uint64_t)json_integer_value(size) >= PFMT_UNKNOWN_SIZE ||
        !(json_is_object(lfs) ? is_hex(sha256, 64) : is_hex(id, COMMIT_SIZE)))
        return pfmt_fail_hint(&remote->error, PFMT_ERR_IO,
                              "for a gated model, get access on the Hub, and run `hf auth login` "
                              "or set HF_TOKEN",
                              "the Hub tells no size or digest of \"%.200s\"", path);
    pfmt_remote_file *file;
    PFMT_TRY(pfmt_remote_add_file(&file, remote, path + strlen(self->folder), 1));
    const char *escaped = pfmt_url_escape(&remote->arena, path, true);
    *file->parts = (pfmt_remote_part){
        escaped ? pfmt_arena_format(&remote->arena, "%s/%s/resolve/%s/%s", self->endpoint,
                                    self->repository, remote->revision, escaped)
                : NULL,
        (uint64_t)json_integer_value(size)};
    if (sha256)
        snprintf(file->parts->digest.text, sizeof file->parts->digest, "sha256:%s", sha256);
    else
        snprintf(file->git_id, sizeof file->git_id, "%s", id);
    return file->parts->url ? PFMT_OK : pfmt_fail_memory(&remote->error);
}

static const char *path_of_file(const json_t *entry)
{
    return pfmt_same_text(pfmt_json_text(entry, "type"), "file") ? pfmt_json_text(entry, "path")
                                                                 : NULL;
}

/* Returns the target of the header `Link: <URL>; rel="next"`, or NULL. */
static const char *next_page(pfmt_remote *remote, const pfmt_http_connection *connection)
{
    const char *link;
    for (size_t index = 0; (link = pfmt_http_header(&connection->client, "Link", index)); index++) {
        for (const char *start; (start = strchr(link, '<')) && (link = strchr(start, '>'));) {
            const char *relation = strstr(link, "rel=\"next\"");
            if (relation && relation < link + strcspn(link, "<"))
                return pfmt_arena_format(&remote->arena, "%s%.*s",
                                         start[1] == '/' ? ((hub *)remote->state)->endpoint : "",
                                         (int)(link - start - 1), start + 1);
        }
    }
    return NULL;
}

static pfmt_status read_tree(json_t *entries, pfmt_remote *remote, pfmt_http_connection *connection)
{
    const hub *self = remote->state;
    const char *url = pfmt_arena_format(&remote->arena, "%s/api/models/%s/tree/%s?recursive=true",
                                        self->endpoint, self->repository, remote->revision);
    for (size_t count = 0; count == 0 || url; count++) {
        json_t *page;
        if (count == MAX_PAGES || json_array_size(entries) > MAX_ENTRIES)
            return pfmt_fail(&connection->error, PFMT_ERR_LIMIT, "the list of files does not end");
        PFMT_TRY(get_json(&page, connection, url, "list the files"));
        const bool is_added = json_array_extend(entries, page) == 0;
        json_decref(page);
        if (!is_added)
            return fail_answer(&connection->error);
        url = next_page(remote, connection);
    }
    return PFMT_OK;
}

/* A file is listed with all that lies beside it and below, because it may need some of that. */
static pfmt_status choose_entries(pfmt_remote *remote, const json_t *entries)
{
    hub *self = remote->state;
    for (size_t index = 0; index < json_array_size(entries); index++) {
        const char *path = path_of_file(json_array_get(entries, index));
        if (path && strcmp(path, self->path) == 0)
            remote->named = (const char *)pfmt_path_name(self->path).data;
    }
    const size_t length = remote->named ? (size_t)(remote->named - self->path) : strlen(self->path);
    self->folder = pfmt_arena_format(&remote->arena, "%.*s%s", (int)length, self->path,
                                     !remote->named && length ? "/" : "");
    remote->base = pfmt_arena_format(&remote->arena, "hf://%s@%s/%s", self->repository,
                                     remote->revision, self->folder ? self->folder : "");
    remote->origin = pfmt_arena_format(&remote->arena, "hf://%s%s%s", self->repository,
                                       *self->path ? "/" : "", self->path);
    remote->model_name = *self->path ? NULL : self->repository;
    if (!self->folder || !remote->base || !remote->origin)
        return pfmt_fail_memory(&remote->error);
    for (size_t index = 0; index < json_array_size(entries); index++) {
        const char *path = path_of_file(json_array_get(entries, index));
        if (path && pfmt_starts_with(path, self->folder))
            PFMT_TRY(add_entry(remote, json_array_get(entries, index)));
    }
    if (remote->file_count == 0)
        return pfmt_fail_hint(&remote->error, PFMT_ERR_IO, "check the path and the revision",
                              "the commit %s has no such file or folder", remote->revision);
    return PFMT_OK;
}

static pfmt_status list(pfmt_remote *remote)
{
    pfmt_http_connection *connection;
    PFMT_TRY(pfmt_http_connect(&connection, remote->state, &remote->error));
    json_t *entries = json_array();
    pfmt_status status =
        entries ? pin_commit(remote, connection) : pfmt_fail_memory(&connection->error);
    if (status == PFMT_OK)
        status = read_tree(entries, remote, connection);
    status = pfmt_http_disconnect(connection, status, &remote->error);
    if (status == PFMT_OK)
        status = choose_entries(remote, entries);
    json_decref(entries);
    return status;
}

const pfmt_transport pfmt_transport_hub = {
    .schemes = {"hf://"},
    .state_size = sizeof(hub),
    .connect = connect_hub,
    .release = pfmt_http_release,
    .list = list,
    .get = pfmt_http_get,
    .has_file_digests = true,
    .how_to_publish = "upload it with `hf upload ORG/NAME FILE`",
};
