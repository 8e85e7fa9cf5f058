#include "remote/http/site.h"

#include <unistd.h>

#define MAX_LOGINS 3

pfmt_status pfmt_http_site_open(pfmt_http_site *site, pfmt_remote *remote, const char *home,
                                const char *ca_file)
{
    *site = (pfmt_http_site){{remote, remote->options.plain_http}, home};
    return pfmt_http_trust_load(&site->settings.trust,
                                remote->options.ca_file ? remote->options.ca_file : ca_file,
                                &remote->error);
}

/*
 * After fork(), the parent still uses the idle connections. Even closing one would write to its
 * socket, so the child only forgets them.
 */
static void forget_inherited(pfmt_http_site *site)
{
    if (site->process != getpid())
        site->idle = NULL;
    site->process = getpid();
}

void pfmt_http_site_close(pfmt_http_site *site)
{
    forget_inherited(site);
    while (site->idle) {
        pfmt_http_connection *connection = site->idle;
        site->idle = connection->next_idle;
        pfmt_http_response_release(&connection->response);
        pfmt_http_client_close(&connection->client);
        free(connection);
    }
    pfmt_secret_free(site->authorization);
    pfmt_secret_free(site->session_header);
    pfmt_http_trust_release(&site->settings.trust);
}

pfmt_status pfmt_http_site_authorize(pfmt_http_site *site, const char *scheme, const char *value,
                                     pfmt_error *error)
{
    pfmt_secret_free(site->authorization);
    site->login_count++;
    if (asprintf(&site->authorization, "%s%s", scheme, value) >= 0)
        return PFMT_OK;
    site->authorization = NULL;
    return pfmt_fail_memory(error);
}

pfmt_status pfmt_http_connect(pfmt_http_connection **out, pfmt_http_site *site, pfmt_error *error)
{
    pfmt_lock_take(&site->lock);
    forget_inherited(site);
    pfmt_http_connection *connection = site->idle;
    if (connection)
        site->idle = connection->next_idle;
    pfmt_lock_give(&site->lock);
    *out = connection ? connection : calloc(1, sizeof *connection);
    if (!*out)
        return pfmt_fail_memory(error);
    (*out)->site = site;
    (*out)->client.settings = &site->settings;
    (*out)->client.error = &(*out)->error;
    pfmt_http_start_waiting(&(*out)->client);
    return PFMT_OK;
}

pfmt_status pfmt_http_disconnect(pfmt_http_connection *connection, pfmt_status status,
                                 pfmt_error *error)
{
    pfmt_http_site *site = connection->site;
    pfmt_error_pass_on(error, status, &connection->error);
    pfmt_lock_take(&site->lock);
    connection->next_idle = site->idle;
    site->idle = connection;
    pfmt_lock_give(&site->lock);
    return status;
}

static pfmt_status wait_for_login(pfmt_http_connection *connection)
{
    pfmt_http_site *site = connection->site;
    pfmt_lock_result result;
    PFMT_TRY(pfmt_job_wait_for(&result, site->settings.remote->job, &site->login_lock,
                               &connection->error));
    /* A login was cut off by fork(), and may have freed these. The server will ask for another. */
    if (result == PFMT_LOCK_TAKEN_OVER && site->is_logging_in)
        site->authorization = site->session_header = NULL;
    return PFMT_OK;
}

/* Another thread may replace the credentials at any time, so the request gets its own copies. */
static pfmt_status send_authorized(size_t *login_count, pfmt_http_connection *connection,
                                   pfmt_http_request request)
{
    pfmt_http_site *site = connection->site;
    PFMT_TRY(wait_for_login(connection));
    char *authorization = strdup(site->authorization ? site->authorization : "");
    char *session_header = strdup(site->session_header ? site->session_header : "");
    *login_count = site->login_count;
    pfmt_lock_give(&site->login_lock);

    request.home = site->home;
    request.authorization = authorization && *authorization ? authorization : NULL;
    request.session_header = session_header && *session_header ? session_header : NULL;
    request.aws_scope = site->aws_scope;
    request.is_secret |= site->aws_scope != NULL;
    const pfmt_status status =
        authorization && session_header
            ? pfmt_http_send(&connection->response, &connection->client, &request)
            : pfmt_fail_memory(&connection->error);
    pfmt_secret_free(session_header);
    pfmt_secret_free(authorization);
    return status;
}

pfmt_status pfmt_http_ask(pfmt_http_connection *connection, pfmt_http_request request)
{
    pfmt_http_site *site = connection->site;
    const pfmt_http_response *response = &connection->response;
    bool may_retry = true;
    for (int logins = 0; may_retry; logins++) {
        size_t login_count;
        PFMT_TRY(send_authorized(&login_count, connection, request));
        const bool is_turned_away = site->aws_scope ? response->code == 400 || response->code == 403
                                                    : response->code == 401;
        /* Another host that asks for credentials gets none. */
        if (!is_turned_away || !response->is_from_home || !site->log_in || logins == MAX_LOGINS)
            break;
        PFMT_TRY(wait_for_login(connection));
        site->is_logging_in = true;
        const pfmt_status status =
            login_count == site->login_count ? site->log_in(&may_retry, connection) : PFMT_OK;
        site->is_logging_in = false;
        pfmt_lock_give(&site->login_lock);
        PFMT_TRY(status);
    }
    return PFMT_OK;
}

pfmt_status pfmt_http_refuse(pfmt_http_connection *connection, const char *action)
{
    const pfmt_http_site *site = connection->site;
    const pfmt_status status = pfmt_http_fail(&connection->client, &connection->response, action);
    if (site->explain)
        site->explain(connection);
    return status;
}

pfmt_status pfmt_http_demand(pfmt_http_connection *connection, pfmt_http_request request,
                             const char *action)
{
    PFMT_TRY(pfmt_http_ask(connection, request));
    return connection->response.code / 100 == 2 ? PFMT_OK : pfmt_http_refuse(connection, action);
}

void pfmt_http_release(pfmt_remote *remote)
{
    pfmt_http_site_close(remote->state);
}

const char *pfmt_url_escape(pfmt_arena *arena, const char *text, bool keeps_slashes)
{
    char *escaped = curl_easy_escape(NULL, text, 0);
    char *copy = escaped ? pfmt_arena_copy(arena, escaped) : NULL;
    curl_free(escaped);
    for (char *slash = copy; keeps_slashes && slash && (slash = strstr(slash, "%2F"));) {
        *slash++ = '/';
        memmove(slash, slash + 2, strlen(slash + 2) + 1);
    }
    return copy;
}
