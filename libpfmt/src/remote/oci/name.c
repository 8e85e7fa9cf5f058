#include "remote/oci/name.h"

#include <stdio.h>

#define MAX_NAME_SIZE (PATH_MAX - 256)
#define LOWER "abcdefghijklmnopqrstuvwxyz0123456789"
#define LETTERS LOWER "ABCDEFGHIJKLMNOPQRSTUVWXYZ"

static bool consists_of(const char *text, const char *letters)
{
    return *text && !text[strspn(text, letters)];
}

static bool is_repository(const char *name)
{
    for (const char *part = name; part; part = strchr(part, '/') ? strchr(part, '/') + 1 : NULL)
        if (!*part || !strchr(LOWER, *part))
            return false;
    return consists_of(name, LOWER "._-/") && strlen(name) < 256;
}

bool pfmt_oci_is_tag(const char *text)
{
    return consists_of(text, LETTERS "_.-") && !strchr(".-", *text) &&
           strlen(text) < sizeof(pfmt_oci_name){0}.tag;
}

static pfmt_status fail_part(const char *cause, pfmt_error *error)
{
    return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                          "write it as HOST/NAME:TAG, HOST/NAME@sha256:DIGEST or oci:FOLDER:TAG",
                          "%s", cause);
}

/* Takes the digest and the tag off the end of the path. */
static pfmt_status split_version(pfmt_oci_name *place, pfmt_error *error)
{
    char *slash = strrchr(place->path, '/'), *last = slash ? slash : place->path,
         *at = strchr(last, '@');
    if (at && !pfmt_oci_is_digest(at + 1))
        return fail_part("a digest is \"sha256:\" and 64 lowercase hexadecimal digits", error);
    if (at) {
        memcpy(place->digest.text, at + 1, sizeof place->digest);
        *at = '\0';
    }
    char *colon = strchr(last, ':');
    if (colon && !pfmt_oci_is_tag(colon + 1))
        return fail_part("a tag has up to 128 letters, digits and characters of \"_.-\"", error);
    snprintf(place->tag, sizeof place->tag, "%s", colon ? colon + 1 : at ? "" : "latest");
    place->is_tag_given = colon != NULL;
    if (colon)
        *colon = '\0';
    return *place->path ? PFMT_OK : fail_part("the name is missing", error);
}

bool pfmt_oci_starts_with_host(const char *text)
{
    const size_t length = strcspn(text, "/");
    return text[length] && *text != '.' &&
           (strcspn(text, ".:") < length || strncmp(text, "localhost/", length + 1) == 0);
}

/* As for Docker, a name without a host is on Docker Hub. */
pfmt_status pfmt_oci_parse_registry(pfmt_oci_name *place, const char *text, pfmt_error *error)
{
    if (strlen(text) >= MAX_NAME_SIZE)
        return fail_part("it is too long", error);
    const int length = pfmt_oci_starts_with_host(text) ? (int)strcspn(text, "/") : 0;
    snprintf(place->host, sizeof place->host, "%.*s", length, text);
    text += length + (length > 0);
    if (length == 0 || strcmp(place->host, "docker.io") == 0 ||
        strcmp(place->host, "index.docker.io") == 0)
        snprintf(place->host, sizeof place->host, "registry-1.docker.io");
    const bool is_official = strcmp(place->host, "registry-1.docker.io") == 0 && !strchr(text, '/');
    snprintf(place->path, sizeof place->path, "%s%s", is_official ? "library/" : "", text);
    PFMT_TRY(split_version(place, error));
    if (!consists_of(place->host, LETTERS ".-:[]") || !is_repository(place->path))
        return fail_part(
            "the host is not valid, or the name has other characters than a-z, 0-9 and \"._-/\"",
            error);
    return PFMT_OK;
}

pfmt_status pfmt_oci_parse_folder(pfmt_oci_name *place, const char *text, pfmt_error *error)
{
    if (strlen(text) >= MAX_NAME_SIZE)
        return fail_part("it is too long", error);
    snprintf(place->path, sizeof place->path, "%s", text);
    return split_version(place, error);
}

bool pfmt_oci_is_full_name(const char *text)
{
    return pfmt_oci_starts_with_host(text) && strpbrk(strrchr(text, '/'), ":@");
}
