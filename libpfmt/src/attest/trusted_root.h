/* The keys and certificates of a Sigstore instance, each with the period in which it counts. */
#ifndef PFMT_ATTEST_TRUSTED_ROOT_H
#define PFMT_ATTEST_TRUSTED_ROOT_H

#include "attest/crypto.h"

/* A log has `id` and `key`, and an authority has `chain`, which ends with its root. */
typedef struct {
    pfmt_bytes id;
    EVP_PKEY *key; /* NULL if libcrypto does not know its kind */
    pfmt_certificates *chain;
    int64_t start, end; /* both are within the period */
} pfmt_service;

typedef struct {
    pfmt_service *items;
    size_t count;
} pfmt_services;

/* A zeroed root is empty. */
typedef struct {
    pfmt_arena arena;
    pfmt_services logs, certificate_logs, authorities, time_authorities;
} pfmt_trusted_root;

/*
 * Reads a file, or if `path` is NULL the newest that cosign or sigstore-python has cached. Fails as
 * absent if there is none. Release the root even if this fails.
 */
PFMT_MUST_CHECK pfmt_status pfmt_trusted_root_load(pfmt_trusted_root *root, const char *path,
                                                   pfmt_error *error);
void pfmt_trusted_root_release(pfmt_trusted_root *root);

static inline bool pfmt_service_covers(const pfmt_service *service, int64_t time)
{
    return service->start <= time && time <= service->end;
}

#endif
