#include "remote/oci/login.h"

#include <stdlib.h>

#define MAX_LOGINS 3
#define FORM "Content-Type: application/x-www-form-urlencoded"

typedef struct {
    char text[2048];
} parameter;

remote_url remote_url_of(const remote_server *server, const char *kind, const char *name)
{
    remote_url url;
    snprintf(url.text, sizeof url.text, "%s://%s/v2/%s/%.20s%.130s",
             server->client.allows_plain ? "http" : "https", server->place.host, server->place.path,
             kind, name);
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

static void write_field(FILE *form, const char *name, const char *value)
{
    fprintf(form, "%s%s=", ftell(form) > 0 ? "&" : "", name);
    char *escaped = curl_easy_escape(NULL, value, 0);
    fputs(escaped ? escaped : "", form);
    curl_free(escaped);
}

/* The scope is all that the command will need, so that no upload is turned away for lack of it. */
static char *make_form(const remote_server *server, const char *challenge)
{
    char *text = NULL, scope[PATH_MAX + 32];
    size_t size;
    FILE *form = open_memstream(&text, &size);
    if (!form)
        return NULL;
    snprintf(scope, sizeof scope, "repository:%s:pull%s", server->place.path,
             server->writes ? ",push" : "");
    write_field(form, "scope", scope);
    if (*parameter_of(challenge, "service").text)
        write_field(form, "service", parameter_of(challenge, "service").text);
    if (server->user.identity_token) {
        write_field(form, "grant_type", "refresh_token");
        write_field(form, "client_id", "pfmt");
        write_field(form, "refresh_token", server->user.identity_token);
    }
    fclose(form);
    return text;
}

static pfmt_status authorize(remote_server *server, const char *scheme, const char *value)
{
    free(server->authorization);
    if (asprintf(&server->authorization, "%s%s", scheme, value) >= 0)
        return PFMT_OK;
    server->authorization = NULL;
    return fail_for_memory(server->client.error);
}

static pfmt_status keep_token(remote_server *server)
{
    const http_response *response = &server->response;
    json_t *answer =
        response->code == 200 && response->text ? json_loads(response->text, 0, NULL) : NULL;
    const char *token = json_string_value(json_object_get(answer, "token"));
    token = token && *token ? token : json_string_value(json_object_get(answer, "access_token"));
    const pfmt_status status = token ? authorize(server, "Bearer ", token)
                                     : http_fail(&server->client, response, "get a token");
    json_decref(answer);
    return status;
}

static pfmt_status fetch_token(remote_server *server, const char *challenge)
{
    const parameter realm = parameter_of(challenge, "realm");
    char *form = make_form(server, challenge), *url;
    if (!form ||
        asprintf(&url, "%s%c%s", realm.text, strchr(realm.text, '?') ? '&' : '?', form) < 0) {
        free(form);
        return fail_for_memory(server->client.error);
    }
    const blob body = {.size = strlen(form), form};
    const http_request request =
        server->user.identity_token
            ? (http_request){"POST",        realm.text,        {FORM},
                             .body = &body, .size = body.size, .is_secret = true}
            : (http_request){"GET", url, .authorization = server->user.basic};
    const pfmt_status status = http_send(&server->response, &server->client, &request);
    free(url);
    free(form);
    return status == PFMT_OK ? keep_token(server) : status;
}

/* `may_retry` becomes false where there is nothing new to try. */
static pfmt_status log_in(bool *may_retry, remote_server *server)
{
    char challenge[4096] = "";
    const char *header;
    for (size_t index = 0; (header = http_header(&server->client, "WWW-Authenticate", index));
         index++)
        if (strncasecmp(header, "Bearer ", strlen("Bearer ")) == 0)
            snprintf(challenge, sizeof challenge, "%s", header);
    if (!server->has_sought_user)
        TRY(credentials_find(&server->user, server->place.host, server->client.error));
    server->has_sought_user = true;
    *may_retry = *challenge || (server->user.basic && !server->authorization);
    if (*challenge)
        return fetch_token(server, challenge);
    return *may_retry ? authorize(server, "", server->user.basic) : PFMT_OK;
}

pfmt_status remote_send(remote_server *server, http_request request)
{
    const bool is_registry = server->place.kind == IN_REGISTRY;
    const remote_url home = remote_url_of(server, "", "");
    const char *token = getenv("PFMT_BEARER_TOKEN");
    if (!is_registry && token && *token)
        TRY(authorize(server, "Bearer ", token));
    request.home = is_registry ? home.text : server->place.text;
    bool may_retry = true;
    for (int logins = 0; may_retry; logins++) {
        request.authorization = server->authorization;
        TRY(http_send(&server->response, &server->client, &request));
        /* Another host that asks for credentials gets none. */
        if (server->response.code != 401 || !server->response.is_from_home || !is_registry ||
            logins == MAX_LOGINS)
            break;
        TRY(log_in(&may_retry, server));
    }
    return PFMT_OK;
}

pfmt_status remote_demand(remote_server *server, http_request request, const char *action)
{
    TRY(remote_send(server, request));
    return server->response.code / 100 == 2 ? PFMT_OK
                                            : http_fail(&server->client, &server->response, action);
}

void remote_close(remote_server *server)
{
    free(server->authorization);
    server->authorization = NULL;
    credentials_release(&server->user);
    http_response_release(&server->response);
    http_client_close(&server->client);
}
