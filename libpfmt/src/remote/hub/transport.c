/* The transport for the Hugging Face Hub, which can only be read. */
#include "core/base/json.h"
#include "core/base/path.h"
#include "model/source/hub_reference.h"
#include "remote/http/site.h"
#include "remote/hub/settings.h"

#include <strings.h>

#define WORD_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"
#define HEX_DIGITS "0123456789abcdef"
#define COMMIT_SIZE 40
#define MAX_NAME_SIZE 96
#define MAX_PAGES 10000
#define MAX_ENTRIES 1000000

typedef struct {
    pfmt_http_site site; /* comes first, for pfmt_http_get */
    pfmt_hub_settings settings;
    const char *type, *repository, *revision, *path; /* as the reference has them */
    const char *real_id; /* differs from `repository` if that was renamed, or has no owner */
    const char *api;     /* the repository's URL there */
    const char *folder;  /* the listed files' names are relative to it; empty, or ends in a slash */
} hub;

static pfmt_status fail_reference(pfmt_remote *remote)
{
    return pfmt_fail_hint(&remote->error, PFMT_ERR_USAGE,
                          "write it as hf://[datasets/|spaces/]ORG/NAME[@REVISION][/PATH], with "
                          "%2F for a slash in a branch's name",
                          "this is no reference to a repository on the Hub");
}

static bool is_name(const char *text, size_t length)
{
    return length > 0 && length <= MAX_NAME_SIZE && strspn(text, WORD_LETTERS ".-") == length &&
           strchr(WORD_LETTERS, text[0]) && strchr(WORD_LETTERS, text[length - 1]);
}

/* These words name no owner, so they are a slip in writing the type. */
static bool is_reserved(pfmt_bytes owner)
{
    static const char *const words[] = {"model",  "dataset",  "space",      "kernel",  "bucket",
                                        "models", "datasets", "spaces",     "kernels", "buckets",
                                        "papers", "docs",     "collections"};
    for (size_t index = 0; index < PFMT_COUNT_OF(words); index++)
        if (pfmt_bytes_equal(owner, words[index]))
            return true;
    return false;
}

static bool is_id(const char *text)
{
    const size_t owner = strcspn(text, "/");
    return is_name(text, owner) && !is_reserved((pfmt_bytes){(const uint8_t *)text, owner}) &&
           (!text[owner] || is_name(text + owner + 1, strlen(text + owner + 1))) &&
           !strstr(text, "--") && !strstr(text, "..") && !pfmt_ends_with(text, ".git");
}

static const char *unescape(pfmt_arena *arena, pfmt_bytes text)
{
    char *plain = curl_easy_unescape(NULL, (const char *)text.data, (int)text.size, NULL);
    const char *copy = plain ? pfmt_arena_copy(arena, plain) : NULL;
    curl_free(plain);
    return copy;
}

static pfmt_status connect_hub(pfmt_remote *remote, const char *rest)
{
    hub *self = remote->state;
    const pfmt_hub_reference parts = pfmt_hub_reference_split(rest);
    if (strcmp(parts.type, "buckets/") == 0)
        return pfmt_fail_hint(&remote->error, PFMT_ERR_USAGE,
                              "copy the files with `hf buckets sync`, and name their folder",
                              "pfmt reads the Hub's repositories, and not its buckets");
    const char *path = parts.path + (*parts.path == '/');
    size_t length = strlen(path);
    while (length > 0 && path[length - 1] == '/')
        length--;
    self->type = parts.type;
    self->repository = pfmt_arena_format(&remote->arena, "%.*s", (int)parts.id.size, parts.id.data);
    self->revision = parts.revision.size ? unescape(&remote->arena, parts.revision) : "main";
    self->path = pfmt_arena_format(&remote->arena, "%.*s", (int)length, path);
    if (!self->repository || !self->revision || !self->path)
        return pfmt_fail_memory(&remote->error);
    if (!is_id(self->repository) || (parts.revision.data && parts.revision.size == 0) ||
        (*self->path && !pfmt_path_is_contained(self->path)))
        return fail_reference(remote);
    return PFMT_OK;
}

static void release(pfmt_remote *remote)
{
    hub *self = remote->state;
    pfmt_secret_free(self->settings.token);
    pfmt_http_site_close(&self->site);
}

/* To whoever may not see a repository, the Hub does not say whether it exists. */
static void explain(pfmt_http_connection *connection)
{
    const char *log_in = ((const hub *)connection->site)->settings.how_to_log_in;
    const long code = connection->response.code;
    const char *kind = pfmt_http_header(&connection->client, "X-Error-Code", 0);
    const char *said = pfmt_http_header(&connection->client, "X-Error-Message", 0);
    pfmt_error *error = &connection->error;
    const size_t used = strlen(error->message);
    if (said || kind)
        snprintf(error->message + used, sizeof error->message - used, ", %.300s",
                 said ? said : kind);
    if (pfmt_same_text(kind, "RevisionNotFound"))
        snprintf(error->hint, sizeof error->hint, "check the revision, which follows the @");
    else if (pfmt_same_text(kind, "EntryNotFound"))
        snprintf(error->hint, sizeof error->hint, "check the path");
    else if (pfmt_same_text(kind, "GatedRepo"))
        snprintf(error->hint, sizeof error->hint, "ask for access on its page, and %s", log_in);
    else if (pfmt_same_text(said, "Access to this resource is disabled."))
        snprintf(error->hint, sizeof error->hint, "ask its owner why the Hub has disabled it");
    else if (code == 429 || pfmt_same_text(kind, "EgressLimitReached"))
        snprintf(error->hint, sizeof error->hint,
                 "try again later; the Hub allows more to those who are logged in");
    else if (code == 401 || code == 403 || code == 404)
        snprintf(error->hint, sizeof error->hint, "check the name; if it is private or gated, %s",
                 log_in);
}

static pfmt_status open_site(pfmt_remote *remote)
{
    hub *self = remote->state;
    PFMT_TRY(pfmt_hub_settings_read(&self->settings, &remote->arena, &remote->error));
    const char *endpoint = self->settings.endpoint, *token = self->settings.token;
    PFMT_TRY(pfmt_http_site_open(&self->site, remote, endpoint, NULL));
    self->site.settings.allows_plain |= strncasecmp(endpoint, "http://", strlen("http://")) == 0;
    self->site.explain = explain;
    self->api = pfmt_arena_format(&remote->arena, "%s/api/%s%s", endpoint,
                                  *self->type ? self->type : "models/", self->repository);
    if (!self->api)
        return pfmt_fail_memory(&remote->error);
    return token ? pfmt_http_site_authorize(&self->site, "Bearer ", token, &remote->error)
                 : PFMT_OK;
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

/* Learns the repository's real id, and the commit that the revision stands for. */
static pfmt_status pin_commit(pfmt_remote *remote, pfmt_http_connection *connection)
{
    hub *self = remote->state;
    const char *revision = pfmt_url_escape(&remote->arena, self->revision, false);
    const char *url = revision ? pfmt_arena_format(&remote->arena, "%s/revision/%s?expand=sha",
                                                   self->api, revision)
                               : NULL;
    json_t *answer;
    PFMT_TRY(get_json(&answer, connection, url, "find the repository"));
    const char *commit = pfmt_json_text(answer, "sha"), *id = pfmt_json_text(answer, "id");
    const bool is_valid =
        id && is_id(id) && is_hex(commit, COMMIT_SIZE) &&
        (!is_hex(self->revision, COMMIT_SIZE) || strcmp(commit, self->revision) == 0);
    snprintf(remote->revision, sizeof remote->revision, "%s", is_valid ? commit : "");
    self->real_id = is_valid ? pfmt_arena_copy(&remote->arena, id) : NULL;
    json_decref(answer);
    if (!is_valid)
        return fail_answer(&connection->error);
    return self->real_id ? PFMT_OK : pfmt_fail_memory(&connection->error);
}

/* The Hub lists a gated repository's files to anyone, but hides their digests. */
static pfmt_status fail_hidden(pfmt_remote *remote, const char *path)
{
    char hint[sizeof remote->error.hint];
    snprintf(hint, sizeof hint, "if it is gated, ask for access on its page, and %s",
             ((const hub *)remote->state)->settings.how_to_log_in);
    return pfmt_fail_hint(&remote->error, PFMT_ERR_IO, hint,
                          "the Hub tells no size or digest of \"%.200s\"", path);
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
        return fail_hidden(remote, path);
    pfmt_remote_file *file;
    PFMT_TRY(pfmt_remote_add_file(&file, remote, path + strlen(self->folder), 1));
    const char *escaped = pfmt_url_escape(&remote->arena, path, true);
    *file->parts =
        (pfmt_remote_part){escaped ? pfmt_arena_format(&remote->arena, "%s/%s%s/resolve/%s/%s",
                                                       self->settings.endpoint, self->type,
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
    const char *endpoint = ((const hub *)remote->state)->settings.endpoint, *link;
    for (size_t index = 0; (link = pfmt_http_header(&connection->client, "Link", index)); index++) {
        for (const char *start; (start = strchr(link, '<')) && (link = strchr(start, '>'));) {
            const char *relation = strstr(link, "rel=\"next\"");
            if (relation && relation < link + strcspn(link, "<"))
                return pfmt_arena_format(&remote->arena, "%s%.*s", start[1] == '/' ? endpoint : "",
                                         (int)(link - start - 1), start + 1);
        }
    }
    return NULL;
}

static pfmt_status read_tree(json_t *entries, pfmt_remote *remote, pfmt_http_connection *connection)
{
    const hub *self = remote->state;
    const char *url =
        pfmt_arena_format(&remote->arena, "%s/tree/%s?recursive=true", self->api, remote->revision);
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

static const char *reference_under(pfmt_remote *remote, const char *id)
{
    const hub *self = remote->state;
    return pfmt_arena_format(&remote->arena, PFMT_HUB_SCHEME "%s%s%s%s", self->type, id,
                             *self->path ? "/" : "", self->path);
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
    remote->base =
        pfmt_arena_format(&remote->arena, PFMT_HUB_SCHEME "%s%s@%s/%s", self->type, self->real_id,
                          remote->revision, self->folder ? self->folder : "");
    remote->origin = reference_under(remote, self->real_id);
    remote->origin_alias = reference_under(remote, self->repository);
    /* A model keeps its name when its repository moves, so that it can replace its older copies. */
    remote->model_name = *self->path ? NULL : self->repository;
    if (!self->folder || !remote->base || !remote->origin || !remote->origin_alias)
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
    PFMT_TRY(open_site(remote));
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
    .schemes = {PFMT_HUB_SCHEME},
    .state_size = sizeof(hub),
    .connect = connect_hub,
    .release = release,
    .list = list,
    .get = pfmt_http_get,
    .has_file_digests = true,
    .how_to_publish = "upload it with `hf upload ORG/NAME FILE`",
};
