#include "remote/hub/settings.h"

#include "core/base/environment.h"
#include "core/base/text.h"

#include <glob.h>
#include <strings.h>
#include <unistd.h>

#define PUBLIC_HUB "https://huggingface.co"
#define VARIABLE_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"
#define MAX_TOKEN_FILE_SIZE (64 * PFMT_KIB)

static bool is_on(const char *variable)
{
    static const char *const words[] = {"1", "on", "yes", "true"};
    const char *value = getenv(variable);
    for (size_t index = 0; value && index < PFMT_COUNT_OF(words); index++)
        if (strcasecmp(value, words[index]) == 0)
            return true;
    return false;
}

/* Replaces a leading ~ or ~USER. This and the next two functions return NULL without memory. */
static const char *expand_home(pfmt_arena *arena, const char *path)
{
    if (!path || *path != '~')
        return path;
    const int length = (int)strcspn(path, "/");
    const char *user = pfmt_arena_format(arena, "%.*s", length, path);
    glob_t home;
    if (!user || glob(user, GLOB_TILDE | GLOB_NOCHECK, NULL, &home) != 0)
        return NULL;
    path = pfmt_arena_format(arena, "%s%s", home.gl_pathv[0], path + length);
    globfree(&home);
    return path;
}

/* Replaces each $NAME and ${NAME} that is set. wordexp() would also split the path at spaces. */
static const char *expand_variables(pfmt_arena *arena, const char *path)
{
    const char *done = "";
    for (const char *mark; done && path && (mark = strchr(path, '$'));) {
        const bool has_braces = mark[1] == '{';
        const char *start = mark + 1 + has_braces, *end = start + strspn(start, VARIABLE_LETTERS);
        const char *name = pfmt_arena_format(arena, "%.*s", (int)(end - start), start);
        if (!name)
            return NULL;
        const char *value = !has_braces || *end == '}' ? getenv(name) : NULL;
        done = pfmt_arena_format(arena, "%s%.*s%s", done, (int)(mark - path), path,
                                 value ? value : "$");
        path = value ? end + has_braces : mark + 1;
    }
    return done && path ? pfmt_arena_format(arena, "%s%s", done, path) : NULL;
}

/* A variable that is set but empty stands for the current folder. */
static const char *find_token_file(pfmt_arena *arena)
{
    const char *path = getenv("HF_TOKEN_PATH");
    const char *own = getenv("HF_HOME"), *cache = getenv("XDG_CACHE_HOME");
    const char *folder = own ? own : cache ? cache : "~/.cache";
    if (!path)
        path = pfmt_arena_format(arena, "%s/%stoken", *folder ? folder : ".",
                                 own ? "" : "huggingface/");
    return expand_variables(arena, expand_home(arena, path));
}

/* Leaves out line ends, and spaces at both ends. If nothing is left, there is no token. */
static pfmt_status keep_token(pfmt_hub_settings *settings, pfmt_bytes text, const char *source,
                              pfmt_error *error)
{
    size_t size = 0;
    bool has_gap = false;
    for (size_t at = 0; at < text.size; at++) {
        const uint8_t letter = text.data[at];
        if (letter == ' ' || (letter >= '\t' && letter <= '\r')) {
            has_gap |= size > 0 && letter != '\r' && letter != '\n';
            continue;
        }
        if (has_gap || letter < ' ' || letter > '~')
            return pfmt_fail_hint(error, PFMT_ERR_USAGE, "put the token there, and nothing else",
                                  "%.300s holds a character that no token has", source);
        if (!settings->token && !(settings->token = calloc(text.size + 1, 1)))
            return pfmt_fail_memory(error);
        settings->token[size++] = (char)letter;
    }
    return PFMT_OK;
}

static pfmt_status read_token_file(pfmt_hub_settings *settings, const char *path, pfmt_error *error)
{
    void *content;
    pfmt_bytes text;
    if (!path)
        return pfmt_fail_memory(error);
    if (access(path, F_OK) != 0)
        return PFMT_OK;
    pfmt_status status = pfmt_text_read(&content, &text, path, MAX_TOKEN_FILE_SIZE, error);
    if (status == PFMT_OK)
        status = keep_token(settings, text, path, error);
    free(content);
    return status;
}

static pfmt_status find_token(pfmt_hub_settings *settings, pfmt_arena *arena, pfmt_error *error)
{
    const char *variable = pfmt_environment("HF_TOKEN") ? "HF_TOKEN" : "HUGGING_FACE_HUB_TOKEN";
    const char *given = getenv(variable);
    if (is_on("HF_HUB_DISABLE_IMPLICIT_TOKEN")) {
        settings->how_to_log_in =
            "unset HF_HUB_DISABLE_IMPLICIT_TOKEN, which holds back your token";
        return PFMT_OK;
    }
    PFMT_TRY(keep_token(settings, pfmt_bytes_of(given ? given : ""), variable, error));
    if (settings->token) {
        settings->how_to_log_in = "set HF_TOKEN to a token that may read it";
        return PFMT_OK;
    }
    /* There the Hub's client trades a CI job's identity for a token, and passes over the file. */
    if (pfmt_environment("HF_OIDC_RESOURCE")) {
        settings->how_to_log_in = "set HF_TOKEN to what `hf auth token` prints, since pfmt gets no "
                                  "token for HF_OIDC_RESOURCE";
        return PFMT_OK;
    }
    settings->how_to_log_in = "run `hf auth login`, or set HF_TOKEN";
    return read_token_file(settings, find_token_file(arena), error);
}

static pfmt_status find_endpoint(pfmt_hub_settings *settings, pfmt_arena *arena, pfmt_error *error)
{
    const char *given = getenv("HF_ENDPOINT"), *endpoint = given ? given : PUBLIC_HUB;
    if (is_on("HUGGINGFACE_CO_STAGING"))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "unset it, and name the server with HF_ENDPOINT",
                              "HUGGINGFACE_CO_STAGING is set, which pfmt does not follow");
    if (strncasecmp(endpoint, "https://", strlen("https://")) != 0 &&
        strncasecmp(endpoint, "http://", strlen("http://")) != 0)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "start it with https://, or unset it for the public Hub",
                              "HF_ENDPOINT is set, but to no URL");
    size_t length = strlen(endpoint);
    while (endpoint[length - 1] == '/')
        length--;
    settings->endpoint = pfmt_arena_format(arena, "%.*s", (int)length, endpoint);
    return settings->endpoint ? PFMT_OK : pfmt_fail_memory(error);
}

pfmt_status pfmt_hub_settings_read(pfmt_hub_settings *settings, pfmt_arena *arena,
                                   pfmt_error *error)
{
    const char *offline =
        pfmt_environment("HF_HUB_OFFLINE") ? "HF_HUB_OFFLINE" : "TRANSFORMERS_OFFLINE";
    if (is_on(offline))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "set HF_HUB_OFFLINE=0, or name the cached folder that `hf download "
                              "ORG/NAME` prints",
                              "%s forbids requests to the Hub", offline);
    PFMT_TRY(find_endpoint(settings, arena, error));
    return find_token(settings, arena, error);
}
