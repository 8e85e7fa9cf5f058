/* Making the signed part of a file (spec, "Signing"). */
#ifndef PFMT_PUBLISH_WRITER_SIGNING_H
#define PFMT_PUBLISH_WRITER_SIGNING_H

#include "core/base/output.h"
#include "core/container/envelope.h"

#include <pfmt/policy.h>

/*
 * Fails if the key is locked, or if its owner would refuse what it signs: the key, this version of
 * it or `artifact` is revoked by the key itself, by its keyring or by `policy`. Before there is an
 * id, `artifact` is empty. `policy` may be NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_signing_check(const pfmt_key *key, uint32_t version,
                                               const char *artifact, const pfmt_policy *policy,
                                               pfmt_error *error);

/* Like pfmt_output_create, for a file that `key` will sign. It never replaces the key's file. */
PFMT_MUST_CHECK pfmt_status pfmt_signing_create_output(pfmt_output *output, const char *path,
                                                       mode_t mode, pfmt_output_kind kind,
                                                       const pfmt_key *key, pfmt_error *error);

/* Creates an envelope that holds a manifest. The caller fills in the digests, and then signs. */
PFMT_MUST_CHECK pfmt_status pfmt_envelope_start(pfmt_envelope *envelope, pfmt_bytes manifest,
                                                size_t digest_count, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_envelope_sign(pfmt_envelope *envelope, const pfmt_key *key,
                                               pfmt_error *error);

#endif
