#include "keys/vault.h"

#include <sodium.h>

/* The slot number is authenticated as associated data, so that secrets cannot be swapped. */
typedef struct {
    uint8_t nonce[crypto_aead_xchacha20poly1305_ietf_NPUBBYTES];
    uint8_t encrypted[PFMT_SECRET_SIZE + crypto_aead_xchacha20poly1305_ietf_ABYTES];
} sealed_secret;

uint8_t *pfmt_vault_add_master(pfmt_store *store)
{
    return store->state = sodium_malloc(PFMT_SECRET_SIZE);
}

static pfmt_status write_secret(pfmt_store *store, uint32_t slot, const uint8_t *secret,
                                pfmt_error *error)
{
    if (!store->state)
        return pfmt_store_write_slot(store, slot, (pfmt_bytes){secret, PFMT_SECRET_SIZE}, error);
    sealed_secret sealed;
    uint8_t number[sizeof(uint64_t)];
    pfmt_store_le(number, sizeof number, slot);
    randombytes_buf(sealed.nonce, sizeof sealed.nonce);
    crypto_aead_xchacha20poly1305_ietf_encrypt(sealed.encrypted, NULL, secret, PFMT_SECRET_SIZE,
                                               number, sizeof number, NULL, sealed.nonce,
                                               store->state);
    return pfmt_store_write_slot(store, slot, (pfmt_bytes){(uint8_t *)&sealed, sizeof sealed},
                                 error);
}

static pfmt_status read_secret(const pfmt_store *store, uint32_t slot, uint8_t *secret,
                               pfmt_error *error)
{
    if (!store->state)
        return pfmt_store_read_slot(store, slot, secret, PFMT_SECRET_SIZE, error);
    sealed_secret sealed;
    uint8_t number[sizeof(uint64_t)];
    pfmt_store_le(number, sizeof number, slot);
    PFMT_TRY(pfmt_store_read_slot(store, slot, (uint8_t *)&sealed, sizeof sealed, error));
    if (crypto_aead_xchacha20poly1305_ietf_decrypt(secret, NULL, NULL, sealed.encrypted,
                                                   sizeof sealed.encrypted, number, sizeof number,
                                                   sealed.nonce, store->state) != 0)
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "restore the key from a backup",
                              "a secret in the key's file is damaged");
    return PFMT_OK;
}

/* Tries two slots: a wrong master key decrypts neither, while damage to one spares the other. */
bool pfmt_vault_is_unlocked(const pfmt_store *store)
{
    uint8_t secret[PFMT_SECRET_SIZE];
    const bool opens = read_secret(store, PFMT_SIGNING_SLOT, secret, NULL) == PFMT_OK ||
                       read_secret(store, 1, secret, NULL) == PFMT_OK;
    sodium_memzero(secret, sizeof secret);
    return opens;
}

pfmt_status pfmt_vault_copy(pfmt_store *to, const pfmt_store *from, pfmt_error *error)
{
    uint8_t secret[PFMT_SECRET_SIZE];
    pfmt_status status = PFMT_OK;
    for (uint32_t slot = 0; status == PFMT_OK && slot <= pfmt_store_newest_version(from); slot++) {
        status = read_secret(from, slot, secret, error);
        if (status == PFMT_OK)
            status = write_secret(to, slot, secret, error);
    }
    sodium_memzero(secret, sizeof secret);
    return status;
}

static pfmt_status create_signing_key(pfmt_store *store, uint8_t *public_key, pfmt_error *error)
{
    uint8_t seed[crypto_sign_SEEDBYTES], signing_key[crypto_sign_SECRETKEYBYTES];
    randombytes_buf(seed, sizeof seed);
    crypto_sign_seed_keypair(public_key, signing_key, seed);
    const pfmt_status status = write_secret(store, PFMT_SIGNING_SLOT, seed, error);
    sodium_memzero(signing_key, sizeof signing_key);
    sodium_memzero(seed, sizeof seed);
    return status;
}

static pfmt_status add_kcr_secret(pfmt_store *store, pfmt_error *error)
{
    uint8_t secret[PFMT_SECRET_SIZE];
    randombytes_buf(secret, sizeof secret);
    const pfmt_status status =
        write_secret(store, pfmt_store_newest_version(store) + 1, secret, error);
    sodium_memzero(secret, sizeof secret);
    return status;
}

static pfmt_status sign(const pfmt_store *store, pfmt_bytes message, uint8_t *signature,
                        pfmt_error *error)
{
    uint8_t seed[crypto_sign_SEEDBYTES], signing_key[crypto_sign_SECRETKEYBYTES];
    uint8_t public_key[PFMT_PUBLIC_KEY_SIZE];
    PFMT_TRY(read_secret(store, PFMT_SIGNING_SLOT, seed, error));
    crypto_sign_seed_keypair(public_key, signing_key, seed);
    crypto_sign_detached(signature, NULL, message.data, message.size, signing_key);
    sodium_memzero(signing_key, sizeof signing_key);
    sodium_memzero(seed, sizeof seed);
    return PFMT_OK;
}

static pfmt_status derive(const pfmt_store *store, uint32_t version, pfmt_bytes context,
                          uint8_t *derived, pfmt_error *error)
{
    uint8_t secret[PFMT_SECRET_SIZE];
    PFMT_TRY(read_secret(store, version, secret, error));
    crypto_auth_hmacsha256(derived, context.data, context.size, secret);
    sodium_memzero(secret, sizeof secret);
    return PFMT_OK;
}

const pfmt_store_methods pfmt_vault_methods = {create_signing_key, add_kcr_secret, sign, derive,
                                               sodium_free};
