#include "remote/s3/profile.h"

#include "core/base/environment.h"
#include "core/base/text.h"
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

static pfmt_bytes trim(pfmt_bytes text)
{
    for (; text.size > 0 && isspace(text.data[0]); text.size--)
        text.data++;
    while (text.size > 0 && isspace(text.data[text.size - 1]))
        text.size--;
    return text;
}

/* A section is "[NAME]" in the credentials, and "[profile NAME]" or "[default]" in the config. */
static bool is_section_of(pfmt_bytes line, const char *profile, bool is_config)
{
    const uint8_t *end = memchr(line.data, ']', line.size);
    pfmt_bytes name = trim((pfmt_bytes){line.data + 1, end ? (size_t)(end - line.data) - 1 : 0});
    if (is_config && pfmt_bytes_start_with(name, "profile"))
        name = trim((pfmt_bytes){name.data + strlen("profile"), name.size - strlen("profile")});
    else if (is_config && !pfmt_bytes_equal(name, "default"))
        return false;
    if (name.size >= 2 && strchr("\"'", name.data[0]) && name.data[name.size - 1] == name.data[0])
        name = (pfmt_bytes){name.data + 1, name.size - 2};
    return pfmt_bytes_equal(name, profile);
}

/* An indented line below a setting without a value belongs to it, as under `s3 =`. */
static pfmt_status read_settings(pfmt_aws_profile *profile, pfmt_bytes text, bool is_config,
                                 pfmt_error *error)
{
    bool is_inside = false;
    char group[64] = "";
    while (text.size > 0) {
        const uint8_t *start = text.data;
        const pfmt_bytes line = trim(pfmt_text_take_line(&text));
        const uint8_t *equals = line.size ? memchr(line.data, '=', line.size) : NULL;
        if (pfmt_bytes_start_with(line, "[")) {
            is_inside = is_section_of(line, profile->name, is_config);
            profile->exists |= is_inside;
        }
        if (!is_inside || !equals || strchr("#;[", line.data[0]))
            continue;
        const pfmt_bytes key = trim((pfmt_bytes){line.data, (size_t)(equals - line.data)});
        const pfmt_bytes value =
            trim((pfmt_bytes){equals + 1, line.size - (size_t)(equals + 1 - line.data)});
        char name[128];
        snprintf(name, sizeof name, "%s%.*s", line.data != start ? group : "",
                 (int)pfmt_min(key.size, 60), key.data);
        for (char *letter = name; *letter; letter++)
            *letter = (char)tolower((unsigned char)*letter);
        if (line.data == start)
            snprintf(group, sizeof group, "%.60s%s", value.size ? "" : name, value.size ? "" : ".");
        if (value.size > 0 && pfmt_is_text(value) && pfmt_is_text(pfmt_bytes_of(name)))
            PFMT_TRY(pfmt_json_set(profile->settings, name,
                                   json_stringn((const char *)value.data, value.size), error));
    }
    return PFMT_OK;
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
    PFMT_TRY(pfmt_text_read(&bytes, &text, path, MAX_FILE_SIZE, error));
    const pfmt_status status = read_settings(profile, text, strcmp(name, "config") == 0, error);
    free(bytes);
    return status;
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
    return PFMT_OK;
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
    return value ? value : json_string_value(json_object_get(profile->settings, name));
}

/* Splits a command in place as a shell would, with quotes and backslashes but no expansion. */
static void split_words(const char *words[MAX_WORDS + 1], char *command)
{
    size_t count = 0;
    for (char *at = command; count < MAX_WORDS && *(at += strspn(at, " \t"));) {
        char *end = at, quote = '\0';
        words[count++] = at;
        for (; *at && (quote || !strchr(" \t", *at)); at++) {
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
