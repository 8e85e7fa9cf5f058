#include "remote/s3/bucket.h"

#include "model/formats/base/word_list.h"
#include "remote/s3/answers.h"
#include "remote/s3/credentials.h"
#include "remote/s3/endpoint.h"
#include "remote/s3/xml.h"

#define BUCKET_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_"

/* Stores differ in what they call keys that have expired. */
#define STALE_KEY_CODES                                                                  \
    "ExpiredToken ExpiredTokenException InvalidAccessKeyId InvalidToken InvalidTokenId " \
    "TokenRefreshRequired "
#define WRONG_KEY_CODES STALE_KEY_CODES "SignatureDoesNotMatch "

static pfmt_status use_keys(bool *are_new, pfmt_bucket *bucket, pfmt_error *error)
{
    pfmt_http_site *site = &bucket->site;
    pfmt_aws_keys keys;
    pfmt_status status = pfmt_aws_find_keys(&keys, &bucket->profile, &site->settings, error);
    *are_new =
        status == PFMT_OK && keys.authorization &&
        (!pfmt_same_text(keys.authorization, site->authorization) ||
         (keys.session_header && !pfmt_same_text(keys.session_header, site->session_header)));
    if (*are_new) {
        status = pfmt_http_site_authorize(site, "", keys.authorization, error);
        pfmt_secret_free(site->session_header);
        site->session_header = keys.session_header;
        keys.session_header = NULL;
    }
    pfmt_aws_keys_release(&keys);
    return status;
}

/* Keys that were lent can expire during a long transfer, and their source then gives new ones. */
static pfmt_status renew(bool *may_retry, pfmt_http_connection *connection)
{
    const pfmt_aws_fault fault = pfmt_aws_fault_of(&connection->response);
    bool are_new = false;
    if (pfmt_word_list_has(STALE_KEY_CODES, fault.code))
        PFMT_TRY(use_keys(&are_new, (pfmt_bucket *)connection->site, &connection->error));
    /* After an expiry, botocore also tries the same keys again. */
    *may_retry = are_new || pfmt_starts_with(fault.code, "ExpiredToken");
    return PFMT_OK;
}

bool pfmt_bucket_lacks_rights(const pfmt_http_response *response)
{
    return response->code == 403 && !pfmt_word_list_has(WRONG_KEY_CODES "RequestTimeTooSkewed ",
                                                        pfmt_aws_fault_of(response).code);
}

/* S3 answers alike for a right that is missing, and for a bucket that wants payment. */
static const char *hint_for(const pfmt_http_connection *connection)
{
    const pfmt_http_response *response = &connection->response;
    const pfmt_aws_fault fault = pfmt_aws_fault_of(response);
    if (response->code == 404)
        return "check the bucket and the key";
    if (pfmt_aws_is_temporary(response))
        return "try again later, or ask whoever runs the server";
    if (strcmp(fault.code, "RequestTimeTooSkewed") == 0)
        return "set this machine's clock";
    if (pfmt_word_list_has(WRONG_KEY_CODES, fault.code))
        return "check that your AWS credentials are right for this store, and have not expired";
    if (response->code != 401 && response->code != 403)
        return NULL;
    return connection->site->authorization
               ? "check the name, and that your AWS credentials allow this; a requester-pays "
                 "bucket needs `aws s3 cp --request-payer requester`, since pfmt never agrees to "
                 "pay"
               : "no AWS credentials were found; " PFMT_AWS_HOW_TO_LOG_IN;
}

static void explain(pfmt_http_connection *connection)
{
    const char *hint = hint_for(connection);
    pfmt_aws_fault_tell(&connection->error, &connection->response);
    if (hint)
        snprintf(connection->error.hint, sizeof connection->error.hint, "%s", hint);
}

/* `region` is NULL for the user's own. */
static pfmt_status set_region(pfmt_remote *remote, const char *region, pfmt_error *error)
{
    pfmt_bucket *bucket = remote->state;
    pfmt_aws_endpoint endpoint;
    PFMT_TRY(pfmt_aws_bucket_endpoint(&endpoint, &remote->arena, &bucket->profile, bucket->name,
                                      region, error));
    bucket->region = endpoint.region;
    bucket->site.home = endpoint.url;
    bucket->site.aws_scope = endpoint.scope;
    bucket->site.settings.allows_plain |= endpoint.is_plain;
    return PFMT_OK;
}

pfmt_status pfmt_bucket_connect(pfmt_remote *remote, const char *rest)
{
    pfmt_bucket *bucket = remote->state;
    const size_t length = strspn(rest, BUCKET_LETTERS);
    bucket->key = rest + length + (rest[length] == '/');
    if (length == 0 || *rest == '.' || (rest[length] && rest[length] != '/') ||
        strlen(bucket->key) > PFMT_S3_MAX_KEY_SIZE)
        return pfmt_fail_hint(&remote->error, PFMT_ERR_USAGE, "write it as s3://BUCKET/KEY",
                              "this is no reference to an object or a prefix in S3");
    bucket->name = pfmt_arena_format(&remote->arena, "%.*s", (int)length, rest);
    if (!bucket->name)
        return pfmt_fail_memory(&remote->error);
    PFMT_TRY(pfmt_aws_profile_load(&bucket->profile, &remote->error));
    PFMT_TRY(pfmt_http_site_open(
        &bucket->site, remote, NULL,
        pfmt_aws_setting(bucket->profile.settings, "AWS_CA_BUNDLE", "ca_bundle")));
    bucket->site.log_in = renew;
    bucket->site.explain = explain;
    bucket->site.settings.is_temporary = pfmt_aws_is_temporary;
    PFMT_TRY(set_region(remote, NULL, &remote->error));
    return use_keys(&(bool){false}, bucket, &remote->error);
}

void pfmt_bucket_release(pfmt_remote *remote)
{
    pfmt_bucket *bucket = remote->state;
    pfmt_http_site_close(&bucket->site);
    pfmt_aws_profile_release(&bucket->profile);
    for (size_t index = 0; index < bucket->neighbour_count; index++)
        if (bucket->neighbours[index])
            free(bucket->neighbours[index]->parts->target);
    free(bucket->neighbours);
    pfmt_name_map_release(&bucket->indices);
}

const char *pfmt_bucket_url(pfmt_arena *arena, const pfmt_bucket *bucket, const char *key,
                            const char *query)
{
    const char *escaped = query ? pfmt_url_escape(arena, key, true) : NULL;
    return escaped ? pfmt_arena_format(arena, "%s/%s%s%s", bucket->site.home, escaped,
                                       *query ? "?" : "", query)
                   : NULL;
}

/* The request has no URL yet, since that depends on the region. */
static pfmt_status ask_in_region(pfmt_remote *remote, pfmt_http_connection *connection,
                                 pfmt_http_request request, const char *key, const char *query)
{
    pfmt_bucket *bucket = remote->state;
    for (int round = 0;; round++) {
        request.url = pfmt_bucket_url(&remote->arena, bucket, key, query);
        if (!request.url)
            return pfmt_fail_memory(&connection->error);
        PFMT_TRY(pfmt_http_ask(connection, request));
        if (round > 0 || connection->response.code < 300)
            return PFMT_OK;
        const pfmt_aws_fault fault = pfmt_aws_fault_of(&connection->response);
        const char *region = pfmt_http_header(&connection->client, "x-amz-bucket-region", 0);
        region = region ? region : fault.region;
        if (!*region || strcmp(region, bucket->region) == 0)
            return PFMT_OK;
        PFMT_TRY(set_region(remote, region, &connection->error));
    }
}

pfmt_status pfmt_bucket_ask_first(pfmt_remote *remote, pfmt_http_connection *connection,
                                  const char *method, const char *key, const char *query)
{
    return ask_in_region(remote, connection, (pfmt_http_request){method}, key, query);
}

static pfmt_status discard(void *user, const char *bytes, size_t size, bool *has_enough)
{
    (void)user, (void)bytes, (void)size;
    *has_enough = true;
    return PFMT_OK;
}

static bool is_refusal(const pfmt_http_response *response)
{
    return response->code == 400 || response->code == 403;
}

/*
 * The answer to a HEAD has no body, so missing rights look like expired keys or a wrong region. A
 * GET tells them apart, and mends the last two.
 */
pfmt_status pfmt_bucket_look(pfmt_remote *remote, pfmt_http_connection *connection, const char *key,
                             const char *action)
{
    const pfmt_http_response *response = &connection->response;
    const pfmt_http_request first_byte = {"GET", NULL, {"Range: bytes=0-0"}, .receive = discard};
    PFMT_TRY(pfmt_bucket_ask_first(remote, connection, "HEAD", key, ""));
    if (is_refusal(response)) {
        PFMT_TRY(ask_in_region(remote, connection, first_byte, key, ""));
        if (!is_refusal(response))
            PFMT_TRY(pfmt_bucket_ask_first(remote, connection, "HEAD", key, ""));
    }
    return response->code == 200 || response->code == 404 || pfmt_bucket_lacks_rights(response)
               ? PFMT_OK
               : pfmt_http_refuse(connection, action);
}

pfmt_status pfmt_bucket_answer(json_t **out, pfmt_http_connection *connection, const char *root,
                               const char *action)
{
    const pfmt_http_response *response = &connection->response;
    *out = response->code == 200 ? pfmt_xml_parse(response->text, response->size, root) : NULL;
    return *out ? PFMT_OK : pfmt_http_refuse(connection, action);
}
