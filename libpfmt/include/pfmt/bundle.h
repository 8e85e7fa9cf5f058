/*
 * Signatures that other tools make: Sigstore bundles, and OpenSSF Model Signing. They are verified
 * offline. docs/signatures.md describes the checks.
 */
#ifndef PFMT_BUNDLE_H
#define PFMT_BUNDLE_H

#include <pfmt/status.h>

#include <stddef.h>

PFMT_BEGIN_DECLS

/*
 * Whose signature a file or a folder must have: an identity with its issuer, a certificate chain or
 * a public key. If none of them is given, the policy's "publishers" decide. Each string may be
 * NULL, and all must outlive the operation.
 */
typedef struct pfmt_bundle_options {
    size_t struct_size;
    const char *bundle;   /* the signature's file; default: the one beside the model */
    const char *identity; /* a keyless certificate's e-mail address or URI; "*" matches any text */
    const char *issuer;   /* the URL of the OpenID provider that vouched for the identity */
    const char *certificate_chain; /* a PEM file of trusted certificates */
    const char *public_key;        /* a PEM file */
    const char *trusted_root;      /* default: the one that cosign or sigstore-python has cached */

    /* Files and folders that need no signature, relative to the signed folder. */
    const char *const *ignore_paths;
    size_t ignore_path_count;
} pfmt_bundle_options;

PFMT_END_DECLS

#endif
