#include "remote/s3/profile.h"

#include "core/base/environment.h"
#include "core/base/text.h"
#include "model/formats/syntax/config_parser.h"
#include "remote/base/process.h"
#include "remote/base/transport.h"

#include <ctype.h>
#include <limits.h>
#include <sodium.h>
#include <stdio.h>
#include <unistd.h>

#define MAX_FILE_SIZE (4 * PFMT_MIB)
#define MAX_ANSWER_SIZE 65536
#define MAX_WORDS 64

/*
 * Splits a command in place as Python's shlex does, and so as AWS's tools do. popt would drop an
 * empty argument and keep a doubled backslash, and wordexp would expand variables and patterns.
 */
static size_t split_words(const char *words[MAX_WORDS + 1], char *command)
{
    size_t count = 0;
    for (char *at = command; count < MAX_WORDS && *(at += strspn(at, " \t\n"));) {
        char *end = at, quote = '\0';
        words[count++] = at;
        for (; *at && (quote || !strchr(" \t\n", *at)); at++) {
            if (quote ? *at == quote : *at == '"' || *at == '\'')
                quote = (char)(quote ? '\0' : *at);
            else if (*at == '\\' && at[1] && (!quote || (quote == '"' && strchr("\"\\", at[1]))))
                *end++ = *++at;
            else
                *end++ = *at;
        }
        at += *at != '\0';
        *end = '\0';
    }
    words[count] = NULL;
    return count;
}

/* A section is "[NAME]" in the credentials, and "[profile NAME]" or "[default]" in the config. */
static bool is_section_of(const char *section, const char *profile, bool is_config)
{
    char line[PATH_MAX];
    const char *words[MAX_WORDS + 1];
    snprintf(line, sizeof line, "%s", section);
    const size_t count = split_words(words, line);
    if (is_config && count == 2 && strcmp(words[0], "profile") == 0)
        return strcmp(words[1], profile) == 0;
    return (!is_config || strcmp(profile, "default") == 0) &&
           strcmp(count == 1 ? words[0] : section, profile) == 0;
}

static pfmt_status add_settings(json_t *settings, const char *prefix, json_t *section,
                                pfmt_error *error)
{
    const char *key;
    json_t *value;
    json_object_foreach (section, key, value) {
        char name[128];
        snprintf(name, sizeof name, "%s%s", prefix, key);
        for (char *letter = name; *letter; letter++)
            *letter = (char)tolower((unsigned char)*letter);
        if (strncmp(name, "aws_", 4) == 0 && strchr(json_string_value(value), '\n'))
            return pfmt_fail_hint(error, PFMT_ERR_USAGE, "remove the spaces before that line",
                                  "an indented line continues the value of %s", name);
        if (json_string_length(value) > 0 && json_object_set_nocheck(settings, name, value) != 0)
            return pfmt_fail_memory(error);
    }
    return PFMT_OK;
}

/* The indented lines below `s3 =` are settings too, with names such as "s3.endpoint_url". */
static pfmt_status add_s3_settings(json_t *settings, pfmt_error *error)
{
    const char *lines = pfmt_json_text(settings, "s3");
    char *text;
    json_t *nested;
    if (asprintf(&text, "[s3]\n%s", lines ? lines : "") < 0)
        return pfmt_fail_memory(error);
    pfmt_status status = pfmt_config_parser_read(&nested, pfmt_bytes_of(text), error);
    if (status == PFMT_OK)
        status = add_settings(settings, "s3.", json_object_get(nested, "s3"), error);
    json_decref(nested);
    free(text);
    return status;
}

static pfmt_status read_settings(pfmt_aws_profile *profile, pfmt_bytes text, bool is_config,
                                 pfmt_error *error)
{
    const char *name;
    json_t *sections, *section, *found = NULL;
    PFMT_TRY(pfmt_config_parser_read(&sections, text, error));
    json_object_foreach (sections, name, section)
        if (is_section_of(name, profile->name, is_config))
            found = section;
    profile->exists |= found != NULL;
    const pfmt_status status = add_settings(profile->settings, "", found, error);
    json_decref(sections);
    return status;
}

static pfmt_status read_file(pfmt_aws_profile *profile, const char *variable, const char *name,
                             pfmt_error *error)
{
    const char *given = pfmt_environment(variable), *home = pfmt_environment("HOME");
    char path[PATH_MAX];
    if (given && given[0] == '~' && given[1] == '/')
        snprintf(path, sizeof path, "%s%s", home ? home : "", given + 1);
    else if (given)
        snprintf(path, sizeof path, "%s", given);
    else
        snprintf(path, sizeof path, "%s/.aws/%s", home ? home : "", name);
    if (access(path, F_OK) != 0)
        return PFMT_OK;
    void *bytes;
    pfmt_bytes text;
    pfmt_status status = pfmt_text_read(&bytes, &text, path, MAX_FILE_SIZE, error);
    if (status == PFMT_OK)
        status = read_settings(profile, text, strcmp(name, "config") == 0, error);
    free(bytes);
    return pfmt_error_locate(error, status, path);
}

pfmt_status pfmt_aws_profile_load(pfmt_aws_profile *profile, pfmt_error *error)
{
    const char *named = pfmt_environment("AWS_PROFILE");
    named = named ? named : pfmt_environment("AWS_DEFAULT_PROFILE");
    *profile = (pfmt_aws_profile){named ? named : "default", json_object()};
    if (!profile->settings)
        return pfmt_fail_memory(error);
    PFMT_TRY(read_file(profile, "AWS_CONFIG_FILE", "config", error));
    PFMT_TRY(read_file(profile, "AWS_SHARED_CREDENTIALS_FILE", "credentials", error));
    if (named && !profile->exists && strcmp(named, "default") != 0)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "check AWS_PROFILE",
                              "there is no AWS profile \"%.200s\"", named);
    return add_s3_settings(profile->settings, error);
}

void pfmt_aws_profile_release(pfmt_aws_profile *profile)
{
    json_decref(profile->settings);
    *profile = (pfmt_aws_profile){0};
}

const char *pfmt_aws_setting(const pfmt_aws_profile *profile, const char *variable,
                             const char *name)
{
    const char *value = variable ? pfmt_environment(variable) : NULL;
    return value ? value : pfmt_json_text(profile->settings, name);
}

static pfmt_status run_process(json_t **out, const char *command, pfmt_error *error)
{
    char line[4 * PATH_MAX], answer[MAX_ANSWER_SIZE];
    const char *words[MAX_WORDS + 1];
    int code;
    snprintf(line, sizeof line, "%s", command);
    split_words(words, line);
    PFMT_TRY(pfmt_process_run(&code, &(pfmt_process){words, NULL, answer, sizeof answer}, error));
    *out = code == 0 ? json_loads(answer, 0, NULL) : NULL;
    sodium_memzero(answer, sizeof answer);
    if (json_is_string(json_object_get(*out, "AccessKeyId")) &&
        json_is_string(json_object_get(*out, "SecretAccessKey")))
        return PFMT_OK;
    return pfmt_fail_in(error, PFMT_ERR_IO, words[0], "check the profile's credential_process",
                        "it gave no credentials (exit code %d)", code);
}

static pfmt_status pack_keys(json_t **out, const char *id, const char *secret, const char *token,
                             pfmt_error *error)
{
    *out = json_pack("{s:s, s:s, s:s*}", "AccessKeyId", id, "SecretAccessKey", secret,
                     "SessionToken", token);
    return *out ? PFMT_OK
                : pfmt_fail_hint(error, PFMT_ERR_USAGE, "set both the key's id and its secret",
                                 "the AWS credentials are incomplete");
}

pfmt_status pfmt_aws_credentials(json_t **out, const pfmt_aws_profile *profile, pfmt_error *error)
{
    const char *id = pfmt_environment("AWS_ACCESS_KEY_ID");
    const char *command = pfmt_aws_setting(profile, NULL, "credential_process");
    *out = NULL;
    if (id)
        return pack_keys(out, id, pfmt_environment("AWS_SECRET_ACCESS_KEY"),
                         pfmt_environment("AWS_SESSION_TOKEN"), error);
    if (pfmt_aws_setting(profile, "AWS_WEB_IDENTITY_TOKEN_FILE", "role_arn") == NULL || command) {
        id = pfmt_aws_setting(profile, NULL, "aws_access_key_id");
        if (id)
            return pack_keys(out, id, pfmt_aws_setting(profile, NULL, "aws_secret_access_key"),
                             pfmt_aws_setting(profile, NULL, "aws_session_token"), error);
        if (command)
            return run_process(out, command, error);
        if (!pfmt_aws_setting(profile, NULL, "sso_role_name"))
            return PFMT_OK;
    }
    return pfmt_fail_hint(
        error, PFMT_ERR_USAGE,
        "first run: eval \"$(aws configure export-credentials --format env)\"",
        "the AWS profile \"%.200s\" takes on a role, which pfmt leaves to the AWS CLI",
        profile->name);
}
