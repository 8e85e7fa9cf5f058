#include "remote/s3/keys.h"

#include "core/base/environment.h"
#include "core/base/text.h"
#include "remote/http/site.h"
#include "remote/s3/answers.h"
#include "remote/s3/endpoint.h"
#include "remote/s3/xml.h"

#include <time.h>

#define MAX_TOKEN_SIZE PFMT_MIB

pfmt_status pfmt_aws_keys_set(pfmt_aws_keys *keys, const char *id, const char *secret,
                              const char *token, const char *source, pfmt_error *error)
{
    char *authorization, *session_header;
    if (!id || !*id || !secret || !*secret)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "both the key's id and its secret are needed",
                              "the AWS credentials from %s are incomplete", source);
    if (asprintf(&authorization, "%s:%s", id, secret) < 0)
        return pfmt_fail_memory(error);
    keys->authorization = authorization;
    if (!token || !*token)
        return PFMT_OK;
    if (asprintf(&session_header, "x-amz-security-token: %s", token) < 0)
        return pfmt_fail_memory(error);
    keys->session_header = session_header;
    return PFMT_OK;
}

void pfmt_aws_keys_release(pfmt_aws_keys *keys)
{
    pfmt_secret_free(keys->authorization);
    pfmt_secret_free(keys->session_header);
    *keys = (pfmt_aws_keys){0};
}

/* Kubernetes replaces a token before it expires, so the file is read for every request. */
static pfmt_status read_token(const char **token, pfmt_aws_search *search, const char *path)
{
    void *bytes;
    pfmt_bytes text;
    pfmt_status status = pfmt_text_read(&bytes, &text, path, MAX_TOKEN_SIZE, search->error);
    if (status == PFMT_OK) {
        const pfmt_bytes line = pfmt_text_take_line(&text);
        *token = pfmt_arena_format(&search->arena, "%.*s", (int)line.size, line.data);
        status = *token ? PFMT_OK : pfmt_fail_memory(search->error);
    }
    free(bytes);
    return pfmt_error_within(search->error, status, "the token for AWS");
}

/* Any answer but 200 is a failure. The caller releases the response even then. */
static pfmt_status ask(pfmt_http_response *response, pfmt_aws_search *search,
                       pfmt_http_settings *settings, const pfmt_http_request *request,
                       const char *service, const char *hint)
{
    pfmt_http_client client = {.settings = settings, .error = search->error};
    settings->remote = search->http->remote;
    settings->trust = search->http->trust;
    pfmt_status status = pfmt_http_send(response, &client, request);
    if (status == PFMT_OK && response->code != 200) {
        status = pfmt_fail_hint(search->error, PFMT_ERR_IO,
                                pfmt_http_is_temporary(response->code) ? "try again later" : hint,
                                "the server answers %ld", response->code);
        pfmt_aws_fault_tell(search->error, response);
    }
    pfmt_http_client_close(&client);
    if (status != PFMT_OK)
        pfmt_error_add_context(search->error, "cannot get AWS credentials from %s", service);
    return status;
}

/* Returns NULL if the form is NULL, or memory is short. A NULL value adds nothing. */
static const char *add_field(pfmt_arena *arena, const char *form, const char *name,
                             const char *value)
{
    if (!form || !value)
        return form;
    const char *escaped = pfmt_url_escape(arena, value, false);
    return escaped ? pfmt_arena_format(arena, "%s&%s=%s", form, name, escaped) : NULL;
}

static pfmt_status fill_form(pfmt_blob *body, pfmt_aws_search *search, const char *action,
                             const pfmt_aws_role *role)
{
    pfmt_arena *arena = &search->arena;
    const char *token = NULL;
    char own_name[32];
    snprintf(own_name, sizeof own_name, "pfmt-%lld", (long long)time(NULL));
    PFMT_TRY(role->token_file ? read_token(&token, search, role->token_file) : PFMT_OK);
    const char *form = add_field(arena, "Version=2011-06-15", "Action", action);
    form = add_field(arena, form, "RoleArn", role->arn);
    form = add_field(arena, form, "RoleSessionName",
                     role->session_name ? role->session_name : own_name);
    form = add_field(arena, form, "ExternalId", role->external_id);
    form = add_field(arena, form, "DurationSeconds", role->seconds);
    form = add_field(arena, form, "WebIdentityToken", token);
    return form ? pfmt_blob_of_text(body, form, search->error) : pfmt_fail_memory(search->error);
}

pfmt_status pfmt_aws_keys_of_role(pfmt_aws_keys *keys, pfmt_aws_search *search,
                                  const pfmt_aws_role *role, const pfmt_aws_keys *source)
{
    const char *action = role->token_file ? "AssumeRoleWithWebIdentity" : "AssumeRole";
    pfmt_aws_endpoint endpoint;
    pfmt_blob body;
    PFMT_TRY(pfmt_aws_sts_endpoint(&endpoint, &search->arena, search->profile, search->error));
    PFMT_TRY(fill_form(&body, search, action, role));
    /* An endpoint that has a path gets no slash after it. */
    const bool has_path = strchr(strstr(endpoint.url, "://") + strlen("://"), '/') != NULL;
    const pfmt_http_request request = {
        "POST",
        has_path ? endpoint.url : pfmt_arena_format(&search->arena, "%s/", endpoint.url),
        {"Content-Type: application/x-www-form-urlencoded; charset=utf-8"},
        .authorization = source->authorization,
        .body = &body,
        .size = body.size,
        .is_secret = true,
        .aws_scope = source->authorization ? endpoint.scope : NULL,
        .session_header = source->session_header};
    const char *result_name = pfmt_arena_format(&search->arena, "%sResult", action);
    if (!request.url || !result_name)
        return pfmt_fail_memory(search->error);

    pfmt_http_response response = {0};
    pfmt_status status =
        ask(&response, search,
            &(pfmt_http_settings){.allows_plain = endpoint.is_plain,
                                  .is_temporary = pfmt_aws_is_temporary},
            &request, "STS", "check the role's ARN, and that the role trusts your identity");
    json_t *answer = pfmt_xml_parse(response.text, response.size, NULL);
    const json_t *lent = pfmt_xml_child(pfmt_xml_child(answer, result_name), "Credentials");
    if (status == PFMT_OK)
        status = pfmt_aws_keys_set(keys, pfmt_xml_text(lent, "AccessKeyId"),
                                   pfmt_xml_text(lent, "SecretAccessKey"),
                                   pfmt_xml_text(lent, "SessionToken"), "STS", search->error);
    json_decref(answer);
    pfmt_http_response_release(&response);
    return status;
}

pfmt_status pfmt_aws_keys_of_container(pfmt_aws_keys *keys, pfmt_aws_search *search)
{
    static const char service[] = "the container's agent";
    const char *path = pfmt_environment("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE");
    pfmt_http_request request = {
        "GET", .authorization = pfmt_environment("AWS_CONTAINER_AUTHORIZATION_TOKEN"),
        .is_secret = true};
    PFMT_TRY(pfmt_aws_container_endpoint(&request.url, &search->arena, search->error));
    if (!request.url)
        return PFMT_OK;
    PFMT_TRY(path ? read_token(&request.authorization, search, path) : PFMT_OK);

    pfmt_http_response response = {0};
    pfmt_status status =
        ask(&response, search, &(pfmt_http_settings){.allows_plain = true, .avoids_proxy = true},
            &request, service, "check the role of the task or the pod");
    json_t *lent = response.text ? json_loadb(response.text, response.size, 0, NULL) : NULL;
    if (status == PFMT_OK)
        status = pfmt_aws_keys_set(keys, pfmt_json_text(lent, "AccessKeyId"),
                                   pfmt_json_text(lent, "SecretAccessKey"),
                                   pfmt_json_text(lent, "Token"), service, search->error);
    json_decref(lent);
    pfmt_http_response_release(&response);
    return status;
}
