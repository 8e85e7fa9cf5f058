/* Validating a certificate, and reading whom it names. */
#ifndef PFMT_ATTEST_CERTIFICATE_H
#define PFMT_ATTEST_CERTIFICATE_H

#include "attest/trusted_root.h"

/*
 * Validates the path from `leaf` to any of `anchors`, at `time`. `others` may be NULL. On success,
 * `issuer`, unless it is NULL, gets the certificate above the leaf, which the caller frees.
 */
PFMT_MUST_CHECK pfmt_status pfmt_certificate_validate(X509 **issuer, X509 *leaf,
                                                      pfmt_certificates *anchors,
                                                      pfmt_certificates *others, int64_t time,
                                                      pfmt_error *error);

/* The same, against any authority of a trusted root that was in use at `time`. */
PFMT_MUST_CHECK pfmt_status pfmt_certificate_validate_by(X509 **issuer, X509 *leaf,
                                                         const pfmt_services *authorities,
                                                         pfmt_certificates *others, int64_t time,
                                                         pfmt_error *error);

/* Fails unless the certificate's key may sign. A keyless one must be for signing code. */
PFMT_MUST_CHECK pfmt_status pfmt_certificate_check_usage(X509 *leaf, bool is_keyless,
                                                         pfmt_error *error);

/* Fails unless one of the logs has signed a timestamp that is embedded in the certificate (RFC
 * 6962). */
PFMT_MUST_CHECK pfmt_status pfmt_certificate_check_logged(X509 *leaf, X509 *issuer,
                                                          const pfmt_services *logs,
                                                          pfmt_error *error);

#define PFMT_CERTIFICATE_NAME_SIZE 1024

/* A name is empty if the certificate lacks it, or if it is not text or does not fit. */
typedef struct {
    char identity[PFMT_CERTIFICATE_NAME_SIZE];
    char issuer[PFMT_CERTIFICATE_NAME_SIZE];
} pfmt_certificate_names;

/* The alternative name and the OpenID issuer of a keyless certificate. */
pfmt_certificate_names pfmt_certificate_keyless_names(X509 *leaf);

/* The subject and the issuer of any other, in the form of RFC 2253. */
pfmt_certificate_names pfmt_certificate_subject_names(X509 *leaf);

#endif
