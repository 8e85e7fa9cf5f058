/*
 * Key stores, which hold a key's secrets (spec, "Keys"). Each secret has a slot number: the signing
 * seed is in slot 0, and a KCR secret's slot is its version.
 */
#ifndef PFMT_KEYS_STORE_H
#define PFMT_KEYS_STORE_H

#include "core/trust/signature.h"

#include <pfmt/key.h>

#define PFMT_SECRET_SIZE 32
#define PFMT_SIGNING_SLOT 0

typedef struct pfmt_store pfmt_store;

/* The inputs for opening or creating a store. */
typedef struct {
    const char *key_name;
    pfmt_key_access access;
    pfmt_store_options options;
} pfmt_store_request;

typedef struct {
    /* Sets up the signing key of a new store, and fills `public_key`. */
    pfmt_status (*create_signing_key)(pfmt_store *store, uint8_t *public_key, pfmt_error *error);

    /* Generates the next version of the KCR secret. */
    pfmt_status (*add_kcr_secret)(pfmt_store *store, pfmt_error *error);

    pfmt_status (*sign)(const pfmt_store *store, pfmt_bytes message, uint8_t *signature,
                        pfmt_error *error);

    /* HMAC-SHA-256 under a KCR secret. */
    pfmt_status (*derive)(const pfmt_store *store, uint32_t version, pfmt_bytes context,
                          uint8_t *derived, pfmt_error *error);

    /* Releases `state`. */
    void (*close)(void *state);

    /* Removes what a new store has made outside its file, after a failure. May be NULL. */
    void (*discard)(pfmt_store *store);
} pfmt_store_methods;

typedef struct {
    const char *name;
    unsigned tier;

    /* Both leave the store open. `create` writes the store's settings, and `open` reads them. */
    pfmt_status (*create)(pfmt_store *store, const pfmt_store_request *request, pfmt_error *error);
    pfmt_status (*open)(pfmt_store *store, const pfmt_store_request *request, pfmt_error *error);

    const pfmt_store_methods *methods;
} pfmt_store_type;

/* A zeroed store is empty. */
struct pfmt_store {
    const pfmt_store_type *type; /* NULL for an unknown type, as from a later pfmt */
    json_t *json;                /* the member "store" of the key's file */
    void *state;
    bool is_open;
};

extern const pfmt_store_type pfmt_plain_store, pfmt_passphrase_store, pfmt_tpm_store,
    pfmt_pkcs11_store, pfmt_pkcs11_signing_store;

static inline bool pfmt_store_is_on_token(const pfmt_store_type *type)
{
    return type == &pfmt_pkcs11_store || type == &pfmt_pkcs11_signing_store;
}

/* Finds the store type that the options name. A PKCS#11 URI selects the pkcs11 type. */
PFMT_MUST_CHECK pfmt_status pfmt_store_choose(const pfmt_store_type **type,
                                              const pfmt_store_options *options, pfmt_error *error);

/* Sets up a store that has no secrets yet. */
PFMT_MUST_CHECK pfmt_status pfmt_store_create(pfmt_store *store, const pfmt_store_type *type,
                                              const pfmt_store_request *request, pfmt_error *error);

/* Takes a reference to `json`, and does not open the store. */
PFMT_MUST_CHECK pfmt_status pfmt_store_parse(pfmt_store *store, json_t *json, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_store_open(pfmt_store *store, const pfmt_store_request *request,
                                            pfmt_error *error);
void pfmt_store_release(pfmt_store *store);

uint32_t pfmt_store_newest_version(const pfmt_store *store);

/* Read and write a slot's bytes as the key file stores them. Slots must be written in order. */
PFMT_MUST_CHECK pfmt_status pfmt_store_read_slot(const pfmt_store *store, uint32_t slot,
                                                 uint8_t *bytes, size_t size, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_store_write_slot(pfmt_store *store, uint32_t slot,
                                                  pfmt_bytes bytes, pfmt_error *error);

#endif
