/*
 * The tier 2 store: a PKCS#11 token holds the signing key and an AES key. The token generates each
 * KCR secret, exports it only wrapped (RFC 3394), and unwraps it internally to derive from it. A
 * token that cannot do so holds only the signing key, and the KCR secrets go under a passphrase.
 */
#include "core/base/memory.h"
#include "keys/token.h"
#include "keys/vault.h"

#include <sodium.h>
#include <stdio.h>

#define ID_SIZE 16
#define WRAPPED_SIZE (PFMT_SECRET_SIZE + 8)

#define VALUE(attribute, type, value)           \
    {                                           \
        attribute, &(type){value}, sizeof(type) \
    }
#define NUMBER(attribute, value) VALUE(attribute, CK_ULONG, value)
#define YES(attribute) VALUE(attribute, CK_BBOOL, CK_TRUE)
#define NO(attribute) VALUE(attribute, CK_BBOOL, CK_FALSE)
#define STAYS_ON_TOKEN YES(CKA_TOKEN), YES(CKA_PRIVATE), YES(CKA_SENSITIVE), NO(CKA_EXTRACTABLE)
#define SESSION_SECRET                                                                          \
    NUMBER(CKA_CLASS, CKO_SECRET_KEY), NUMBER(CKA_KEY_TYPE, CKK_GENERIC_SECRET), NO(CKA_TOKEN), \
        YES(CKA_SENSITIVE)
#define MECHANISM(type) (&(CK_MECHANISM){type})
#define CALL(self, action, error, function, ...)                                                 \
    pfmt_token_check((self)->token.module->function((self)->token.session, __VA_ARGS__), action, \
                     error)

typedef struct {
    pfmt_token token;
    uint8_t id[ID_SIZE]; /* the CKA_ID of the objects created for this key */
    char label[80];
    CK_OBJECT_HANDLE signing_key, wrapping_key;
    CK_OBJECT_HANDLE made[3]; /* the objects that were created for a new key */
    size_t made_count;
    pfmt_store vault; /* for a token that only signs; it borrows the store's JSON */
} token_keys;

static CK_ATTRIBUTE id_of(token_keys *self)
{
    return (CK_ATTRIBUTE){CKA_ID, self->id, sizeof self->id};
}

static CK_ATTRIBUTE label_of(token_keys *self)
{
    return (CK_ATTRIBUTE){CKA_LABEL, self->label, strlen(self->label)};
}

/*
 * Finds the private or public signing key: the one that the URI names, or else the one created for
 * this pfmt key.
 */
static pfmt_status find_signing_key(token_keys *self, CK_OBJECT_CLASS key_class,
                                    CK_OBJECT_HANDLE *object, pfmt_error *error)
{
    CK_ATTRIBUTE wanted[4] = {NUMBER(CKA_CLASS, key_class), NUMBER(CKA_KEY_TYPE, CKK_EC_EDWARDS)};
    size_t count = 2;
    const CK_ATTRIBUTE *id = p11_kit_uri_get_attribute(self->token.uri, CKA_ID);
    const CK_ATTRIBUTE *label = p11_kit_uri_get_attribute(self->token.uri, CKA_LABEL);
    if (label)
        wanted[count++] = *label;
    if (id || !label)
        wanted[count++] = id ? *id : id_of(self);
    return pfmt_token_find(&self->token, wanted, count, object, error);
}

static pfmt_status generate_key_pair(token_keys *self, CK_OBJECT_HANDLE *public_object,
                                     pfmt_error *error)
{
    /* The curve is named in DER by its OID or, as YubiHSM requires, by a string. */
    uint8_t oid[] = {0x06, 0x03, 0x2b, 0x65, 0x70};
    char name[] = "\x13\x0c"
                  "edwards25519";
    const CK_ATTRIBUTE curves[] = {{CKA_EC_PARAMS, oid, sizeof oid},
                                   {CKA_EC_PARAMS, name, strlen(name)}};
    const CK_ATTRIBUTE *given_id = p11_kit_uri_get_attribute(self->token.uri, CKA_ID);
    const CK_ATTRIBUTE *given_label = p11_kit_uri_get_attribute(self->token.uri, CKA_LABEL);
    const CK_ATTRIBUTE id = given_id ? *given_id : id_of(self);
    const CK_ATTRIBUTE label = given_label ? *given_label : label_of(self);
    CK_ATTRIBUTE private[] = {id, label, STAYS_ON_TOKEN, YES(CKA_SIGN)};
    pfmt_status status = PFMT_ERR_IO;
    for (size_t index = 0; status != PFMT_OK && index < PFMT_COUNT_OF(curves); index++) {
        CK_ATTRIBUTE public[] = {id, label, YES(CKA_TOKEN), YES(CKA_VERIFY), curves[index]};
        status = CALL(self, "make an Ed25519 key", error, C_GenerateKeyPair,
                      MECHANISM(CKM_EC_EDWARDS_KEY_PAIR_GEN), public, PFMT_COUNT_OF(public),
                      private, PFMT_COUNT_OF(private), public_object, &self->signing_key);
    }
    PFMT_TRY(status);
    self->made[self->made_count++] = self->signing_key;
    self->made[self->made_count++] = *public_object;
    return PFMT_OK;
}

/* Tokens return the point either raw or wrapped in a DER OCTET STRING. */
static pfmt_status read_point(token_keys *self, CK_OBJECT_HANDLE public_object, uint8_t *public_key,
                              pfmt_error *error)
{
    uint8_t point[128];
    CK_ATTRIBUTE attribute = {CKA_EC_POINT, point, sizeof point};
    if (public_object == CK_INVALID_HANDLE)
        return pfmt_fail(error, PFMT_ERR_USAGE, "the token lacks the public half of that key");
    PFMT_TRY(
        CALL(self, "read a public key", error, C_GetAttributeValue, public_object, &attribute, 1));
    const size_t size = attribute.ulValueLen;
    if (size != PFMT_PUBLIC_KEY_SIZE && size != PFMT_PUBLIC_KEY_SIZE + 2)
        return pfmt_fail(error, PFMT_ERR_USAGE, "that key on the token is not an Ed25519 key");
    memcpy(public_key, point + size - PFMT_PUBLIC_KEY_SIZE, PFMT_PUBLIC_KEY_SIZE);
    return PFMT_OK;
}

static pfmt_status create_signing_key(pfmt_store *store, uint8_t *public_key, pfmt_error *error)
{
    token_keys *self = store->state;
    CK_OBJECT_HANDLE public_object;
    PFMT_TRY(find_signing_key(self, CKO_PRIVATE_KEY, &self->signing_key, error));
    PFMT_TRY(self->signing_key == CK_INVALID_HANDLE
                 ? generate_key_pair(self, &public_object, error)
                 : find_signing_key(self, CKO_PUBLIC_KEY, &public_object, error));
    PFMT_TRY(read_point(self, public_object, public_key, error));
    if (self->vault.type)
        return PFMT_OK;

    /* A wrapping key that could also decrypt would give the secrets away. */
    CK_ATTRIBUTE wrapping[] = {id_of(self),     label_of(self),  NUMBER(CKA_VALUE_LEN, 32),
                               YES(CKA_WRAP),   YES(CKA_UNWRAP), NO(CKA_ENCRYPT),
                               NO(CKA_DECRYPT), STAYS_ON_TOKEN};
    PFMT_TRY(CALL(self, "make an AES key", error, C_GenerateKey, MECHANISM(CKM_AES_KEY_GEN),
                  wrapping, PFMT_COUNT_OF(wrapping), &self->wrapping_key));
    self->made[self->made_count++] = self->wrapping_key;
    return PFMT_OK;
}

static void discard(pfmt_store *store)
{
    token_keys *self = store->state;
    while (self && self->made_count > 0)
        self->token.module->C_DestroyObject(self->token.session, self->made[--self->made_count]);
}

static pfmt_status add_kcr_secret(pfmt_store *store, pfmt_error *error)
{
    const token_keys *self = store->state;
    CK_ATTRIBUTE template[] = {SESSION_SECRET, YES(CKA_EXTRACTABLE),
                               NUMBER(CKA_VALUE_LEN, PFMT_SECRET_SIZE)};
    CK_OBJECT_HANDLE secret;
    PFMT_TRY(CALL(self, "make a secret", error, C_GenerateKey,
                  MECHANISM(CKM_GENERIC_SECRET_KEY_GEN), template, PFMT_COUNT_OF(template),
                  &secret));
    uint8_t wrapped[WRAPPED_SIZE];
    CK_ULONG size = sizeof wrapped;
    const pfmt_status status =
        CALL(self, "wrap a secret", error, C_WrapKey, MECHANISM(CKM_AES_KEY_WRAP),
             self->wrapping_key, secret, wrapped, &size);
    self->token.module->C_DestroyObject(self->token.session, secret);
    PFMT_TRY(status);
    return pfmt_store_write_slot(store, pfmt_store_newest_version(store) + 1,
                                 (pfmt_bytes){wrapped, size}, error);
}

/* PKCS#11 calls an HMAC a signature, too. */
static pfmt_status sign_with(const token_keys *self, CK_MECHANISM_TYPE type, CK_OBJECT_HANDLE key,
                             pfmt_bytes message, uint8_t *result, CK_ULONG size, pfmt_error *error)
{
    const char *action = type == CKM_EDDSA ? "sign" : "derive from a secret";
    PFMT_TRY(CALL(self, action, error, C_SignInit, MECHANISM(type), key));
    return CALL(self, action, error, C_Sign, (CK_BYTE *)message.data, message.size, result, &size);
}

static pfmt_status sign(const pfmt_store *store, pfmt_bytes message, uint8_t *signature,
                        pfmt_error *error)
{
    const token_keys *self = store->state;
    return sign_with(self, CKM_EDDSA, self->signing_key, message, signature, PFMT_SIGNATURE_SIZE,
                     error);
}

static pfmt_status derive(const pfmt_store *store, uint32_t version, pfmt_bytes context,
                          uint8_t *derived, pfmt_error *error)
{
    const token_keys *self = store->state;
    CK_ATTRIBUTE template[] = {SESSION_SECRET, NO(CKA_EXTRACTABLE), YES(CKA_SIGN)};
    CK_OBJECT_HANDLE secret;
    uint8_t wrapped[WRAPPED_SIZE];
    PFMT_TRY(pfmt_store_read_slot(store, version, wrapped, sizeof wrapped, error));
    PFMT_TRY(CALL(self, "unwrap a secret of the key's file", error, C_UnwrapKey,
                  MECHANISM(CKM_AES_KEY_WRAP), self->wrapping_key, wrapped, sizeof wrapped,
                  template, PFMT_COUNT_OF(template), &secret));
    const pfmt_status status =
        sign_with(self, CKM_SHA256_HMAC, secret, context, derived, PFMT_SECRET_SIZE, error);
    self->token.module->C_DestroyObject(self->token.session, secret);
    return status;
}

static pfmt_status add_vault_secret(pfmt_store *store, pfmt_error *error)
{
    return pfmt_vault_methods.add_kcr_secret(&((token_keys *)store->state)->vault, error);
}

static pfmt_status derive_in_vault(const pfmt_store *store, uint32_t version, pfmt_bytes context,
                                   uint8_t *derived, pfmt_error *error)
{
    return pfmt_vault_methods.derive(&((token_keys *)store->state)->vault, version, context,
                                     derived, error);
}

static void close_token(void *state)
{
    token_keys *self = state;
    pfmt_vault_methods.close(self->vault.state);
    pfmt_token_close(&self->token);
    free(self);
}

/* The mechanisms are asked for first, so that nothing is made on a token that cannot serve. */
static pfmt_status choose_type(pfmt_store *store, const pfmt_store_request *request,
                               pfmt_error *error)
{
    static const CK_MECHANISM_TYPE for_secrets[] = {CKM_AES_KEY_GEN, CKM_AES_KEY_WRAP,
                                                    CKM_GENERIC_SECRET_KEY_GEN, CKM_SHA256_HMAC};
    token_keys *self = store->state;
    bool signs, keeps_secrets;
    PFMT_TRY(pfmt_token_offers(&signs, &self->token, &(CK_MECHANISM_TYPE){CKM_EDDSA}, 1, error));
    PFMT_TRY(pfmt_token_offers(&keeps_secrets, &self->token, for_secrets,
                               PFMT_COUNT_OF(for_secrets), error));
    if (!signs)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "use another token, or the store tpm",
                              "the token cannot sign with Ed25519");
    if (keeps_secrets)
        return PFMT_OK;
    store->type = &pfmt_pkcs11_signing_store;
    self->vault = (pfmt_store){&pfmt_passphrase_store, store->json};
    PFMT_TRY(pfmt_json_set(store->json, "type", json_string(store->type->name), error));
    return pfmt_error_within(error, pfmt_passphrase_store.create(&self->vault, request, error),
                             "the token can sign, but cannot wrap the KCR secrets");
}

static pfmt_status create(pfmt_store *store, const pfmt_store_request *request, pfmt_error *error)
{
    token_keys *self = store->state = calloc(1, sizeof *self);
    if (!self)
        return pfmt_fail_memory(error);
    const char *uri = request->options.store;
    randombytes_buf(self->id, sizeof self->id);
    snprintf(self->label, sizeof self->label, "pfmt %s", request->key_name);
    PFMT_TRY(pfmt_token_open(&self->token, uri, true, &request->access, error));
    PFMT_TRY(choose_type(store, request, error));
    return pfmt_json_set(
        store->json, "pkcs11",
        json_pack("{s:s, s:o}", "uri", uri, "id", pfmt_json_hex(self->id, sizeof self->id)), error);
}

static pfmt_status open_keys(pfmt_store *store, const pfmt_store_request *request,
                             pfmt_error *error)
{
    token_keys *self = store->state = calloc(1, sizeof *self);
    if (!self)
        return pfmt_fail_memory(error);
    const char *uri, *id;
    PFMT_TRY(
        pfmt_json_unpack(store->json, error, "{s:{s:s, s:s}}", "pkcs11", "uri", &uri, "id", &id));
    PFMT_TRY(pfmt_hex_decode(self->id, sizeof self->id, id, "the id on the token", error));
    PFMT_TRY(pfmt_token_open(&self->token, uri, false, &request->access, error));

    CK_ATTRIBUTE wrapping[] = {NUMBER(CKA_CLASS, CKO_SECRET_KEY), id_of(self)};
    PFMT_TRY(pfmt_token_find(&self->token, wrapping, PFMT_COUNT_OF(wrapping), &self->wrapping_key,
                             error));
    PFMT_TRY(find_signing_key(self, CKO_PRIVATE_KEY, &self->signing_key, error));
    const bool only_signs = store->type == &pfmt_pkcs11_signing_store;
    if ((self->wrapping_key == CK_INVALID_HANDLE && !only_signs) ||
        self->signing_key == CK_INVALID_HANDLE)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "use the token that made it, or restore that token's backup",
                              "this token does not hold the key \"%s\"", request->key_name);
    if (!only_signs)
        return PFMT_OK;
    self->vault = (pfmt_store){&pfmt_passphrase_store, store->json};
    return pfmt_passphrase_store.open(&self->vault, request, error);
}

static const pfmt_store_methods methods = {create_signing_key, add_kcr_secret, sign, derive,
                                           close_token,        discard};
static const pfmt_store_methods signing_methods = {create_signing_key, add_vault_secret, sign,
                                                   derive_in_vault,    close_token,      discard};

const pfmt_store_type pfmt_pkcs11_store = {"pkcs11", 2, create, open_keys, &methods};

/* A tier describes where the KCR secrets are. */
const pfmt_store_type pfmt_pkcs11_signing_store = {"pkcs11-signing", 4, create, open_keys,
                                                   &signing_methods};
