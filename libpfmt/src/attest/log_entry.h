/* The entries of Rekor, Sigstore's transparency log, in both of its versions. */
#ifndef PFMT_ATTEST_LOG_ENTRY_H
#define PFMT_ATTEST_LOG_ENTRY_H

#include "attest/bundle.h"
#include "attest/trusted_root.h"

/*
 * Checks that a log of the trusted root has taken the entry: by its promise, by its proof of
 * inclusion, or by both. If the entry has no promise, the log must have been in use at `time`.
 * It fails as untrusted only if the log is not known, or was not in use.
 */
PFMT_MUST_CHECK pfmt_status pfmt_log_entry_verify(const pfmt_log_entry *entry,
                                                  unsigned bundle_version,
                                                  const pfmt_services *logs, int64_t time,
                                                  pfmt_error *error);

/* In log_body.c. Checks that the entry is about this bundle's content, signature and signer. */
PFMT_MUST_CHECK pfmt_status pfmt_log_entry_check_body(const pfmt_log_entry *entry,
                                                      const pfmt_bundle *bundle, EVP_PKEY *key,
                                                      pfmt_error *error);

#endif
