#include "remote/oci/credentials.h"

#include "core/base/environment.h"
#include "core/base/text.h"
#include "remote/base/process.h"

#include <sodium.h>
#include <strings.h>
#include <unistd.h>

#define MAX_ANSWER_SIZE 65536
#define MAX_FILE_SIZE (16 * PFMT_MIB)
#define CHECK_THE_LOGIN(where, remedy) \
    "check the name, and that the login in " where " has the right; " remedy

/* Docker's key for Docker Hub, and the names under which other tools know that registry. */
#define DOCKER_HUB_KEY "https://index.docker.io/v1/"
static const char *const docker_hub_hosts[] = {"docker.io", "index.docker.io",
                                               "registry-1.docker.io"};

typedef struct {
    const char *variable, *in_variable; /* the file lies there if the variable is set */
    const char *in_home;                /* and otherwise here; may be NULL */
    const char *advice;
} login_file;

/* In podman's order. Without a variable, the third lies in /run/containers/UID. */
enum {
    NAMED_FILE,
    NAMED_DOCKER_FILE,
    SESSION_FILE,
    LASTING_FILE,
    DOCKER_FILE,
    OLD_DOCKER_FILE
};
static const login_file login_files[] = {
    [NAMED_FILE] = {"REGISTRY_AUTH_FILE", "", NULL,
                    CHECK_THE_LOGIN("$REGISTRY_AUTH_FILE", "`podman login` replaces it")},
    [NAMED_DOCKER_FILE] = {"DOCKER_CONFIG", "/config.json", NULL,
                           CHECK_THE_LOGIN("$DOCKER_CONFIG", "`docker login` replaces it")},
    [SESSION_FILE] = {"XDG_RUNTIME_DIR", "/containers/auth.json", NULL,
                      CHECK_THE_LOGIN("podman's auth.json",
                                      "`podman login` replaces it, and `podman logout` lets "
                                      "Docker's count")},
    [LASTING_FILE] = {"XDG_CONFIG_HOME", "/containers/auth.json", "/.config/containers/auth.json",
                      CHECK_THE_LOGIN("~/.config/containers/auth.json",
                                      "one of `podman login` comes before it")},
    [DOCKER_FILE] = {NULL, NULL, "/.docker/config.json",
                     CHECK_THE_LOGIN("~/.docker/config.json", "`docker login` replaces it")},
    [OLD_DOCKER_FILE] = {NULL, NULL, "/.dockercfg",
                         CHECK_THE_LOGIN("~/.dockercfg", "one of `docker login` comes before it")},
};

/* The programs that write these files ignore the case of a field's name. */
static json_t *field(json_t *object, const char *name)
{
    const char *key;
    json_t *value;
    json_object_foreach (object, key, value)
        if (strcasecmp(key, name) == 0)
            return value;
    return NULL;
}

static const char *filled(const json_t *value)
{
    return json_string_length(value) > 0 ? json_string_value(value) : NULL;
}

static bool has_any(const pfmt_credentials *found)
{
    return found->basic || found->bearer || found->identity_token;
}

static pfmt_status join(char **out, const char *start, const char *rest, pfmt_error *error)
{
    if (asprintf(out, "%s%s", start, rest) >= 0)
        return PFMT_OK;
    *out = NULL;
    return pfmt_fail_memory(error);
}

static pfmt_status keep(pfmt_credentials *found, const char *user, const char *secret,
                        pfmt_error *error)
{
    char *joined;
    if (strcmp(user, "<token>") == 0)
        return join(&found->identity_token, "", secret, error);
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

/* `auth` is USER:PASSWORD in base64, whose lines the program `base64` breaks. */
static pfmt_status keep_encoded(pfmt_credentials *found, const char *auth, const char *path,
                                pfmt_error *error)
{
    const size_t size = strlen(auth);
    char *user = calloc(size + 1, 1), *colon;
    pfmt_status status = PFMT_OK;
    if (!user)
        return pfmt_fail_memory(error);
    if (sodium_base642bin((uint8_t *)user, size, auth, size, "\r\n", NULL, NULL,
                          sodium_base64_VARIANT_ORIGINAL) != 0) {
        status = pfmt_fail_hint(error, PFMT_ERR_USAGE, "write USER:PASSWORD there, in base64",
                                "in %.300s, the \"auth\" of this registry is not base64", path);
    } else if ((colon = strchr(user, ':'))) {
        *colon = '\0';
        status = keep(found, user, colon + 1, error);
    }
    sodium_memzero(user, size);
    free(user);
    return status;
}

static pfmt_status read_entry(pfmt_credentials *found, json_t *entry, const char *path,
                              pfmt_error *error)
{
    const char *identity = filled(field(entry, "identitytoken")),
               *token = filled(field(entry, "registrytoken")), *auth = filled(field(entry, "auth")),
               *user = filled(field(entry, "username")),
               *password = filled(field(entry, "password"));
    if (token)
        PFMT_TRY(join(&found->bearer, "Bearer ", token, error));
    if (auth)
        PFMT_TRY(keep_encoded(found, auth, path, error));
    else if (user && password)
        PFMT_TRY(keep(found, user, password, error));
    return identity && !found->identity_token ? keep(found, "<token>", identity, error) : PFMT_OK;
}

static pfmt_status ask_helper(bool *has_run, pfmt_credentials *found, const char *helper,
                              const char *server, pfmt_error *error)
{
    char program[NAME_MAX], answer[MAX_ANSWER_SIZE];
    pfmt_error cause;
    int code;
    snprintf(program, sizeof program, "docker-credential-%s", helper);
    *has_run = pfmt_process_run(&code,
                                &(pfmt_process){(const char *const[]){program, "get", NULL}, server,
                                                answer, sizeof answer, .job = found->remote->job,
                                                &found->remote->patience},
                                &cause) == PFMT_OK;
    if (!*has_run && code >= 0) /* it has started, and had to be ended */
        return pfmt_error_pass_on(error, cause.status, &cause);
    if (!*has_run) {
        snprintf(found->warning, sizeof found->warning,
                 "your logins name the helper %s, which is left out (%.200s)", program,
                 cause.message);
        return PFMT_OK;
    }
    if (code != 0 && strstr(answer, "credentials not found"))
        return PFMT_OK;
    json_t *parsed = code == 0 ? json_loads(answer, 0, NULL) : NULL;
    const char *user = filled(field(parsed, "Username")), *secret = filled(field(parsed, "Secret"));
    const pfmt_status status =
        !parsed ? pfmt_fail_hint(error, PFMT_ERR_IO, "log in again to where that helper looks",
                                 "%s gave no credentials (exit code %d)", program, code)
        : user && secret ? keep(found, user, secret, error)
                         : PFMT_OK;
    json_decref(parsed);
    sodium_memzero(answer, sizeof answer);
    return status;
}

static bool is_docker_hub(pfmt_bytes host)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(docker_hub_hosts); index++)
        if (pfmt_bytes_equal(host, docker_hub_hosts[index]))
            return true;
    return false;
}

/*
 * How closely a key names the repository, or 0. The longest namespace comes first, then the host
 * alone, and last a URL of the host, as older versions of Docker wrote.
 */
static size_t closeness(const char *key, const pfmt_oci_name *place)
{
    const char *scheme_end = strstr(key, "://");
    const char *start = scheme_end ? scheme_end + strlen("://") : key;
    const pfmt_bytes host = {(const uint8_t *)start, strcspn(start, "/")};
    const char *rest = start + host.size;
    if (!pfmt_bytes_equal(host, place->host) &&
        !(is_docker_hub(host) && is_docker_hub(pfmt_bytes_of(place->host))))
        return 0;
    if (scheme_end || !*rest)
        return scheme_end ? 1 : 2;
    const size_t length = strlen(++rest);
    if (pfmt_starts_with(place->path, rest) && strchr("/", place->path[length]))
        return 2 + length;
    return !*rest || strcmp(rest, "v1/") == 0 || strcmp(rest, "v2/") == 0;
}

static const char *closest_key(json_t *object, const pfmt_oci_name *place)
{
    const char *key, *closest = NULL;
    json_t *value;
    json_object_foreach (object, key, value)
        if (closeness(key, place) > (closest ? closeness(closest, place) : 0))
            closest = key;
    return closest;
}

static json_t *closest_entry(json_t *entries, const pfmt_oci_name *place)
{
    const char *key = closest_key(entries, place);
    return key ? json_object_get(entries, key) : NULL;
}

/* A registry's own helper has the last word in its file. The general one leaves it to `auths`. */
static pfmt_status read_config(pfmt_credentials *found, json_t *config, const char *path,
                               const pfmt_oci_name *place, pfmt_error *error)
{
    json_t *helpers = field(config, "credHelpers");
    const char *key = closest_key(helpers, place);
    const char *helper = filled(key ? json_object_get(helpers, key) : field(config, "credsStore"));
    const char *server = is_docker_hub(pfmt_bytes_of(place->host)) ? DOCKER_HUB_KEY : place->host;
    bool has_run = false;
    if (helper)
        PFMT_TRY(ask_helper(&has_run, found, helper, key ? key : server, error));
    if (has_any(found) || (key && has_run))
        return PFMT_OK;
    return read_entry(found, closest_entry(field(config, "auths"), place), path, error);
}

/* `*out` is NULL for an empty file. The parser's own message could quote a password. */
static pfmt_status parse_file(json_t **out, const char *path, pfmt_error *error)
{
    void *content;
    pfmt_bytes text;
    json_error_t problem;
    pfmt_status status = pfmt_text_read(&content, &text, path, MAX_FILE_SIZE, error);
    size_t blank = 0;
    while (status == PFMT_OK && blank < text.size && text.data[blank] <= ' ')
        blank++;
    *out = NULL;
    if (status == PFMT_OK && blank < text.size &&
        !(*out = json_loadb((const char *)text.data, text.size, 0, &problem)))
        status = pfmt_fail_hint(error, PFMT_ERR_USAGE, "correct it",
                                "%.300s has invalid JSON at line %d", path, problem.line);
    free(content);
    return status;
}

static bool locate(char path[static PATH_MAX], size_t index)
{
    const login_file *file = &login_files[index];
    const char *named = file->variable ? pfmt_environment(file->variable) : NULL;
    const char *home = pfmt_environment("HOME");
    if (named)
        snprintf(path, PATH_MAX, "%s%s", named, file->in_variable);
    else if (index == SESSION_FILE)
        snprintf(path, PATH_MAX, "/run/containers/%u/auth.json", (unsigned)getuid());
    else if (home && file->in_home && !(index == DOCKER_FILE && pfmt_environment("DOCKER_CONFIG")))
        snprintf(path, PATH_MAX, "%s%s", home, file->in_home);
    else
        return false;
    return access(path, F_OK) == 0;
}

pfmt_status pfmt_credentials_find(pfmt_credentials *found, const pfmt_oci_name *place,
                                  pfmt_error *error)
{
    const char *user = getenv("PFMT_REGISTRY_USER");
    const char *password = pfmt_environment("PFMT_REGISTRY_PASSWORD");
    if (password) {
        found->advice = "check the name, PFMT_REGISTRY_USER and PFMT_REGISTRY_PASSWORD";
        return keep(found, user ? user : "", password, error);
    }
    for (size_t index = 0; index < PFMT_COUNT_OF(login_files); index++) {
        char path[PATH_MAX];
        json_t *config;
        if (!locate(path, index))
            continue;
        PFMT_TRY(parse_file(&config, path, error));
        const pfmt_status status =
            index == OLD_DOCKER_FILE ? read_entry(found, closest_entry(config, place), path, error)
                                     : read_config(found, config, path, place, error);
        json_decref(config);
        found->advice = login_files[index].advice;
        if (status != PFMT_OK || has_any(found))
            return status;
    }
    found->advice = "check the name, and log in with `docker login` or `podman login`";
    return PFMT_OK;
}

void pfmt_credentials_release(pfmt_credentials *found)
{
    pfmt_secret_free(found->basic);
    pfmt_secret_free(found->bearer);
    pfmt_secret_free(found->identity_token);
    *found = (pfmt_credentials){0};
}
