#include "attest/publishers.h"

#include "core/base/input.h"
#include "core/trust/policy.h"
#include "model/source/hub_reference.h"

#include <fnmatch.h>
#include <limits.h>
#include <openssl/err.h>
#include <stdio.h>

#define MAX_PEM_SIZE PFMT_MIB

static pfmt_status parse_pem(pfmt_publisher *publisher, pfmt_bytes text, bool is_key,
                             pfmt_error *error)
{
    if (is_key)
        publisher->key = pfmt_public_key_from_pem(text);
    else
        publisher->certificates = pfmt_certificates_from_pem(text);
    ERR_clear_error();
    if (publisher->key || publisher->certificates)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                          is_key ? "`openssl pkey -pubout` gives it for a private one"
                                 : "`openssl x509 -inform der` converts one from DER",
                          "this is no %s in PEM", is_key ? "public key" : "certificate");
}

static pfmt_status load_pem(pfmt_publisher *publisher, const char *path, bool is_key,
                            pfmt_error *error)
{
    uint8_t *text;
    size_t size;
    PFMT_TRY(pfmt_read_small_file(&text, &size, path, MAX_PEM_SIZE, error));
    const pfmt_status status = parse_pem(publisher, (pfmt_bytes){text, size}, is_key, error);
    free(text);
    return pfmt_error_locate(error, status, path);
}

static pfmt_status add_explicit(pfmt_publishers *list, pfmt_error *error)
{
    const pfmt_bundle_options *given = &list->options;
    if (!given->identity != !given->issuer)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "without either, pfmt says who signed it",
                              "--identity and --issuer go together");
    if (!!given->identity + !!given->certificate_chain + !!given->public_key > 1)
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "give only one of --identity, --certificate-chain and --public-key");
    pfmt_publisher *publisher = PFMT_APPEND(list->items, list->count);
    if (!publisher)
        return pfmt_fail_memory(error);
    *publisher = (pfmt_publisher){NULL, given->identity, given->issuer};
    return given->identity
               ? PFMT_OK
               : load_pem(publisher,
                          given->public_key ? given->public_key : given->certificate_chain,
                          given->public_key != NULL, error);
}

static pfmt_status add_listed(pfmt_publishers *list, const json_t *entry, pfmt_error *error)
{
    const char *key = NULL, *chain = NULL;
    pfmt_publisher *publisher = PFMT_APPEND(list->items, list->count);
    if (!publisher)
        return pfmt_fail_memory(error);
    PFMT_TRY(pfmt_json_unpack(entry, error, "{s:s, s?s, s?s, s?s, s?s, s?o}", "name",
                              &publisher->name, "identity", &publisher->identity, "issuer",
                              &publisher->issuer, "public_key", &key, "certificate_chain", &chain,
                              "required_for", &publisher->required_for));
    return key || chain ? pfmt_error_about(error,
                                           parse_pem(publisher, pfmt_bytes_of(key ? key : chain),
                                                     key != NULL, error),
                                           "the policy's publisher", publisher->name)
                        : PFMT_OK;
}

pfmt_status pfmt_publishers_load(pfmt_publishers *list, const pfmt_bundle_options *options,
                                 const pfmt_policy *policy, pfmt_error *error)
{
    const pfmt_bundle_options *given = &list->options;
    *list = (pfmt_publishers){0};
    PFMT_TRY(pfmt_options_copy(&list->options, sizeof list->options, options, error));
    list->is_explicit =
        given->identity || given->issuer || given->certificate_chain || given->public_key;
    if (list->is_explicit)
        return add_explicit(list, error);
    for (size_t index = 0; policy && index < json_array_size(policy->publishers); index++)
        PFMT_TRY(add_listed(list, json_array_get(policy->publishers, index), error));
    return PFMT_OK;
}

void pfmt_publishers_release(pfmt_publishers *list)
{
    for (size_t index = 0; index < list->count; index++) {
        pfmt_certificates_free(list->items[index].certificates);
        EVP_PKEY_free(list->items[index].key);
    }
    free(list->items);
    free(list->aliases);
    pfmt_trusted_root_release(&list->root);
    *list = (pfmt_publishers){0};
}

void pfmt_publishers_leave_disk(pfmt_publishers *list)
{
    list->is_off_disk = true;
}

pfmt_status pfmt_publishers_add_alias(pfmt_publishers *list, const char *origin, const char *alias,
                                      pfmt_error *error)
{
    return alias ? PFMT_PUSH(list->aliases, list->alias_count, error,
                             (pfmt_place_alias){origin, alias})
                 : PFMT_OK;
}

pfmt_status pfmt_publishers_need_root(pfmt_publishers *list, pfmt_error *error)
{
    if (!list->has_tried_root && pfmt_trusted_root_load(&list->root, list->options.trusted_root,
                                                        &list->root_problem) == PFMT_OK)
        list->root_problem.status = PFMT_OK;
    list->has_tried_root = true;
    return pfmt_error_pass_on(error, list->root_problem.status, &list->root_problem);
}

/* Leaves out the "models/" and the revision of a reference to the Hub, or of a pattern for one. */
static void simplify(char plain[static PATH_MAX], const char *text)
{
    if (!pfmt_starts_with(text, PFMT_HUB_SCHEME)) {
        snprintf(plain, PATH_MAX, "%s", text);
        return;
    }
    const pfmt_hub_reference parts = pfmt_hub_reference_split(text + strlen(PFMT_HUB_SCHEME));
    snprintf(plain, PATH_MAX, PFMT_HUB_SCHEME "%s%.*s%s", parts.type, (int)parts.id.size,
             parts.id.data, parts.path);
}

/* The Hub ignores the case of names. */
static bool reference_matches(const pfmt_publishers *list, const char *pattern,
                              const char *reference)
{
    const int flags = FNM_LEADING_DIR | FNM_CASEFOLD;
    char plain_pattern[PATH_MAX], plain[PATH_MAX], renamed[PATH_MAX];
    simplify(plain_pattern, pattern);
    simplify(plain, reference);
    for (size_t index = 0; index < list->alias_count; index++) {
        const pfmt_place_alias *names = &list->aliases[index];
        const size_t length = strlen(names->origin);
        if (!pfmt_starts_with(plain, names->origin) || (plain[length] && plain[length] != '/'))
            continue;
        snprintf(renamed, sizeof renamed, "%s%s", names->alias, plain + length);
        if (fnmatch(plain_pattern, renamed, flags) == 0)
            return true;
    }
    return fnmatch(plain_pattern, plain, flags) == 0;
}

/* A relative pattern matches below any folder, so that it does not matter where a command runs. */
static bool path_matches(const char *pattern, const char *path)
{
    for (const char *rest = path; rest && *rest;
         rest = *pattern == '/' ? NULL : strchr(rest + 1, '/'))
        if (fnmatch(pattern, rest + (*pattern != '/' && *rest == '/'), FNM_LEADING_DIR) == 0)
            return true;
    return false;
}

/* The file itself is not resolved, because in Hugging Face's cache it is a link to a blob. */
static bool local_file_matches(const char *pattern, const char *path)
{
    char *parent = pfmt_path_parent(path), *folder = parent ? realpath(parent, NULL) : NULL;
    char *real = folder ? pfmt_path_join(folder, (const char *)pfmt_path_name(path).data) : NULL;
    const bool matches = path_matches(pattern, path) || (real && path_matches(pattern, real));
    free(real);
    free(folder);
    free(parent);
    return matches;
}

/* An absolute pattern starts at the top of the tree. */
static bool tree_file_matches(const char *pattern, const char *path)
{
    return *pattern == '/' ? fnmatch(pattern + 1, path, FNM_LEADING_DIR) == 0
                           : path_matches(pattern, path);
}

bool pfmt_publisher_is_required(const pfmt_publishers *list, const pfmt_publisher *publisher,
                                const char *place)
{
    for (size_t index = 0; index < json_array_size(publisher->required_for); index++) {
        char pattern[PATH_MAX];
        const char *text = json_string_value(json_array_get(publisher->required_for, index));
        text += pfmt_starts_with(text, "./") ? 2 : 0;
        snprintf(pattern, sizeof pattern, "%.*s", (int)strlen(text) - pfmt_ends_with(text, "/"),
                 text);
        if (list->is_off_disk      ? tree_file_matches(pattern, place)
            : strstr(place, "://") ? reference_matches(list, pattern, place)
                                   : local_file_matches(pattern, place))
            return true;
    }
    return !publisher->name;
}

bool pfmt_publishers_require(const pfmt_publishers *list, const char *place)
{
    for (size_t index = 0; index < list->count; index++)
        if (pfmt_publisher_is_required(list, &list->items[index], place))
            return true;
    return false;
}
