#include "remote/oci/login.h"

#include "core/base/json.h"
#include "remote/http/site.h"

#include <strings.h>

#define FORM "Content-Type: application/x-www-form-urlencoded"

typedef struct {
    char text[2048];
} parameter;

pfmt_registry_url pfmt_registry_url_of(const pfmt_registry *registry, const char *kind,
                                       const char *name)
{
    pfmt_registry_url url;
    snprintf(url.text, sizeof url.text, "%s://%s/v2/%s/%.20s%.130s",
             registry->site.settings.allows_plain ? "http" : "https", registry->place.host,
             registry->place.path, kind, name);
    return url;
}

/* One of a challenge's NAME=VALUE or NAME="VALUE"; empty if it has none. */
static parameter parameter_of(const char *challenge, const char *wanted)
{
    parameter value = {""};
    for (const char *at = challenge + strcspn(challenge, " "); *(at += strspn(at, " ,"));) {
        const size_t length = strcspn(at, "=, ");
        const bool is_wanted = length == strlen(wanted) && strncasecmp(at, wanted, length) == 0;
        at += length + (at[length] == '=');
        const bool is_quoted = *at == '"';
        size_t size = 0;
        for (at += is_quoted; *at && *at != (is_quoted ? '"' : ','); at++) {
            at += is_quoted && *at == '\\' && at[1];
            if (is_wanted && size + 1 < sizeof value.text)
                value.text[size++] = *at;
        }
        if (is_wanted)
            break;
        at += *at == '"';
    }
    return value;
}

/* The scope is all that the command will need, so that no upload is turned away for lack of it. */
static const char *make_form(pfmt_arena *arena, const pfmt_registry *registry,
                             const char *challenge)
{
    const char *access = pfmt_arena_format(arena, "repository:%s:pull%s", registry->place.path,
                                           registry->writes ? ",push" : "");
    const char *scope = access ? pfmt_url_escape(arena, access, false) : NULL;
    const char *service = pfmt_url_escape(arena, parameter_of(challenge, "service").text, false);
    const char *secret = registry->user.identity_token;
    const char *token = pfmt_url_escape(arena, secret ? secret : "", false);
    /* The form of OAuth has one list of scopes, and a query repeats the name. */
    if (scope && registry->mounts_from)
        scope = pfmt_arena_format(arena, "%s%srepository%%3A%s%%3Apull", scope,
                                  secret ? "+" : "&scope=", registry->mounts_from);
    if (!scope || !service || !token)
        return NULL;
    return pfmt_arena_format(
        arena, "scope=%s%s%s%s%s", scope, *service ? "&service=" : "", service,
        secret ? "&grant_type=refresh_token&client_id=pfmt&refresh_token=" : "", token);
}

static pfmt_status keep_token(pfmt_http_connection *connection)
{
    const pfmt_http_response *response = &connection->response;
    json_t *answer =
        response->code == 200 && response->text ? json_loads(response->text, 0, NULL) : NULL;
    const char *token = pfmt_json_text(answer, "token");
    token = token && *token ? token : pfmt_json_text(answer, "access_token");
    const pfmt_status status =
        token ? pfmt_http_site_authorize(connection->site, "Bearer ", token, &connection->error)
              : pfmt_http_refuse(connection, "get a token");
    json_decref(answer);
    return status;
}

static pfmt_status fetch_token(pfmt_http_connection *connection, const char *challenge)
{
    const pfmt_registry *registry = (pfmt_registry *)connection->site;
    const parameter realm = parameter_of(challenge, "realm");
    pfmt_arena arena = {0};
    const char *form = make_form(&arena, registry, challenge);
    const char *url = form ? pfmt_arena_format(&arena, "%s%c%s", realm.text,
                                               strchr(realm.text, '?') ? '&' : '?', form)
                           : NULL;
    const pfmt_blob body = {.size = form ? strlen(form) : 0, form};
    const pfmt_http_request request =
        registry->user.identity_token
            ? (pfmt_http_request){"POST",        realm.text,        {FORM},
                                  .body = &body, .size = body.size, .is_secret = true}
            : (pfmt_http_request){"GET", url, .authorization = registry->user.basic};
    const pfmt_status status =
        url ? pfmt_http_send(&connection->response, &connection->client, &request)
            : pfmt_fail_memory(&connection->error);
    pfmt_arena_release(&arena);
    return status == PFMT_OK ? keep_token(connection) : status;
}

/* A helper's token can expire during a long upload, so the helper is asked at every login. */
static pfmt_status find_user(pfmt_registry *registry, pfmt_error *error)
{
    pfmt_credentials_release(&registry->user);
    registry->user.remote = registry->site.settings.remote;
    PFMT_TRY(pfmt_credentials_find(&registry->user, &registry->place, error));
    registry->advice = registry->user.advice;
    if (*registry->user.warning && !registry->has_warned)
        pfmt_job_notice(registry->site.settings.remote->job, "%s", registry->user.warning);
    registry->has_warned = *registry->user.warning;
    return PFMT_OK;
}

pfmt_status pfmt_registry_log_in(bool *may_retry, pfmt_http_connection *connection)
{
    pfmt_registry *registry = (pfmt_registry *)connection->site;
    char challenge[4096] = "";
    const char *header;
    for (size_t index = 0;
         (header = pfmt_http_header(&connection->client, "WWW-Authenticate", index)); index++)
        if (strncasecmp(header, "Bearer ", strlen("Bearer ")) == 0)
            snprintf(challenge, sizeof challenge, "%s", header);
    PFMT_TRY(find_user(registry, &connection->error));
    if (*challenge && !registry->user.bearer)
        return fetch_token(connection, challenge);
    const char *ready = *challenge ? registry->user.bearer : registry->user.basic;
    *may_retry = ready && !pfmt_same_text(ready, registry->site.authorization);
    return *may_retry ? pfmt_http_site_authorize(&registry->site, "", ready, &connection->error)
                      : PFMT_OK;
}

void pfmt_registry_explain(pfmt_http_connection *connection)
{
    const char *advice = ((pfmt_registry *)connection->site)->advice;
    if (advice && (connection->response.code == 401 || connection->response.code == 403))
        snprintf(connection->error.hint, sizeof connection->error.hint, "%s", advice);
}
