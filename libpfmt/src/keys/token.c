#include "keys/token.h"

#include "core/base/memory.h"
#include "keys/credential.h"
#include "text/utf8.h"

#include <p11-kit/p11-kit.h>
#include <sodium.h>
#include <stdio.h>

#define MAX_SLOTS 1024
#define PIN_HINT "give it with PFMT_PIN or the URI's pin-source, or use a terminal"

/* The number of tokens that match the URI, and the first match. */
typedef struct {
    size_t count;
    CK_FUNCTION_LIST *module;
    CK_SLOT_ID slot;
    CK_TOKEN_INFO info;
} token_search;

pfmt_status pfmt_token_check(CK_RV result, const char *action, pfmt_error *error)
{
    if (result == CKR_OK)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_IO,
                          "check that the token is in place, and that it has Ed25519, HMAC-SHA-256 "
                          "and AES key wrap",
                          "the token cannot %s: %s (0x%lx)", action, p11_kit_strerror(result),
                          result);
}

/* The URI may hold a PIN, so these error messages never quote it. */
static pfmt_status parse_uri(pfmt_token *token, const char *text, pfmt_error *error)
{
    token->uri = p11_kit_uri_new();
    if (!token->uri)
        return pfmt_fail_memory(error);
    if (strcasestr(text, "pin-value"))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, PIN_HINT,
                              "a PIN in the URI would be stored, and seen by other users");
    if (!pfmt_is_text(pfmt_bytes_of(text)) ||
        p11_kit_uri_parse(text, P11_KIT_URI_FOR_ANY, token->uri) != P11_KIT_URI_OK ||
        p11_kit_uri_any_unrecognized(token->uri))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "write it as pkcs11:token=NAME?module-path=/path/of/module.so",
                              "the PKCS#11 URI is not valid, or has an unknown attribute");
    return PFMT_OK;
}

static bool slot_matches(P11KitUri *uri, CK_FUNCTION_LIST *module, CK_SLOT_ID slot,
                         CK_TOKEN_INFO *info)
{
    const CK_SLOT_ID wanted = p11_kit_uri_get_slot_id(uri);
    CK_SLOT_INFO slot_info;
    return (wanted == (CK_SLOT_ID)-1 || wanted == slot) &&
           module->C_GetSlotInfo(slot, &slot_info) == CKR_OK &&
           p11_kit_uri_match_slot_info(uri, &slot_info) &&
           module->C_GetTokenInfo(slot, info) == CKR_OK && info->flags & CKF_TOKEN_INITIALIZED &&
           p11_kit_uri_match_token_info(uri, info);
}

/* Leaves the module initialized only if it has the first matching token. */
static CK_RV search_module(token_search *found, P11KitUri *uri, CK_FUNCTION_LIST *module)
{
    CK_SLOT_ID slots[MAX_SLOTS];
    CK_ULONG count = MAX_SLOTS;
    CK_INFO module_info;
    CK_TOKEN_INFO info;
    const CK_RV result = p11_kit_module_initialize(module);
    if (result != CKR_OK)
        return result;
    if (module->C_GetInfo(&module_info) != CKR_OK ||
        !p11_kit_uri_match_module_info(uri, &module_info) ||
        module->C_GetSlotList(CK_TRUE, slots, &count) != CKR_OK)
        count = 0;
    for (size_t index = 0; index < count; index++)
        if (slot_matches(uri, module, slots[index], &info) && found->count++ == 0)
            *found = (token_search){1, module, slots[index], info};
    if (found->module != module)
        p11_kit_module_finalize(module);
    return CKR_OK;
}

static pfmt_status search_path(token_search *found, pfmt_token *token, const char *path,
                               pfmt_error *error)
{
    token->module = p11_kit_module_load(path, 0);
    if (!token->module)
        return pfmt_fail_hint(error, PFMT_ERR_IO, "install it, or correct the URI's module-path",
                              "the PKCS#11 module \"%.400s\" does not load: %.400s", path,
                              p11_kit_message() ? p11_kit_message() : "no cause is known");
    const CK_RV result = search_module(found, token->uri, token->module);
    if (result != CKR_OK)
        return pfmt_fail_hint(error, PFMT_ERR_IO, "check the module's own configuration",
                              "the PKCS#11 module \"%.400s\" does not start: %s", path,
                              p11_kit_strerror(result));
    return PFMT_OK;
}

/* Searches the system's registered modules, and skips any that fail to initialize. */
static void search_registered(token_search *found, pfmt_token *token)
{
    const char *name = p11_kit_uri_get_module_name(token->uri);
    CK_FUNCTION_LIST **modules = token->registered = p11_kit_modules_load(NULL, 0);
    for (size_t index = 0; modules && modules[index]; index++)
        if (!name || modules[index] == p11_kit_module_for_name(modules, name))
            search_module(found, token->uri, modules[index]);
    token->module = found->module;
}

static pfmt_status submit_pin(const pfmt_token *token, char *pin, const char *label,
                              pfmt_error *error)
{
    if (pin && !*pin)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, PIN_HINT, "the token \"%s\" needs its PIN",
                              label);
    const CK_RV result =
        token->module->C_Login(token->session, CKU_USER, (CK_UTF8CHAR *)pin, pin ? strlen(pin) : 0);
    if (result == CKR_PIN_INCORRECT || result == CKR_PIN_LEN_RANGE || result == CKR_PIN_INVALID)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "make sure of it first: tokens lock after a few wrong ones",
                              "the PIN of the token \"%s\" is wrong", label);
    return pfmt_token_check(result == CKR_USER_ALREADY_LOGGED_IN ? CKR_OK : result, "log in",
                            error);
}

static const char *path_of_source(const char *source)
{
    if (source && pfmt_starts_with(source, "file://"))
        return source + strlen("file://");
    return source && pfmt_starts_with(source, "file:") ? source + strlen("file:") : source;
}

static pfmt_status log_in(const pfmt_token *token, const CK_TOKEN_INFO *info,
                          const pfmt_key_access *access, pfmt_error *error)
{
    char label[sizeof info->label + 1] = "", question[64], *pin = NULL;
    memcpy(label, info->label, p11_kit_space_strlen(info->label, sizeof info->label));
    snprintf(question, sizeof question, "PIN of the token \"%s\"", label);
    pfmt_credential given = access->pin;
    if (!pfmt_credential_is_given(given))
        given.file = path_of_source(p11_kit_uri_get_pin_source(token->uri));

    /* If the token has its own keypad, do not prompt for a PIN. */
    if (pfmt_credential_is_given(given) || !(info->flags & CKF_PROTECTED_AUTHENTICATION_PATH))
        PFMT_TRY(pfmt_credential_obtain(&pin, given, access, question, error));
    const pfmt_status status = submit_pin(token, pin, label, error);
    sodium_free(pin);
    return status;
}

pfmt_status pfmt_token_open(pfmt_token *token, const char *uri, bool for_writing,
                            const pfmt_key_access *access, pfmt_error *error)
{
    token_search found = {0};
    *token = (pfmt_token){0};
    p11_kit_be_quiet();
    PFMT_TRY(parse_uri(token, uri, error));
    const char *path = p11_kit_uri_get_module_path(token->uri);
    if (path)
        PFMT_TRY(search_path(&found, token, path, error));
    else
        search_registered(&found, token);
    token->is_initialized = found.count > 0;
    if (found.count == 0)
        return pfmt_fail_hint(error, PFMT_ERR_IO, "plug it in, or check its label and its module",
                              "the token %.400s is not present", uri);
    if (found.count > 1)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "name one with token= or serial=", "%zu tokens fit %.400s",
                              found.count, uri);
    const CK_FLAGS flags = CKF_SERIAL_SESSION | (for_writing ? CKF_RW_SESSION : 0);
    PFMT_TRY(pfmt_token_check(
        found.module->C_OpenSession(found.slot, flags, NULL, NULL, &token->session),
        "open a session", error));
    return log_in(token, &found.info, access, error);
}

void pfmt_token_close(pfmt_token *token)
{
    if (token->session != CK_INVALID_HANDLE)
        token->module->C_CloseSession(token->session);
    if (token->is_initialized)
        p11_kit_module_finalize(token->module);
    if (token->registered)
        p11_kit_modules_release(token->registered);
    else if (token->module)
        p11_kit_module_release(token->module);
    p11_kit_uri_free(token->uri);
    *token = (pfmt_token){0};
}

pfmt_status pfmt_token_find(const pfmt_token *token, CK_ATTRIBUTE *attributes, size_t count,
                            CK_OBJECT_HANDLE *object, pfmt_error *error)
{
    CK_OBJECT_HANDLE objects[2];
    CK_ULONG found = 0;
    PFMT_TRY(pfmt_token_check(token->module->C_FindObjectsInit(token->session, attributes, count),
                              "search", error));
    const CK_RV result =
        token->module->C_FindObjects(token->session, objects, PFMT_COUNT_OF(objects), &found);
    token->module->C_FindObjectsFinal(token->session);
    PFMT_TRY(pfmt_token_check(result, "search", error));
    if (found > 1)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "name one with id= in the URI",
                              "several keys on the token fit");
    *object = found ? objects[0] : CK_INVALID_HANDLE;
    return PFMT_OK;
}

pfmt_status pfmt_token_offers(bool *offers, const pfmt_token *token,
                              const CK_MECHANISM_TYPE *wanted, size_t count, pfmt_error *error)
{
    const char *action = "list its mechanisms";
    CK_SESSION_INFO session;
    CK_ULONG length = 0;
    PFMT_TRY(
        pfmt_token_check(token->module->C_GetSessionInfo(token->session, &session), action, error));
    PFMT_TRY(pfmt_token_check(token->module->C_GetMechanismList(session.slotID, NULL, &length),
                              action, error));
    CK_MECHANISM_TYPE *list = pfmt_allocate(length, sizeof *list);
    const pfmt_status status =
        list ? pfmt_token_check(token->module->C_GetMechanismList(session.slotID, list, &length),
                                action, error)
             : pfmt_fail_memory(error);
    *offers = status == PFMT_OK;
    for (size_t index = 0; *offers && index < count; index++) {
        CK_ULONG at = 0;
        while (at < length && list[at] != wanted[index])
            at++;
        *offers = at < length;
    }
    free(list);
    return status;
}
