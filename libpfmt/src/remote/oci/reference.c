#include "remote/oci/reference.h"

#define LOWER "abcdefghijklmnopqrstuvwxyz0123456789"
#define LETTERS LOWER "ABCDEFGHIJKLMNOPQRSTUVWXYZ"

static bool take(const char **text, const char *prefix)
{
    const bool has_it = strncmp(*text, prefix, strlen(prefix)) == 0;
    *text += has_it ? strlen(prefix) : 0;
    return has_it;
}

static bool consists_of(const char *text, const char *letters)
{
    return *text && !text[strspn(text, letters)];
}

bool oci_is_digest(const char *text)
{
    return take(&text, "sha256:") && strlen(text) == 64 && consists_of(text, "0123456789abcdef");
}

static bool is_repository(const char *name)
{
    for (const char *part = name; part; part = strchr(part, '/') ? strchr(part, '/') + 1 : NULL)
        if (!*part || !strchr(LOWER, *part))
            return false;
    return consists_of(name, LOWER "._-/") && strlen(name) < 256;
}

static pfmt_status fail_part(const reference *place, const char *cause, pfmt_error *error)
{
    return fail(error, PFMT_ERR_USAGE, place->shown,
                "write it as HOST/NAME:TAG, HOST/NAME@sha256:DIGEST or oci:FOLDER:TAG", "%s",
                cause);
}

/* Takes the digest and the tag off the end of the path. */
static pfmt_status split_version(reference *place, pfmt_error *error)
{
    char *slash = strrchr(place->path, '/'), *last = slash ? slash : place->path,
         *at = strchr(last, '@');
    if (at && !oci_is_digest(at + 1))
        return fail_part(place, "a digest is \"sha256:\" and 64 lowercase hexadecimal digits",
                         error);
    if (at) {
        memcpy(place->digest.text, at + 1, sizeof place->digest);
        *at = '\0';
    }
    char *colon = strchr(last, ':');
    if (colon && (!consists_of(colon + 1, LETTERS "_.-") || strchr(".-", colon[1]) ||
                  strlen(colon) > sizeof place->tag))
        return fail_part(place, "a tag has up to 128 letters, digits and characters of \"_.-\"",
                         error);
    snprintf(place->tag, sizeof place->tag, "%s", colon ? colon + 1 : at ? "" : "latest");
    if (colon)
        *colon = '\0';
    return *place->path ? PFMT_OK : fail_part(place, "the name is missing", error);
}

static bool starts_with_host(const char *text)
{
    const size_t length = strcspn(text, "/");
    return text[length] && *text != '.' &&
           (strcspn(text, ".:") < length || strncmp(text, "localhost/", length + 1) == 0);
}

/* As for Docker, a name without a host is on Docker Hub. */
static pfmt_status parse_registry(reference *place, const char *text, pfmt_error *error)
{
    const int length = starts_with_host(text) ? (int)strcspn(text, "/") : 0;
    snprintf(place->host, sizeof place->host, "%.*s", length, text);
    text += length + (length > 0);
    if (length == 0 || strcmp(place->host, "docker.io") == 0 ||
        strcmp(place->host, "index.docker.io") == 0)
        snprintf(place->host, sizeof place->host, "registry-1.docker.io");
    const bool is_official = strcmp(place->host, "registry-1.docker.io") == 0 && !strchr(text, '/');
    snprintf(place->path, sizeof place->path, "%s%s", is_official ? "library/" : "", text);
    TRY(split_version(place, error));
    if (!consists_of(place->host, LETTERS ".-:[]") || !is_repository(place->path))
        return fail_part(
            place,
            "the host is not valid, or the name has other characters than a-z, 0-9 and \"._-/\"",
            error);
    return PFMT_OK;
}

pfmt_status reference_parse(reference *place, const char *text, pfmt_error *error)
{
    *place = (reference){.text = text};
    if (take(&text, "https://") || take(&text, "http://")) {
        const char *at = memrchr(text, '@', strcspn(text, "/?#")), *host = at ? at + 1 : text;
        place->kind = AT_URL;
        snprintf(place->shown, sizeof place->shown, "%.*s%.*s", (int)(text - place->text),
                 place->text, (int)strcspn(host, "?#"), host);
        return PFMT_OK;
    }
    snprintf(place->shown, sizeof place->shown, "%s", text);
    if (strlen(text) >= sizeof place->path - 256)
        return fail_part(place, "it is too long", error);
    if (take(&text, "oci://") || take(&text, "docker://") || !take(&text, "oci:"))
        return parse_registry(place, text, error);
    place->kind = IN_LAYOUT;
    snprintf(place->path, sizeof place->path, "%s", text);
    return split_version(place, error);
}

bool reference_is_explicit(const char *text)
{
    const char *slash = strrchr(text, '/');
    return strstr(text, "://") || take(&text, "oci:") ||
           (starts_with_host(text) && strpbrk(slash, ":@"));
}
