#include "remote/s3/bucket.h"

#include "core/base/environment.h"
#include "remote/http/site.h"
#include "remote/s3/xml.h"

#include <strings.h>

#define BUCKET_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_"
#define REGION_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"
#define DEFAULT_REGION "us-east-1"
#define MAX_KEY_SIZE 1024

static pfmt_status use_credentials(pfmt_bucket *bucket, pfmt_error *error)
{
    pfmt_http_site *site = &bucket->site;
    json_t *keys;
    char *id = NULL;
    pfmt_status status = pfmt_aws_credentials(&keys, &bucket->profile, error);
    const char *token = pfmt_json_text(keys, "SessionToken");
    pfmt_secret_free(site->session_header);
    site->session_header = NULL;
    if (status == PFMT_OK && keys && asprintf(&id, "%s:", pfmt_json_text(keys, "AccessKeyId")) < 0)
        status = pfmt_fail_memory(error);
    if (status == PFMT_OK && keys) {
        status = pfmt_http_site_authorize(site, id, pfmt_json_text(keys, "SecretAccessKey"), error);
        free(id);
    }
    if (status == PFMT_OK && token && *token &&
        asprintf(&site->session_header, "x-amz-security-token: %s", token) < 0) {
        site->session_header = NULL;
        status = pfmt_fail_memory(error);
    }
    json_decref(keys);
    return status;
}

/* Credentials from a process can expire during a long transfer, and it then gives new ones. */
static pfmt_status renew(bool *may_retry, pfmt_http_connection *connection)
{
    pfmt_bucket *bucket = (pfmt_bucket *)connection->site;
    const pfmt_http_response *response = &connection->response;
    json_t *answer = pfmt_xml_parse(response->text, response->size, "Error");
    const char *code = pfmt_xml_text(answer, "Code");
    *may_retry = pfmt_aws_setting(&bucket->profile, NULL, "credential_process") &&
                 (strcmp(code, "ExpiredToken") == 0 || strcmp(code, "InvalidAccessKeyId") == 0);
    json_decref(answer);
    return *may_retry ? use_credentials(bucket, &connection->error) : PFMT_OK;
}

/* Only the code and the message are shown, because the rest of an answer can quote the request. */
static void explain(pfmt_http_connection *connection)
{
    const pfmt_http_response *response = &connection->response;
    pfmt_error *error = &connection->error;
    json_t *answer = pfmt_xml_parse(response->text, response->size, "Error");
    const size_t used = strlen(error->message);
    if (answer)
        snprintf(error->message + used, sizeof error->message - used, ", %.60s: %.300s",
                 pfmt_xml_text(answer, "Code"), pfmt_xml_text(answer, "Message"));
    json_decref(answer);
    if (response->code == 401 || response->code == 403 || response->code == 404)
        snprintf(error->hint, sizeof error->hint, "%s",
                 response->code == 404 ? "check the bucket and the key"
                 : connection->site->authorization
                     ? "check the name, and that your AWS credentials allow this"
                     : "no AWS credentials were found; set AWS_PROFILE, or run: "
                       "eval \"$(aws configure export-credentials --format env)\"");
}

/* AWS's certificates do not cover a host with a bucket that has dots, so that goes in the path. */
static pfmt_status set_region(pfmt_bucket *bucket, pfmt_remote *remote, const char *region)
{
    const pfmt_aws_profile *profile = &bucket->profile;
    const char *endpoint = pfmt_environment("AWS_ENDPOINT_URL_S3");
    endpoint = endpoint ? endpoint : pfmt_aws_setting(profile, "AWS_ENDPOINT_URL", "endpoint_url");
    endpoint = endpoint ? endpoint : pfmt_aws_setting(profile, NULL, "s3.endpoint_url");
    const char *style = pfmt_aws_setting(profile, NULL, "s3.addressing_style");
    if (!*region || region[strspn(region, REGION_LETTERS)] ||
        (endpoint && !strstr(endpoint, "://")))
        return pfmt_fail_hint(&remote->error, PFMT_ERR_USAGE,
                              "check AWS_REGION and AWS_ENDPOINT_URL",
                              "the region or the endpoint is not valid");
    const bool is_in_host =
        style && strcmp(style, "auto") != 0
            ? strcmp(style, "virtual") == 0
            : !endpoint && !bucket->name[strcspn(bucket->name, "._ABCDEFGHIJKLMNOPQRSTUVWXYZ")];
    pfmt_arena *arena = &remote->arena;
    if (!endpoint)
        endpoint = pfmt_arena_format(arena, "https://s3.%s.amazonaws.com%s", region,
                                     strncmp(region, "cn-", 3) == 0 ? ".cn" : "");
    if (!endpoint)
        return pfmt_fail_memory(&remote->error);
    const char *host = strstr(endpoint, "://") + strlen("://");
    const int length = (int)(strlen(host) - pfmt_ends_with(host, "/"));
    const int scheme = (int)(host - endpoint);
    bucket->site.home =
        is_in_host
            ? pfmt_arena_format(arena, "%.*s%s.%.*s", scheme, endpoint, bucket->name, length, host)
            : pfmt_arena_format(arena, "%.*s%.*s/%s", scheme, endpoint, length, host, bucket->name);
    bucket->region = pfmt_arena_copy(arena, region);
    bucket->site.aws_scope = pfmt_arena_format(arena, "aws:amz:%s:s3", region);
    bucket->site.settings.allows_plain |= strncasecmp(endpoint, "http://", strlen("http://")) == 0;
    return bucket->site.home && bucket->region && bucket->site.aws_scope
               ? PFMT_OK
               : pfmt_fail_memory(&remote->error);
}

pfmt_status pfmt_bucket_connect(pfmt_remote *remote, const char *rest)
{
    pfmt_bucket *bucket = remote->state;
    const size_t length = strspn(rest, BUCKET_LETTERS);
    bucket->key = rest + length + (rest[length] == '/');
    if (length == 0 || *rest == '.' || (rest[length] && rest[length] != '/') ||
        strlen(bucket->key) > MAX_KEY_SIZE)
        return pfmt_fail_hint(&remote->error, PFMT_ERR_USAGE, "write it as s3://BUCKET/KEY",
                              "this is no reference to an object or a prefix in S3");
    bucket->name = pfmt_arena_format(&remote->arena, "%.*s", (int)length, rest);
    if (!bucket->name)
        return pfmt_fail_memory(&remote->error);
    PFMT_TRY(pfmt_aws_profile_load(&bucket->profile, &remote->error));
    PFMT_TRY(pfmt_http_site_open(&bucket->site, remote, NULL,
                                 pfmt_aws_setting(&bucket->profile, "AWS_CA_BUNDLE", "ca_bundle")));
    bucket->site.log_in = renew;
    bucket->site.explain = explain;
    const char *region = pfmt_environment("AWS_REGION");
    region = region ? region : pfmt_aws_setting(&bucket->profile, "AWS_DEFAULT_REGION", "region");
    PFMT_TRY(set_region(bucket, remote, region ? region : DEFAULT_REGION));
    return use_credentials(bucket, &remote->error);
}

void pfmt_bucket_release(pfmt_remote *remote)
{
    pfmt_bucket *bucket = remote->state;
    pfmt_http_site_close(&bucket->site);
    pfmt_aws_profile_release(&bucket->profile);
}

const char *pfmt_bucket_url(pfmt_arena *arena, const pfmt_bucket *bucket, const char *key,
                            const char *query)
{
    const char *escaped = query ? pfmt_url_escape(arena, key, true) : NULL;
    return escaped ? pfmt_arena_format(arena, "%s/%s%s%s", bucket->site.home, escaped,
                                       *query ? "?" : "", query)
                   : NULL;
}

pfmt_status pfmt_bucket_ask_first(pfmt_remote *remote, pfmt_http_connection *connection,
                                  const char *method, const char *key, const char *query)
{
    pfmt_bucket *bucket = remote->state;
    for (int round = 0;; round++) {
        const char *url = pfmt_bucket_url(&remote->arena, bucket, key, query);
        if (!url)
            return pfmt_fail_memory(&connection->error);
        PFMT_TRY(pfmt_http_ask(connection, (pfmt_http_request){method, url}));
        const char *region = pfmt_http_header(&connection->client, "x-amz-bucket-region", 0);
        if (round > 0 || connection->response.code < 300 || !region ||
            strcmp(region, bucket->region) == 0)
            return PFMT_OK;
        PFMT_TRY(pfmt_error_pass_on(&connection->error, set_region(bucket, remote, region),
                                    &remote->error));
    }
}

pfmt_status pfmt_bucket_answer(json_t **out, pfmt_http_connection *connection, const char *root,
                               const char *action)
{
    const pfmt_http_response *response = &connection->response;
    /* S3 can answer 200, and then fail. */
    *out = response->code == 200 ? pfmt_xml_parse(response->text, response->size, root) : NULL;
    return *out ? PFMT_OK : pfmt_http_refuse(connection, action);
}
