#include "remote/s3/credentials.h"

#include "core/base/environment.h"
#include "remote/base/process.h"
#include "remote/s3/words.h"

#include <sodium.h>

#define MAX_ANSWER_SIZE 65536
#define MAX_ROLES 16

/* Each source leaves the keys anonymous if it does not apply. This returns unless it did so. */
#define TRY_SOURCE(call)         \
    do {                         \
        PFMT_TRY(call);          \
        if (keys->authorization) \
            return PFMT_OK;      \
    } while (0)

static bool has(const json_t *settings, const char *name)
{
    return json_object_get(settings, name) != NULL;
}

static bool has_keys(const json_t *settings)
{
    return has(settings, "aws_access_key_id") || has(settings, "aws_secret_access_key");
}

static bool takes_role(const json_t *settings)
{
    return has(settings, "role_arn") && !has(settings, "web_identity_token_file");
}

static pfmt_status leave_to_cli(const pfmt_aws_search *search, const char *source)
{
    return pfmt_fail_hint(search->error, PFMT_ERR_USAGE,
                          "first run: eval \"$(aws configure export-credentials --format env)\"",
                          "your AWS credentials come from %s, which pfmt leaves to the AWS CLI",
                          source);
}

static pfmt_status fail_profile(const pfmt_aws_search *search, const char *name, const char *flaw)
{
    return pfmt_fail_hint(search->error, PFMT_ERR_USAGE,
                          "check the profile in ~/.aws/config and ~/.aws/credentials",
                          "the AWS profile \"%.200s\" %s", name, flaw);
}

static pfmt_status from_variables(pfmt_aws_keys *keys, const pfmt_aws_search *search)
{
    const char *id = pfmt_environment("AWS_ACCESS_KEY_ID"),
               *older = pfmt_environment("AWS_SECURITY_TOKEN");
    return id ? pfmt_aws_keys_set(keys, id, getenv("AWS_SECRET_ACCESS_KEY"),
                                  older ? older : getenv("AWS_SESSION_TOKEN"), "the environment",
                                  search->error)
              : PFMT_OK;
}

static pfmt_status from_settings(pfmt_aws_keys *keys, const pfmt_aws_search *search,
                                 const json_t *settings, const char *source)
{
    const char *id = pfmt_json_text(settings, "aws_access_key_id"),
               *older = pfmt_json_text(settings, "aws_security_token");
    return id ? pfmt_aws_keys_set(keys, id, pfmt_json_text(settings, "aws_secret_access_key"),
                                  older ? older : pfmt_json_text(settings, "aws_session_token"),
                                  source, search->error)
              : PFMT_OK;
}

static pfmt_status from_process(pfmt_aws_keys *keys, const pfmt_aws_search *search,
                                const char *name, const char *command)
{
    char answer[MAX_ANSWER_SIZE];
    pfmt_remote *remote = search->http->remote;
    pfmt_words words;
    int code;
    if (!pfmt_words_split(&words, command) || words.count == 0)
        return fail_profile(search, name, "has a credential_process that is no whole command");
    PFMT_TRY(pfmt_process_run(&code,
                              &(pfmt_process){words.list, NULL, answer, sizeof answer,
                                              .job = remote->job, &remote->patience},
                              search->error));
    json_t *given = code == 0 ? json_loads(answer, 0, NULL) : NULL;
    sodium_memzero(answer, sizeof answer);
    const pfmt_status status =
        json_number_value(json_object_get(given, "Version")) == 1
            ? pfmt_aws_keys_set(keys, pfmt_json_text(given, "AccessKeyId"),
                                pfmt_json_text(given, "SecretAccessKey"),
                                pfmt_json_text(given, "SessionToken"), "the credential_process",
                                search->error)
            : pfmt_fail_in(search->error, PFMT_ERR_IO, words.list[0],
                           "check the profile's credential_process",
                           "it gave no credentials with \"Version\": 1 (exit code %d)", code);
    json_decref(given);
    return status;
}

/* The variables do not count for a profile that is only the source of another. */
static pfmt_status from_web_identity(pfmt_aws_keys *keys, pfmt_aws_search *search,
                                     const json_t *settings, bool is_source)
{
    const pfmt_aws_role role = {
        pfmt_aws_setting(settings, is_source ? NULL : "AWS_ROLE_ARN", "role_arn"),
        pfmt_aws_setting(settings, is_source ? NULL : "AWS_ROLE_SESSION_NAME", "role_session_name"),
        .token_file = pfmt_aws_setting(settings, is_source ? NULL : "AWS_WEB_IDENTITY_TOKEN_FILE",
                                       "web_identity_token_file")};
    if (!role.token_file)
        return PFMT_OK;
    return role.arn ? pfmt_aws_keys_of_role(keys, search, &role, &(pfmt_aws_keys){0})
                    : pfmt_fail_hint(search->error, PFMT_ERR_USAGE,
                                     "set AWS_ROLE_ARN, or the profile's role_arn",
                                     "there is a web identity's token, but no role to take on");
}

static pfmt_status from_profile(pfmt_aws_keys *keys, pfmt_aws_search *search, const char *name,
                                bool is_source)
{
    const json_t *settings = json_object_get(search->profile->profiles, name);
    const char *command = pfmt_json_text(settings, "credential_process");
    TRY_SOURCE(from_web_identity(keys, search, settings, is_source));
    if (has(settings, "sso_role_name") || has(settings, "sso_account_id"))
        return leave_to_cli(search, "SSO");
    TRY_SOURCE(from_settings(keys, search, json_object_get(search->profile->credentials, name),
                             "the file of credentials"));
    if (has(settings, "login_session"))
        return leave_to_cli(search, "`aws login`");
    if (command)
        return from_process(keys, search, name, command);
    /* An id from one file does not go with a secret from the other. */
    if (has_keys(json_object_get(search->profile->credentials, name)))
        return fail_profile(search, name, "has a secret without an aws_access_key_id");
    return from_settings(keys, search, settings, "the config file");
}

static pfmt_status from_role(pfmt_aws_keys *keys, pfmt_aws_search *search, const char *name,
                             int depth);

/* Finds the keys with which a profile takes on its role. */
static pfmt_status from_source(pfmt_aws_keys *keys, pfmt_aws_search *search, const char *name,
                               int depth)
{
    const json_t *settings = json_object_get(search->profile->profiles, name);
    const char *other = pfmt_json_text(settings, "source_profile"),
               *kind = pfmt_json_text(settings, "credential_source");
    if (!other == !kind)
        return fail_profile(search, name, "needs either a source_profile or a credential_source");
    const json_t *source = other ? json_object_get(search->profile->profiles, other) : NULL;
    if (pfmt_same_text(kind, "Ec2InstanceMetadata"))
        return leave_to_cli(search, "an instance's metadata service");
    if (pfmt_same_text(kind, "Environment"))
        TRY_SOURCE(from_variables(keys, search));
    else if (pfmt_same_text(kind, "EcsContainer"))
        TRY_SOURCE(pfmt_aws_keys_of_container(keys, search));
    else if (source && takes_role(source) && !has_keys(source))
        TRY_SOURCE(from_role(keys, search, other, depth + 1));
    else if (source)
        TRY_SOURCE(from_profile(keys, search, other, true));
    return fail_profile(search, name, "takes on a role, but its source gives no credentials");
}

static pfmt_status from_role(pfmt_aws_keys *keys, pfmt_aws_search *search, const char *name,
                             int depth)
{
    const json_t *settings = json_object_get(search->profile->profiles, name);
    const pfmt_aws_role role = {pfmt_json_text(settings, "role_arn"),
                                pfmt_aws_setting(settings, NULL, "role_session_name"),
                                pfmt_aws_setting(settings, NULL, "external_id"),
                                pfmt_aws_setting(settings, NULL, "duration_seconds")};
    if (depth == MAX_ROLES)
        return fail_profile(search, name, "is in a chain of source profiles that does not end");
    if (has(settings, "mfa_serial"))
        return leave_to_cli(search, "a role that needs MFA");
    pfmt_aws_keys source = {0};
    pfmt_status status = from_source(&source, search, name, depth);
    if (status == PFMT_OK)
        status = pfmt_aws_keys_of_role(keys, search, &role, &source);
    pfmt_aws_keys_release(&source);
    return status;
}

/* The settings of boto 2, which gsutil still writes. */
static pfmt_status from_boto(pfmt_aws_keys *keys, const pfmt_aws_search *search, const char *path)
{
    json_t *sections;
    pfmt_status status = pfmt_aws_file_read(&sections, path, search->error);
    const json_t *settings = json_object_get(sections, "Credentials");
    if (status == PFMT_OK && has(settings, "aws_access_key_id"))
        status = pfmt_aws_keys_set(keys, pfmt_json_text(settings, "aws_access_key_id"),
                                   pfmt_json_text(settings, "aws_secret_access_key"), NULL, path,
                                   search->error);
    json_decref(sections);
    return status;
}

/* Whoever has set a part of a login does not mean to be anonymous. */
static pfmt_status check_means_anonymous(const pfmt_aws_search *search)
{
    const pfmt_aws_profile *profile = search->profile;
    if (pfmt_aws_setting(profile->settings, "AWS_EC2_METADATA_SERVICE_ENDPOINT",
                         "ec2_metadata_service_endpoint"))
        return leave_to_cli(search, "an instance's metadata service");
    if (pfmt_environment("AWS_SECRET_ACCESS_KEY") || pfmt_environment("AWS_SESSION_TOKEN"))
        return pfmt_fail_hint(search->error, PFMT_ERR_USAGE, "set AWS_ACCESS_KEY_ID",
                              "the AWS credentials from the environment are incomplete");
    if (profile->was_chosen || has_keys(profile->settings) ||
        has(profile->settings, "aws_session_token"))
        return fail_profile(search, profile->name,
                            "has no aws_access_key_id, and no other source of credentials");
    return PFMT_OK;
}

static pfmt_status find(pfmt_aws_keys *keys, pfmt_aws_search *search)
{
    const pfmt_aws_profile *profile = search->profile;
    const char *boto = getenv("BOTO_CONFIG");
    TRY_SOURCE(from_variables(keys, search));
    if (takes_role(profile->settings))
        return from_role(keys, search, profile->name, 0);
    TRY_SOURCE(from_profile(keys, search, profile->name, false));
    if (getenv("AWS_CREDENTIAL_FILE"))
        return leave_to_cli(search, "AWS_CREDENTIAL_FILE");
    TRY_SOURCE(from_boto(keys, search, boto ? boto : "/etc/boto.cfg"));
    TRY_SOURCE(boto ? PFMT_OK : from_boto(keys, search, "~/.boto"));
    TRY_SOURCE(pfmt_aws_keys_of_container(keys, search));
    return check_means_anonymous(search);
}

pfmt_status pfmt_aws_find_keys(pfmt_aws_keys *keys, const pfmt_aws_profile *profile,
                               const pfmt_http_settings *http, pfmt_error *error)
{
    pfmt_aws_search search = {profile, http, .error = error};
    *keys = (pfmt_aws_keys){0};
    const pfmt_status status = find(keys, &search);
    pfmt_arena_release(&search.arena);
    return status;
}
