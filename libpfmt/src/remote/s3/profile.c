#include "remote/s3/profile.h"

#include "core/base/text.h"
#include "model/formats/syntax/config_parser.h"
#include "remote/s3/words.h"

#include <ctype.h>
#include <limits.h>
#include <pwd.h>
#include <stdio.h>
#include <strings.h>
#include <unistd.h>

#define MAX_FILE_SIZE (4 * PFMT_MIB)
#define CORRECT_IT "correct the file; AWS's own tools refuse it too"

/* A service often runs without HOME. Python then asks the list of users. */
static void expand_home(char whole[PATH_MAX], const char *path)
{
    char buffer[4096];
    struct passwd entry, *user = NULL;
    const char *home = getenv("HOME");
    if (!home && getpwuid_r(getuid(), &entry, buffer, sizeof buffer, &user) == 0 && user)
        home = user->pw_dir;
    const bool is_at_home = home && pfmt_starts_with(path, "~/");
    snprintf(whole, PATH_MAX, "%s%s", is_at_home ? home : "", path + is_at_home);
}

bool pfmt_aws_file_exists(const char *path)
{
    char whole[PATH_MAX];
    expand_home(whole, path);
    return access(whole, F_OK) == 0;
}

/* These are lines of NAME = VALUE, and no INI: a colon does not end a name, and case counts. */
static pfmt_status add_nested(json_t *settings, const char *outer, const char *lines,
                              pfmt_error *error)
{
    for (const char *line = lines; *line++ == '\n'; line = strchrnul(line, '\n')) {
        char name[256];
        size_t length = strcspn(line, "=\n");
        if (line[length] != '=')
            return pfmt_fail_hint(error, PFMT_ERR_USAGE, CORRECT_IT,
                                  "an indented line below \"%s =\" is not NAME = VALUE", outer);
        const char *value = line + length + 1 + strspn(line + length + 1, " \t");
        while (length > 0 && isblank((unsigned char)line[length - 1]))
            length--;
        snprintf(name, sizeof name, "%s.%.*s", outer, (int)pfmt_min(length, 100), line);
        if (json_object_set_new_nocheck(settings, name,
                                        json_stringn_nocheck(value, strcspn(value, "\n"))) != 0)
            return pfmt_fail_memory(error);
    }
    return PFMT_OK;
}

/* Names have no case, and a section takes what it lacks from [DEFAULT]. */
static pfmt_status add_settings(json_t *settings, json_t *section, bool is_inherited,
                                pfmt_error *error)
{
    const char *key;
    json_t *value;
    json_object_foreach (section, key, value) {
        char name[128];
        snprintf(name, sizeof name, "%s", key);
        for (char *letter = name; *letter; letter++)
            *letter = (char)tolower((unsigned char)*letter);
        if (json_object_get(settings, name) && is_inherited)
            continue;
        if (json_object_get(settings, name))
            return pfmt_fail_hint(error, PFMT_ERR_USAGE, CORRECT_IT, "%s is set twice", name);
        if (json_object_set_nocheck(settings, name, value) != 0)
            return pfmt_fail_memory(error);
        PFMT_TRY(add_nested(settings, name, json_string_value(value), error));
    }
    return PFMT_OK;
}

static pfmt_status add_sections(json_t *sections, json_t *parsed, pfmt_error *error)
{
    const char *name;
    json_t *section, *inherited = json_object_get(parsed, "DEFAULT");
    json_object_foreach (parsed, name, section) {
        if (section == inherited)
            continue;
        json_t *settings = json_object();
        if (json_object_set_new_nocheck(sections, name, settings) != 0)
            return pfmt_fail_memory(error);
        PFMT_TRY(add_settings(settings, section, false, error));
        PFMT_TRY(add_settings(settings, inherited, true, error));
    }
    return PFMT_OK;
}

static pfmt_status parse(json_t *sections, pfmt_bytes text, pfmt_error *error)
{
    json_t *parsed;
    size_t bad_line;
    PFMT_TRY(pfmt_config_parser_read(&parsed, &bad_line, text, error));
    const pfmt_status status =
        bad_line ? pfmt_fail_hint(error, PFMT_ERR_USAGE, CORRECT_IT,
                                  "line %zu is neither a new [section] nor a new setting in one",
                                  bad_line)
                 : add_sections(sections, parsed, error);
    json_decref(parsed);
    return status;
}

pfmt_status pfmt_aws_file_read(json_t **out, const char *path, pfmt_error *error)
{
    char whole[PATH_MAX];
    void *bytes;
    pfmt_bytes text;
    if ((*out = json_object()) == NULL)
        return pfmt_fail_memory(error);
    expand_home(whole, path);
    if (access(whole, F_OK) != 0)
        return strchr(path, '$') || (*path == '~' && path[1] != '/')
                   ? pfmt_fail_in(error, PFMT_ERR_USAGE, path, "give the file's whole path",
                                  "pfmt expands no variable or user's name in the path of AWS's "
                                  "settings")
                   : PFMT_OK;
    pfmt_status status = pfmt_text_read(&bytes, &text, whole, MAX_FILE_SIZE, error);
    if (status == PFMT_OK)
        status = parse(*out, text, error);
    free(bytes);
    return pfmt_error_locate(error, status, whole);
}

/* The config has "[default]", "[profile NAME]" and "[services NAME]". */
static pfmt_status sort_config(pfmt_aws_profile *profile, json_t *config, pfmt_error *error)
{
    const char *title;
    json_t *settings;
    json_object_foreach (config, title, settings) {
        pfmt_words words;
        const bool is_default = strcmp(title, "default") == 0;
        json_t *kind = is_default || pfmt_starts_with(title, "profile") ? profile->profiles
                       : pfmt_starts_with(title, "services")            ? profile->services
                                                                        : NULL;
        if (kind && (is_default || (pfmt_words_split(&words, title) && words.count == 2)) &&
            json_object_set_nocheck(kind, is_default ? title : words.list[1], settings) != 0)
            return pfmt_fail_memory(error);
    }
    return PFMT_OK;
}

/* The file of credentials may hold any setting, and wins. Its `s3 =` replaces the whole block. */
static pfmt_status add_credentials(pfmt_aws_profile *profile, pfmt_error *error)
{
    const char *name, *key;
    json_t *added, *value;
    void *next;
    json_object_foreach (profile->credentials, name, added) {
        json_t *settings = json_object_get(profile->profiles, name);
        json_object_foreach_safe(json_object_get(added, "s3") ? settings : NULL, next, key,
                                 value) if (pfmt_starts_with(key, "s3."))
            json_object_del(settings, key);
        if (settings ? json_object_update(settings, added)
                     : json_object_set_nocheck(profile->profiles, name, added))
            return pfmt_fail_memory(error);
    }
    return PFMT_OK;
}

static pfmt_status read_files(pfmt_aws_profile *profile, pfmt_error *error)
{
    const char *config_path = getenv("AWS_CONFIG_FILE"),
               *credentials_path = getenv("AWS_SHARED_CREDENTIALS_FILE");
    json_t *config;
    pfmt_status status =
        pfmt_aws_file_read(&config, config_path ? config_path : "~/.aws/config", error);
    if (status == PFMT_OK)
        status = sort_config(profile, config, error);
    json_decref(config);
    PFMT_TRY(status);
    PFMT_TRY(pfmt_aws_file_read(&profile->credentials,
                                credentials_path ? credentials_path : "~/.aws/credentials", error));
    return add_credentials(profile, error);
}

/* A slip of the space bar makes a setting a part of the one above, where it would go unnoticed. */
static pfmt_status check_indents(const pfmt_aws_profile *profile, pfmt_error *error)
{
    const char *name;
    json_t *value;
    json_object_foreach ((json_t *)profile->settings, name, value) {
        const char *text = json_string_value(value);
        if (*text != '\n' && strchr(text, '\n') && strcmp(name, "credential_process") != 0)
            return pfmt_fail_hint(error, PFMT_ERR_USAGE, "remove the spaces before that line",
                                  "in the AWS profile \"%.200s\", an indented line continues the "
                                  "value of %s",
                                  profile->name, name);
    }
    return PFMT_OK;
}

pfmt_status pfmt_aws_profile_load(pfmt_aws_profile *profile, pfmt_error *error)
{
    const char *usual = getenv("AWS_PROFILE"), *older = getenv("AWS_DEFAULT_PROFILE");
    const char *chosen = usual ? usual : older;
    *profile = (pfmt_aws_profile){chosen ? chosen : "default", chosen != NULL,
                                  .profiles = json_object(), .services = json_object()};
    if (!profile->profiles || !profile->services)
        return pfmt_fail_memory(error);
    /* botocore prefers the one, and AWS's other tools the other. */
    if (usual && older && strcmp(usual, older) != 0)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "unset one of them",
                              "AWS_PROFILE and AWS_DEFAULT_PROFILE name different profiles");
    PFMT_TRY(read_files(profile, error));
    profile->settings = json_object_get(profile->profiles, profile->name);
    if (chosen && !profile->settings)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "correct or unset that variable; in ~/.aws/config, a profile starts "
                              "with [profile NAME]",
                              "there is no AWS profile \"%.200s\", which %s names", chosen,
                              usual ? "AWS_PROFILE" : "AWS_DEFAULT_PROFILE");
    return check_indents(profile, error);
}

void pfmt_aws_profile_release(pfmt_aws_profile *profile)
{
    json_decref(profile->profiles);
    json_decref(profile->credentials);
    json_decref(profile->services);
    *profile = (pfmt_aws_profile){0};
}

const char *pfmt_aws_setting(const json_t *settings, const char *variable, const char *name)
{
    const char *value = variable ? getenv(variable) : NULL;
    value = value ? value : pfmt_json_text(settings, name);
    return value && *value ? value : NULL;
}

bool pfmt_aws_is_on(const json_t *settings, const char *variable, const char *name)
{
    const char *value = pfmt_aws_setting(settings, variable, name);
    return value && strcasecmp(value, "true") == 0;
}
