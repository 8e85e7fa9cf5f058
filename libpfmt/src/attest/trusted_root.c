#include "attest/trusted_root.h"

#include "core/base/environment.h"

#include <limits.h>
#include <stdio.h>

#define MEDIA_TYPE "application/vnd.dev.sigstore.trustedroot"
#define MAX_SERVICES 256
#define MAX_CHAIN 16

/* Reads a time of RFC 3339, and drops the fraction of its second. */
static bool read_time(int64_t *seconds, const char *text)
{
    struct tm parts = {0};
    const char *rest = text ? strptime(text, "%Y-%m-%dT%H:%M:%S", &parts) : NULL;
    rest = rest ? strptime(rest + (*rest == '.' ? strspn(rest, ".0123456789") : 0), "%z", &parts)
                : NULL;
    const long offset = parts.tm_gmtoff;
    *seconds = timegm(&parts) - offset;
    return rest && !*rest;
}

static pfmt_status read_period(pfmt_service *service, const json_t *period, pfmt_error *error)
{
    const json_t *end = pfmt_json_at(period, "end");
    service->end = INT64_MAX;
    if (!read_time(&service->start, json_string_value(pfmt_json_at(period, "start"))) ||
        (end && !read_time(&service->end, json_string_value(end))))
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "a period of validity has no start, or a time that is not valid");
    return PFMT_OK;
}

static pfmt_status read_log(pfmt_service *log, pfmt_arena *arena, const json_t *json,
                            pfmt_error *error)
{
    pfmt_bytes der;
    PFMT_TRY(pfmt_base64_member(&log->id, arena, json, "logId.keyId", error));
    PFMT_TRY(pfmt_base64_member(&der, arena, json, "publicKey.rawBytes", error));
    log->key = d2i_PUBKEY(NULL, &(const uint8_t *){der.data}, (long)der.size);
    if (!log->key)
        log->key = d2i_PublicKey(EVP_PKEY_RSA, NULL, &der.data, (long)der.size);
    return read_period(log, pfmt_json_at(json, "publicKey.validFor"), error);
}

static pfmt_status read_authority(pfmt_service *authority, pfmt_arena *arena, const json_t *json,
                                  pfmt_error *error)
{
    const json_t *list = pfmt_json_at(json, "certChain.certificates");
    if (json_array_size(list) == 0 || json_array_size(list) > MAX_CHAIN)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "an authority must have 1 to %d certificates",
                         MAX_CHAIN);
    authority->chain = sk_X509_new_null();
    for (size_t index = 0; index < json_array_size(list); index++)
        PFMT_TRY(
            pfmt_certificates_add(authority->chain, arena, json_array_get(list, index), error));
    return read_period(authority, pfmt_json_at(json, "validFor"), error);
}

static pfmt_status read_services(pfmt_services *services, pfmt_arena *arena, const json_t *root,
                                 const char *name, pfmt_error *error)
{
    const json_t *list = pfmt_json_at(root, name);
    if ((list && !json_is_array(list)) || json_array_size(list) > MAX_SERVICES)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "%s must be an array of up to %d items", name,
                         MAX_SERVICES);
    services->items =
        pfmt_arena_allocate(arena, json_array_size(list) + 1, sizeof *services->items);
    if (!services->items)
        return pfmt_fail_memory(error);
    services->count = json_array_size(list);
    for (size_t index = 0; index < services->count; index++)
        PFMT_TRY((pfmt_ends_with(name, "logs") ? read_log : read_authority)(
            &services->items[index], arena, json_array_get(list, index), error));
    return PFMT_OK;
}

static pfmt_status read_root(pfmt_trusted_root *root, const json_t *json, pfmt_error *error)
{
    const char *type = json_string_value(pfmt_json_at(json, "mediaType"));
    if (!type || !pfmt_starts_with(type, MEDIA_TYPE))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it does not have the media type of one");
    PFMT_TRY(read_services(&root->logs, &root->arena, json, "tlogs", error));
    PFMT_TRY(read_services(&root->certificate_logs, &root->arena, json, "ctlogs", error));
    PFMT_TRY(
        read_services(&root->authorities, &root->arena, json, "certificateAuthorities", error));
    return read_services(&root->time_authorities, &root->arena, json, "timestampAuthorities",
                         error);
}

/* Only the public instance's root is looked for. Both tools keep theirs current by TUF. */
static bool find_cached(char found[static PATH_MAX])
{
    static const struct {
        const char *variable, *in_home, *path;
    } places[] = {
        {"TUF_ROOT", "/.sigstore/root", "tuf-repo-cdn.sigstore.dev/targets/trusted_root.json"},
        {"TUF_ROOT", "/.sigstore/root", "targets/trusted_root.json"},
        {"XDG_CACHE_HOME", "/.cache",
         "sigstore-python/tuf/https%3A%2F%2Ftuf-repo-cdn.sigstore.dev/trusted_root.json"},
    };
    const char *home = pfmt_environment("HOME");
    time_t newest = -1;
    for (size_t index = 0; index < PFMT_COUNT_OF(places); index++) {
        const char *folder = pfmt_environment(places[index].variable);
        char path[PATH_MAX];
        struct stat state;
        if (!folder && !home)
            continue;
        snprintf(path, sizeof path, "%s%s/%s", folder ? folder : home,
                 folder ? "" : places[index].in_home, places[index].path);
        if (stat(path, &state) == 0 && state.st_mtime > newest) {
            newest = state.st_mtime;
            memcpy(found, path, sizeof path);
        }
    }
    return newest >= 0;
}

pfmt_status pfmt_trusted_root_load(pfmt_trusted_root *root, const char *path, pfmt_error *error)
{
    char cached[PATH_MAX];
    pfmt_input input;
    json_t *json = NULL;
    *root = (pfmt_trusted_root){0};
    if (!path && !find_cached(cached))
        return pfmt_fail_hint(error, PFMT_ERR_ABSENT,
                              "run `cosign initialize` or `sigstore plumbing update-trust-root`, "
                              "or pass --trusted-root FILE",
                              "there is no trusted root of Sigstore on this machine, so the "
                              "signature was not checked");
    path = path ? path : cached;
    pfmt_status status = pfmt_input_open(&input, path, error);
    if (status == PFMT_OK)
        status = pfmt_json_parse_input(&json, &input, error);
    if (status == PFMT_OK)
        status = read_root(root, json, error);
    json_decref(json);
    pfmt_input_close(&input);
    if (status == PFMT_ERR_MALFORMED && error)
        snprintf(error->hint, sizeof error->hint, "get the trusted root again");
    return pfmt_error_about(error, status, "the trusted root", path);
}

void pfmt_trusted_root_release(pfmt_trusted_root *root)
{
    const pfmt_services lists[] = {root->logs, root->certificate_logs, root->authorities,
                                   root->time_authorities};
    for (const pfmt_services *list = lists; list < lists + PFMT_COUNT_OF(lists); list++) {
        for (size_t index = 0; index < list->count; index++) {
            EVP_PKEY_free(list->items[index].key);
            pfmt_certificates_free(list->items[index].chain);
        }
    }
    pfmt_arena_release(&root->arena);
    *root = (pfmt_trusted_root){0};
}
