#include "remote/oci/credentials.h"

#include "core/base/json.h"
#include "remote/base/process.h"
#include "remote/base/transport.h"

#include <errno.h>
#include <limits.h>
#include <sodium.h>
#include <stdlib.h>

#define DOCKER_HUB "https://index.docker.io/v1/"
#define MAX_ANSWER_SIZE 65536

static const char *member(const json_t *object, const char *name)
{
    const char *text = pfmt_json_text(object, name);
    return text && *text ? text : NULL;
}

static pfmt_status keep(pfmt_credentials *found, const char *user, const char *secret,
                        pfmt_error *error)
{
    char *joined;
    if (strcmp(user, "<token>") == 0)
        return (found->identity_token = strdup(secret)) ? PFMT_OK : pfmt_fail_memory(error);
    if (asprintf(&joined, "%s:%s", user, secret) < 0)
        return pfmt_fail_memory(error);
    const size_t size = sodium_base64_ENCODED_LEN(strlen(joined), sodium_base64_VARIANT_ORIGINAL);
    found->basic = malloc(strlen("Basic ") + size);
    if (found->basic)
        sodium_bin2base64(stpcpy(found->basic, "Basic "), size, (uint8_t *)joined, strlen(joined),
                          sodium_base64_VARIANT_ORIGINAL);
    pfmt_secret_free(joined);
    return found->basic ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status ask_helper(pfmt_credentials *found, const char *helper, const char *server,
                              pfmt_error *error)
{
    char program[NAME_MAX], answer[MAX_ANSWER_SIZE];
    pfmt_error cause;
    int code;
    snprintf(program, sizeof program, "docker-credential-%s", helper);
    if (pfmt_process_run(&code,
                         &(pfmt_process){(const char *const[]){program, "get", NULL}, server,
                                         answer, sizeof answer},
                         &cause) != PFMT_OK) {
        snprintf(found->warning, sizeof found->warning,
                 "Docker's config.json names the helper %s, which is left out (%.200s)", program,
                 cause.message);
        return PFMT_OK;
    }
    if (code != 0 && strstr(answer, "credentials not found"))
        return PFMT_OK;
    json_t *parsed = code == 0 ? json_loads(answer, 0, NULL) : NULL;
    const char *user = member(parsed, "Username"), *secret = member(parsed, "Secret");
    const pfmt_status status =
        !parsed ? pfmt_fail_in(error, PFMT_ERR_IO, program, "log in again with `docker login`",
                               "the helper gave no credentials (exit code %d)", code)
        : user && secret ? keep(found, user, secret, error)
                         : PFMT_OK;
    json_decref(parsed);
    sodium_memzero(answer, sizeof answer);
    return status;
}

/* Older versions of Docker kept a whole URL as the key. */
static const json_t *find_entry(json_t *entries, const char *server)
{
    const char *key;
    json_t *entry;
    if (json_object_get(entries, server))
        return json_object_get(entries, server);
    json_object_foreach (entries, key, entry) {
        const char *host = strstr(key, "://") ? strstr(key, "://") + strlen("://") : key;
        if (strcspn(host, "/") == strlen(server) && pfmt_starts_with(host, server))
            return entry;
    }
    return NULL;
}

static pfmt_status read_config(pfmt_credentials *found, const json_t *config, const char *server,
                               pfmt_error *error)
{
    const char *helper = member(json_object_get(config, "credHelpers"), server);
    const json_t *entry = find_entry(json_object_get(config, "auths"), server);
    helper = helper ? helper : member(config, "credsStore");
    if (helper)
        PFMT_TRY(ask_helper(found, helper, server, error));
    if (found->basic || found->identity_token)
        return PFMT_OK;
    if (member(entry, "identitytoken"))
        return keep(found, "<token>", member(entry, "identitytoken"), error);
    if (member(entry, "auth") && asprintf(&found->basic, "Basic %s", member(entry, "auth")) < 0) {
        found->basic = NULL;
        return pfmt_fail_memory(error);
    }
    return !found->basic && member(entry, "username") && member(entry, "password")
               ? keep(found, member(entry, "username"), member(entry, "password"), error)
               : PFMT_OK;
}

pfmt_status pfmt_credentials_find(pfmt_credentials *found, const char *host, pfmt_error *error)
{
    const char *user = getenv("PFMT_REGISTRY_USER"), *password = getenv("PFMT_REGISTRY_PASSWORD");
    const char *folder = getenv("DOCKER_CONFIG"), *home = getenv("HOME");
    char path[PATH_MAX];
    json_error_t problem;
    if (password && *password)
        return keep(found, user ? user : "", password, error);
    const bool is_named = folder && *folder;
    snprintf(path, sizeof path, "%s%s/config.json",
             is_named ? folder
             : home   ? home
                      : "",
             is_named ? "" : "/.docker");
    FILE *file = fopen(path, "re");
    if (!file)
        return errno == ENOENT ? PFMT_OK : pfmt_fail_errno(error, "open", path);
    char mark[3];
    if (fread(mark, 1, sizeof mark, file) != sizeof mark ||
        memcmp(mark, "\xef\xbb\xbf", sizeof mark) != 0)
        fseek(file, 0, SEEK_SET);
    json_t *config = json_loadf(file, 0, &problem);
    fclose(file);
    /* The parser's own message could quote a password. */
    const pfmt_status status =
        config                  ? read_config(found, config,
                             strcmp(host, "registry-1.docker.io") == 0 ? DOCKER_HUB : host, error)
        : problem.position == 0 ? PFMT_OK
                                : pfmt_fail_in(error, PFMT_ERR_USAGE, path, "correct it",
                                               "invalid JSON at line %d", problem.line);
    json_decref(config);
    return status;
}

void pfmt_credentials_release(pfmt_credentials *found)
{
    pfmt_secret_free(found->basic);
    pfmt_secret_free(found->identity_token);
    *found = (pfmt_credentials){0};
}
