#include "keys/store.h"

#include <sodium.h>
#include <strings.h>

#define URI_SCHEME "pkcs11:"

static const pfmt_store_type *find_type(const char *name)
{
    static const pfmt_store_type *const types[] = {
        &pfmt_plain_store,  &pfmt_passphrase_store,     &pfmt_tpm_store,
        &pfmt_pkcs11_store, &pfmt_pkcs11_signing_store, NULL};
    for (size_t index = 0; types[index]; index++)
        if (strcmp(name, types[index]->name) == 0)
            return types[index];
    return NULL;
}

pfmt_status pfmt_store_choose(const pfmt_store_type **type, const pfmt_store_options *options,
                              pfmt_error *error)
{
    const char *name = options->store ? options->store : pfmt_passphrase_store.name;
    const bool is_uri = strncasecmp(name, URI_SCHEME, strlen(URI_SCHEME)) == 0;
    *type = is_uri ? &pfmt_pkcs11_store : find_type(name);
    /* The name is not quoted, because a mistyped URI can hold a PIN. */
    if (!*type || (pfmt_store_is_on_token(*type) && !is_uri))
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "a store is plain, passphrase, tpm, or a URI such as pkcs11:token=NAME");
    if (options->pcrs && *type != &pfmt_tpm_store)
        return pfmt_fail(error, PFMT_ERR_USAGE, "only the store tpm has PCRs");
    return PFMT_OK;
}

pfmt_status pfmt_store_create(pfmt_store *store, const pfmt_store_type *type,
                              const pfmt_store_request *request, pfmt_error *error)
{
    *store = (pfmt_store){type, json_pack("{s:s}", "type", type->name)};
    if (!store->json)
        return pfmt_fail_memory(error);
    PFMT_TRY(type->create(store, request, error));
    store->is_open = true;
    return pfmt_json_set(store->json, "kcr_secrets", json_array(), error);
}

pfmt_status pfmt_store_parse(pfmt_store *store, json_t *json, pfmt_error *error)
{
    const char *name;
    *store = (pfmt_store){.json = json_incref(json)};
    PFMT_TRY(pfmt_json_unpack(json, error, "{s:s}", "type", &name));
    store->type = find_type(name);
    if (pfmt_store_newest_version(store) == 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the key has no KCR secret");
    return PFMT_OK;
}

pfmt_status pfmt_store_open(pfmt_store *store, const pfmt_store_request *request, pfmt_error *error)
{
    if (!store->type)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "the key store \"%.200s\" is not known",
                         pfmt_json_text(store->json, "type"));
    PFMT_TRY(store->type->open(store, request, error));
    store->is_open = true;
    return PFMT_OK;
}

uint32_t pfmt_store_newest_version(const pfmt_store *store)
{
    return (uint32_t)json_array_size(json_object_get(store->json, "kcr_secrets"));
}

static const json_t *find_slot(const pfmt_store *store, uint32_t slot)
{
    return slot == PFMT_SIGNING_SLOT
               ? json_object_get(store->json, "signing_seed")
               : json_array_get(json_object_get(store->json, "kcr_secrets"), slot - 1);
}

void pfmt_store_release(pfmt_store *store)
{
    if (store->state)
        store->type->methods->close(store->state);
    for (uint32_t slot = 0; slot <= pfmt_store_newest_version(store); slot++) {
        const json_t *text = find_slot(store, slot);
        if (json_is_string(text))
            sodium_memzero((char *)json_string_value(text), json_string_length(text));
    }
    json_decref(store->json);
    *store = (pfmt_store){0};
}

pfmt_status pfmt_store_read_slot(const pfmt_store *store, uint32_t slot, uint8_t *bytes,
                                 size_t size, pfmt_error *error)
{
    const char *text = json_string_value(find_slot(store, slot));
    return pfmt_hex_decode(bytes, size, text ? text : "",
                           slot == PFMT_SIGNING_SLOT ? "the signing seed" : "a KCR secret", error);
}

pfmt_status pfmt_store_write_slot(pfmt_store *store, uint32_t slot, pfmt_bytes bytes,
                                  pfmt_error *error)
{
    json_t *text = pfmt_json_hex(bytes.data, bytes.size);
    return slot == PFMT_SIGNING_SLOT
               ? pfmt_json_set(store->json, "signing_seed", text, error)
               : pfmt_json_append(json_object_get(store->json, "kcr_secrets"), text, error);
}
