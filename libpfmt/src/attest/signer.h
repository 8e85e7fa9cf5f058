/* Finds out who made a bundle's signature. This does not look at the signed files. */
#ifndef PFMT_ATTEST_SIGNER_H
#define PFMT_ATTEST_SIGNER_H

#include "attest/bundle.h"
#include "attest/certificate.h"
#include "attest/publishers.h"

typedef struct {
    const char *method;           /* "keyless", "certificate" or "key" */
    pfmt_certificate_names names; /* a key's identity is "sha256:" and the hash of its DER */
    const pfmt_publisher
        *publisher; /* NULL if the signature is valid, but no publisher has made it */
} pfmt_bundle_signer;

/*
 * Verifies the bundle against each publisher. If `place` is not NULL, only the publishers count
 * that are required for it, and one of them must match. Otherwise a keyless bundle that matches
 * none is still verified, and any other fails as absent, since nothing can vouch for it.
 */
PFMT_MUST_CHECK pfmt_status pfmt_bundle_find_signer(pfmt_bundle_signer *signer,
                                                    const pfmt_bundle *bundle,
                                                    pfmt_publishers *publishers, const char *place,
                                                    pfmt_error *error);

typedef struct {
    char text[720];
} pfmt_signer_text;

/* Such as: release@example.com (issuer https://accounts.example.com). */
pfmt_signer_text pfmt_bundle_signer_show(const pfmt_bundle_signer *signer);

/* Describes a valid signature that no publisher has made, as an error of the class "absent". */
pfmt_status pfmt_bundle_signer_fail_unlisted(const pfmt_bundle_signer *signer, pfmt_error *error);

#endif
