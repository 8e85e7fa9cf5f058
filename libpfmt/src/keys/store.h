/*
 * Where a key's secrets are kept (spec, "Keys"). A secret has a slot: 0 for the signing seed, and
 * its version for a KCR secret.
 */
#ifndef PFMT_KEYS_STORE_H
#define PFMT_KEYS_STORE_H

#include "core/trust/signature.h"

#include <pfmt/key.h>

#define PFMT_SECRET_SIZE 32
#define PFMT_SIGNING_SLOT 0

typedef struct pfmt_store pfmt_store;

/* What it takes to open a store, or to set one up. */
typedef struct {
    const char *key_name;
    pfmt_key_access access;
    pfmt_store_options options;
} pfmt_store_request;

typedef struct {
    /* Gives a new store its signing key, and tells the public key. */
    pfmt_status (*start)(pfmt_store *store, uint8_t *public_key, pfmt_error *error);

    /* Makes the next KCR secret. */
    pfmt_status (*extend)(pfmt_store *store, pfmt_error *error);

    pfmt_status (*sign)(const pfmt_store *store, const pfmt_message *message, uint8_t *signature,
                        pfmt_error *error);

    /* HMAC-SHA-256 under a KCR secret. */
    pfmt_status (*derive)(const pfmt_store *store, uint32_t version, pfmt_bytes context,
                          uint8_t *derived, pfmt_error *error);

    /* Releases `state`. */
    void (*close)(void *state);
} pfmt_store_methods;

typedef struct {
    const char *name;
    unsigned tier;

    /* Each leaves the store open. The first writes its settings, and the second reads them. */
    pfmt_status (*create)(pfmt_store *store, const pfmt_store_request *request, pfmt_error *error);
    pfmt_status (*open)(pfmt_store *store, const pfmt_store_request *request, pfmt_error *error);

    const pfmt_store_methods *methods;
} pfmt_store_type;

/* A zeroed store is empty. */
struct pfmt_store {
    const pfmt_store_type *type; /* NULL if it is from a later version */
    json_t *json;                /* the member "store" of the key's file */
    void *state;
    bool is_open;
};

extern const pfmt_store_type pfmt_plain_store, pfmt_passphrase_store, pfmt_tpm_store,
    pfmt_pkcs11_store;

/* Finds the type that a user names, where a PKCS#11 URI stands for its type. */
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

/* The bytes of a slot as the file holds them. Slots are written in order. */
PFMT_MUST_CHECK pfmt_status pfmt_store_read_slot(const pfmt_store *store, uint32_t slot,
                                                 uint8_t *bytes, size_t size, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_store_write_slot(pfmt_store *store, uint32_t slot,
                                                  pfmt_bytes bytes, pfmt_error *error);

#endif
