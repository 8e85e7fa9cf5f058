#include "remote/http/client.h"

#include "core/base/clock.h"
#include "core/base/json.h"
#include "remote/http/aws_signature.h"

#include <pfmt/pfmt.h>

#include <math.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <strings.h>

#if !CURL_AT_LEAST_VERSION(7, 88, 0)
#pragma message "This libcurl is older than 7.88, so pfmt will reach only public S3 buckets."
#endif

#define MAX_TEXT_SIZE ((size_t)4 << 20)
#define MAX_REDIRECTS 10
#define CONNECT_SECONDS 30L
#define TICK_MILLISECONDS 100
#define LONG_BODY_SIZE PFMT_MIB
#define EMPTY_SHA256 "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"

/* A server can be silent for minutes while it moves a large upload into place. */
#define STORED_BYTES_PER_SECOND (4.0 * PFMT_MIB)
#define MAX_STORING_SECONDS 240

/* The system would take megabytes at once, and then a slow upload would look like a stalled one. */
#define MAX_UNSENT_SIZE (128 << 10)

/* Ctrl-C must end a command within a second. */
#define TIDYING_SECONDS 0.7

typedef struct {
    pfmt_http_client *client;
    const pfmt_http_request *request;
    pfmt_http_response *response;
    uint64_t sent;     /* to libcurl */
    uint64_t uploaded; /* by libcurl */
    double heard_at;
    bool has_enough;
    pfmt_status status; /* of a callback */
} exchange;

long pfmt_http_code(const pfmt_http_client *client)
{
    long code = 0;
    curl_easy_getinfo(client->curl, CURLINFO_RESPONSE_CODE, &code);
    return code;
}

const char *pfmt_http_header(const pfmt_http_client *client, const char *name, size_t index)
{
    return pfmt_http_headers_find(&client->headers, name, index);
}

const char *pfmt_http_url(const pfmt_http_client *client)
{
    char *url = NULL;
    curl_easy_getinfo(client->curl, CURLINFO_EFFECTIVE_URL, &url);
    return url;
}

char *pfmt_http_location(const pfmt_http_client *client)
{
    const char *location = pfmt_http_header(client, "Location", 0), *base = pfmt_http_url(client);
    char *whole = NULL;
    CURLU *url = curl_url();
    if (url && location && base && curl_url_set(url, CURLUPART_URL, base, 0) == CURLUE_OK &&
        curl_url_set(url, CURLUPART_URL, location, 0) == CURLUE_OK)
        curl_url_get(url, CURLUPART_URL, &whole, 0);
    curl_url_cleanup(url);
    return whole;
}

static bool have_one_origin(const char *first, const char *second)
{
    static const CURLUPart parts[] = {CURLUPART_SCHEME, CURLUPART_HOST, CURLUPART_PORT};
    CURLU *urls[] = {curl_url(), curl_url()};
    bool is_same = urls[0] && urls[1] && !curl_url_set(urls[0], CURLUPART_URL, first, 0) &&
                   !curl_url_set(urls[1], CURLUPART_URL, second, 0);
    for (size_t index = 0; is_same && index < PFMT_COUNT_OF(parts); index++) {
        char *left = NULL, *right = NULL;
        is_same = !curl_url_get(urls[0], parts[index], &left, CURLU_DEFAULT_PORT) &&
                  !curl_url_get(urls[1], parts[index], &right, CURLU_DEFAULT_PORT) &&
                  strcasecmp(left, right) == 0;
        curl_free(right);
        curl_free(left);
    }
    curl_url_cleanup(urls[1]);
    curl_url_cleanup(urls[0]);
    return is_same;
}

static pfmt_status keep_text(exchange *self, const char *bytes, size_t size)
{
    pfmt_http_response *response = self->response;
    const bool is_success = pfmt_http_code(self->client) / 100 == 2;
    if (response->size + size > MAX_TEXT_SIZE && is_success)
        return pfmt_fail_hint(self->client->error, PFMT_ERR_LIMIT, "check the reference",
                              "the server's answer is larger than 4 MiB");
    /* Of an error or a redirect, the code and the headers tell enough. */
    self->has_enough = response->size + size > MAX_TEXT_SIZE;
    if (self->has_enough)
        return PFMT_OK;
    if (is_success)
        pfmt_http_note_moved(self->client, (pfmt_extent){response->size, size});
    char *text = realloc(response->text, response->size + size + 1);
    if (!text)
        return pfmt_fail_memory(self->client->error);
    *(char *)mempcpy(text + response->size, bytes, size) = '\0';
    response->text = text;
    response->size += size;
    return PFMT_OK;
}

static size_t on_header(char *line, size_t width, size_t count, void *user)
{
    exchange *self = user;
    if (pfmt_http_headers_add(&self->client->headers, line, width * count))
        return width * count;
    self->status = pfmt_fail_hint(self->client->error, PFMT_ERR_LIMIT, "check the reference",
                                  "the server's headers are too large");
    return 0;
}

static size_t on_bytes(char *bytes, size_t width, size_t count, void *user)
{
    exchange *self = user;
    const pfmt_http_request *request = self->request;
    self->heard_at = pfmt_clock_now();
    self->status = request->receive && pfmt_http_code(self->client) / 100 == 2
                       ? request->receive(request->user, bytes, width * count, &self->has_enough)
                       : keep_text(self, bytes, width * count);
    return self->status == PFMT_OK && !self->has_enough ? width * count : 0;
}

static size_t on_room(char *bytes, size_t width, size_t count, void *user)
{
    exchange *self = user;
    const pfmt_http_request *request = self->request;
    const uint64_t offset = request->offset + self->sent, left = request->size - self->sent;
    const size_t size = left < width * count ? left : width * count;
    if (size > 0)
        self->status =
            pfmt_blob_read(request->body, (pfmt_extent){offset, size}, bytes, self->client->error);
    if (size > 0 && self->status == PFMT_OK && !request->body->text) {
        pfmt_remote *remote = self->client->settings->remote;
        remote->sent_size += size;
        self->status = pfmt_job_advance(remote->job, size, self->client->error);
    }
    self->sent += size;
    return self->status == PFMT_OK ? size : CURL_READFUNC_ABORT;
}

/* libcurl sends a request again where a connection that it kept turns out to be closed. */
static int on_seek(void *user, curl_off_t offset, int origin)
{
    ((exchange *)user)->sent = (uint64_t)offset;
    return origin == SEEK_SET ? CURL_SEEKFUNC_OK : CURL_SEEKFUNC_CANTSEEK;
}

static int on_socket(void *user, curl_socket_t socket, curlsocktype purpose)
{
    (void)user, (void)purpose;
    setsockopt(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &(int){MAX_UNSENT_SIZE}, sizeof(int));
    return CURL_SOCKOPT_OK;
}

static bool sends(const pfmt_http_request *request)
{
    return *request->method == 'P'; /* POST, PUT and PATCH */
}

static bool only_reads(const pfmt_http_request *request)
{
    return strcmp(request->method, "GET") == 0 || strcmp(request->method, "HEAD") == 0;
}

static void note_upload(exchange *self)
{
    pfmt_http_client *client = self->client;
    curl_off_t count = 0;
    curl_easy_getinfo(client->curl, CURLINFO_SIZE_UPLOAD_T, &count);
    const uint64_t uploaded = (uint64_t)count;
    if (uploaded > self->uploaded)
        pfmt_http_note_moved(client, (pfmt_extent){self->request->offset + self->uploaded,
                                                   uploaded - self->uploaded});
    self->uploaded = uploaded;
    const double stored = (double)client->settings->remote->sent_size;
    if (uploaded == self->request->size)
        client->wait.grace = fmin(stored / STORED_BYTES_PER_SECOND, MAX_STORING_SECONDS);
}

/*
 * A connection can die in silence, as when a router forgets it, and then a new one helps. But a
 * server that is slow to answer on a new connection gets all the time that there is.
 */
static bool seems_dead(const exchange *self)
{
    const pfmt_http_client *client = self->client;
    const pfmt_patience *patience = client->wait.patience;
    if (!patience->allows_retries || !only_reads(self->request) ||
        pfmt_clock_now() - self->heard_at < patience->limit / 3 ||
        client->wait.waited < patience->limit / 3 ||
        pfmt_wait_seconds_left(&client->wait) < patience->limit / 2)
        return false;
    long new_count = 0;
    curl_off_t request_time = 0;
    curl_easy_getinfo(client->curl, CURLINFO_NUM_CONNECTS, &new_count);
    curl_easy_getinfo(client->curl, CURLINFO_PRETRANSFER_TIME_T, &request_time);
    return pfmt_http_code(client) != 0 || (new_count == 0 && request_time > 0);
}

/* curl_easy_perform would take a second to notice that a waiting job is cancelled. */
static CURLcode perform(exchange *self)
{
    pfmt_http_client *client = self->client;
    int count = 1;
    bool is_dead = false;
    CURLMcode code = curl_multi_add_handle(client->multi, client->curl);
    while (code == CURLM_OK && count > 0 && self->status == PFMT_OK && !is_dead) {
        code = curl_multi_poll(client->multi, NULL, 0, TICK_MILLISECONDS, NULL);
        self->status = pfmt_http_look(client);
        if (code == CURLM_OK && self->status == PFMT_OK)
            code = curl_multi_perform(client->multi, &count);
        if (sends(self->request))
            note_upload(self);
        is_dead = seems_dead(self);
    }
    const CURLMsg *end = curl_multi_info_read(client->multi, &count);
    const CURLcode result = end       ? end->data.result
                            : is_dead ? CURLE_OPERATION_TIMEDOUT
                                      : CURLE_OUT_OF_MEMORY;
    curl_multi_remove_handle(client->multi, client->curl);
    return result;
}

static bool set_aws_key(CURL *curl, const pfmt_http_request *request)
{
#if CURL_AT_LEAST_VERSION(7, 75, 0)
    return curl_easy_setopt(curl, CURLOPT_AWS_SIGV4, request->aws_scope) == CURLE_OK &&
           curl_easy_setopt(curl, CURLOPT_USERPWD, request->authorization) == CURLE_OK;
#else
    (void)curl, (void)request;
    return false;
#endif
}

/* Earlier versions of libcurl sign a request in a way that S3 refuses, or not at all. */
static pfmt_status check_can_sign(pfmt_error *error)
{
    const curl_version_info_data *library = curl_version_info(CURLVERSION_NOW);
    if (CURL_AT_LEAST_VERSION(7, 75, 0) && library->version_num >= CURL_VERSION_BITS(7, 88, 0))
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED,
                          "use a presigned https URL, or build pfmt with a newer libcurl",
                          "logging in to S3 needs libcurl 7.88, and this is %s", library->version);
}

static bool is_for_signing(const exchange *self)
{
    return self->request->aws_scope && self->request->authorization && self->response->is_from_home;
}

static bool configure(exchange *self, const char *url, const struct curl_slist *headers,
                      char *problem)
{
    const pfmt_http_request *request = self->request;
    const bool signs = is_for_signing(self) && !pfmt_aws_is_copy(request);
    CURL *curl = self->client->curl;
    curl_easy_reset(curl);
#if CURL_AT_LEAST_VERSION(7, 87, 0)
    curl_easy_setopt(curl, CURLOPT_QUICK_EXIT, 1L); /* or Ctrl-C would wait for a name server */
#endif
#define SET(option, value) (curl_easy_setopt(curl, CURLOPT_##option, value) == CURLE_OK)
    return SET(URL, url) && SET(HTTPHEADER, headers) && SET(ERRORBUFFER, problem) &&
           SET(USERAGENT, "pfmt/" PFMT_VERSION) && SET(NOSIGNAL, 1L) &&
           SET(CONNECTTIMEOUT, CONNECT_SECONDS) && SET(SOCKOPTFUNCTION, on_socket) &&
           SET(BUFFERSIZE, 512L << 10) && SET(UPLOAD_BUFFERSIZE, 512L << 10) &&
           SET(WRITEFUNCTION, on_bytes) && SET(WRITEDATA, self) && SET(HEADERFUNCTION, on_header) &&
           SET(HEADERDATA, self) && SET(READFUNCTION, on_room) && SET(READDATA, self) &&
           SET(SEEKFUNCTION, on_seek) && SET(SEEKDATA, self) &&
           (!sends(request) ||
            (SET(UPLOAD, 1L) && SET(INFILESIZE_LARGE, (curl_off_t)request->size))) &&
           (strcmp(request->method, "HEAD") == 0 ? SET(NOBODY, 1L)
                                                 : SET(CUSTOMREQUEST, request->method)) &&
           /* libcurl signs the headers that it is given, but not this one, which proxies rewrite.
            */
           SET(ACCEPT_ENCODING, "identity") && SET(HTTP_CONTENT_DECODING, 0L) &&
           (!self->client->settings->avoids_proxy || SET(NOPROXY, "*")) &&
           SET(PATH_AS_IS, (long)(request->aws_scope != NULL)) &&
           (!signs || set_aws_key(curl, request)) &&
           pfmt_http_trust_apply(&self->client->settings->trust, curl);
#undef SET
}

/* A value that a server or a file gave must not start a header of its own. */
static bool add_header(struct curl_slist **headers, const char *start, const char *rest)
{
    char *line;
    if (!rest)
        return true;
    if (asprintf(&line, "%s%.*s", start, (int)strcspn(rest, "\r\n"), rest) < 0)
        return false;
    struct curl_slist *longer = curl_slist_append(*headers, line);
    free(line);
    *headers = longer ? longer : *headers;
    return longer != NULL;
}

static bool add_credentials(struct curl_slist **headers, const pfmt_http_request *request)
{
    if (!request->aws_scope)
        return add_header(headers, "Authorization: ", request->authorization);
    return add_header(headers, "", request->session_header) &&
           add_header(headers, "x-amz-content-sha256: ",
                      request->body ? strchr(request->body->digest.text, ':') + 1 : EMPTY_SHA256);
}

static pfmt_status fail_transfer(const exchange *self, CURLcode result, const char *problem)
{
    self->response->was_cut =
        result == CURLE_COULDNT_CONNECT || result == CURLE_PARTIAL_FILE ||
        result == CURLE_GOT_NOTHING || result == CURLE_SEND_ERROR || result == CURLE_RECV_ERROR ||
        result == CURLE_OPERATION_TIMEDOUT || result == CURLE_HTTP2 ||
        result == CURLE_HTTP2_STREAM || result == CURLE_SSL_CONNECT_ERROR ||
        result == CURLE_COULDNT_RESOLVE_HOST || result == CURLE_COULDNT_RESOLVE_PROXY;
    return pfmt_fail_hint(
        self->client->error, PFMT_ERR_IO,
        result == CURLE_PEER_FAILED_VERIFICATION || result == CURLE_SSL_CACERT_BADFILE
            ? "name the server's certificate authority with --ca-file"
        : result == CURLE_SSL_CONNECT_ERROR && !self->client->settings->has_answered
            ? "if the server has no TLS, and the network is one that you trust, pass --plain-http"
            : "check the address, the network and any proxy, and try again",
        "%s", *problem ? problem : curl_easy_strerror(result));
}

static pfmt_status send_once(pfmt_http_response *response, pfmt_http_client *client,
                             const pfmt_http_request *request, const char *url)
{
    exchange self = {client, request, response, .heard_at = pfmt_clock_now()};
    struct curl_slist *headers = NULL;
    char problem[CURL_ERROR_SIZE] = "";
    pfmt_http_response_release(response);
    pfmt_http_headers_release(&client->headers);
    if (strncasecmp(url, "https://", strlen("https://")) != 0 &&
        (!client->settings->allows_plain || strncasecmp(url, "http://", strlen("http://")) != 0))
        return pfmt_fail_hint(client->error, PFMT_ERR_IO,
                              "on a network that you trust, --plain-http allows http",
                              "it leads to an address that is not https");
    response->is_from_home = have_one_origin(url, request->home ? request->home : request->url);
    bool is_ready = !response->is_from_home || add_credentials(&headers, request);
    for (size_t index = 0; index < PFMT_COUNT_OF(request->headers); index++)
        is_ready &= add_header(&headers, "", request->headers[index]);
    if (is_ready && is_for_signing(&self) && pfmt_aws_is_copy(request))
        is_ready = pfmt_aws_sign(&headers, request, EMPTY_SHA256);
    const CURLcode result =
        is_ready && configure(&self, url, headers, problem) ? perform(&self) : CURLE_OUT_OF_MEMORY;
    curl_easy_setopt(client->curl, CURLOPT_ERRORBUFFER, NULL);
    curl_slist_free_all(headers);
    response->code = pfmt_http_code(client);
    if (response->code != 0)
        client->settings->has_answered = true;
    if (self.status == PFMT_ERR_CANCELLED)
        client->settings->was_cancelled = true;
    PFMT_TRY(self.status);
    /* A server that refuses a request may hang up before it has read all of it. */
    return result == CURLE_OK || self.has_enough || response->code >= 400
               ? PFMT_OK
               : fail_transfer(&self, result, problem);
}

static pfmt_status follow(pfmt_http_response *response, pfmt_http_client *client,
                          const pfmt_http_request *request)
{
    pfmt_status status = send_once(response, client, request, request->url);
    for (int count = 0; status == PFMT_OK && !request->is_secret; count++) {
        const long code = response->code;
        char *next =
            code == 307 || code == 308 || (only_reads(request) && code >= 301 && code <= 303)
                ? pfmt_http_location(client)
                : NULL;
        if (!next)
            break;
        status = count < MAX_REDIRECTS
                     ? send_once(response, client, request, next)
                     : pfmt_fail_hint(client->error, PFMT_ERR_IO,
                                      "check the address, or ask whoever runs the server",
                                      "the server sends more than %d redirects", MAX_REDIRECTS);
        curl_free(next);
    }
    return status;
}

static bool is_temporary(const pfmt_http_client *client, const pfmt_http_response *response)
{
    return pfmt_http_is_temporary(response->code) ||
           (client->settings->is_temporary && client->settings->is_temporary(response));
}

static pfmt_status admit(pfmt_http_response *response, pfmt_http_client *client,
                         const pfmt_http_request *request)
{
    pfmt_patience *patience = &client->settings->remote->patience;
    const bool has_given_up = pfmt_patience_has_given_up(patience);
    pfmt_http_response_release(response);
    if (!client->wait.patience)
        pfmt_http_start_waiting(client);
    if (strcmp(request->method, "DELETE") != 0)
        return has_given_up ? pfmt_patience_fail(patience, client->error) : PFMT_OK;
    pfmt_http_start_waiting(client);
    if (has_given_up || client->settings->was_cancelled)
        client->wait.grace = TIDYING_SECONDS - patience->limit;
    return PFMT_OK;
}

static void note_outcome(pfmt_http_client *client, const pfmt_http_request *request,
                         const pfmt_http_response *response, pfmt_status status)
{
    const bool is_answered = status == PFMT_OK &&
                             (response->code / 100 == 2 || response->code == 404) &&
                             !is_temporary(client, response);
    if (request->size > 0)
        client->is_behind = response->was_cut;
    if (is_answered && !request->receive && !client->is_behind)
        pfmt_http_note_finished(client);
}

pfmt_status pfmt_http_send(pfmt_http_response *response, pfmt_http_client *client,
                           const pfmt_http_request *request)
{
    if (request->aws_scope && request->authorization)
        PFMT_TRY(check_can_sign(client->error));
    if ((!client->curl && (client->curl = curl_easy_init()) == NULL) ||
        (!client->multi && (client->multi = curl_multi_init()) == NULL))
        return pfmt_fail_memory(client->error);
    PFMT_TRY(admit(response, client, request));
    for (int attempt = 0;; attempt++) {
        const pfmt_status status = follow(response, client, request);
        note_outcome(client, request, response, status);
        const bool may_pass = status == PFMT_OK
                                  ? is_temporary(client, response) &&
                                        !(request->is_fragile && request->size > LONG_BODY_SIZE)
                                  : response->was_cut && !request->is_fragile;
        if (!may_pass || !pfmt_http_has_patience(client, attempt))
            return status;
        PFMT_TRY(pfmt_http_pause(client, attempt));
    }
}

void pfmt_http_response_release(pfmt_http_response *response)
{
    free(response->text);
    memset(response, 0, sizeof *response);
}

void pfmt_http_client_close(pfmt_http_client *client)
{
    curl_easy_cleanup(client->curl);
    curl_multi_cleanup(client->multi);
    client->curl = NULL;
    client->multi = NULL;
    pfmt_http_headers_release(&client->headers);
}

pfmt_status pfmt_http_fail(const pfmt_http_client *client, const pfmt_http_response *response,
                           const char *action)
{
    json_t *answer = response->text ? json_loadb(response->text, response->size, 0, NULL) : NULL;
    const json_t *first = json_array_get(json_object_get(answer, "errors"), 0),
                 *more = json_object_get(first, "detail");
    const char *cause = pfmt_json_text(first, "message");
    char *listed = json_object_size(more) || json_array_size(more)
                       ? pfmt_json_format(more, JSON_COMPACT)
                       : NULL;
    const char *detail = listed ? listed : json_string_value(more);
    const long code = response->code;
    pfmt_error_set(client->error, PFMT_ERR_IO,
                   code == 401 || code == 403
                       ? "check the name and your credentials, such as those of `docker login`"
                   : code == 404 ? "check the name, and the tag or the digest"
                   : pfmt_http_is_temporary(code)
                       ? "try again later, or ask whoever runs the server"
                       : "the server will refuse this again, so ask whoever runs it what it takes",
                   "cannot %s: the server answers %ld%s%.300s%s%.300s", action, code,
                   cause ? ", " : "", cause ? cause : "", detail ? ": " : "", detail ? detail : "");
    free(listed);
    json_decref(answer);
    return PFMT_ERR_IO;
}
