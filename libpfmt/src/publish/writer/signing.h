/* Making the signed part of a file (spec, "Signing"). */
#ifndef PFMT_PUBLISH_WRITER_SIGNING_H
#define PFMT_PUBLISH_WRITER_SIGNING_H

#include "core/container/envelope.h"

#include <pfmt/key.h>

/* Creates an envelope that holds a manifest. The caller fills in the digests, and then signs. */
PFMT_MUST_CHECK pfmt_status pfmt_envelope_start(pfmt_envelope *envelope, pfmt_bytes manifest,
                                                size_t digest_count, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_envelope_sign(pfmt_envelope *envelope, const pfmt_key *key,
                                               pfmt_error *error);

#endif
