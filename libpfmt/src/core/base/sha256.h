/* SHA-256, from libcrypto. */
#ifndef PFMT_CORE_BASE_SHA256_H
#define PFMT_CORE_BASE_SHA256_H

#include "core/base/input.h"
#include "core/base/job.h"

typedef struct {
    uint8_t bytes[32];
} pfmt_digest;

/* An incremental hash. Zero it to start. pfmt_sha256_finish reports any failure of libcrypto. */
typedef struct {
    struct evp_md_ctx_st *context;
    bool failed;
} pfmt_sha256;

void pfmt_sha256_update(pfmt_sha256 *hash, pfmt_bytes bytes);

/* Writes the digest, and resets `hash` so that it can be used again. */
PFMT_MUST_CHECK pfmt_status pfmt_sha256_finish(pfmt_sha256 *hash, pfmt_digest *digest,
                                               pfmt_error *error);
void pfmt_sha256_discard(pfmt_sha256 *hash);

PFMT_MUST_CHECK pfmt_status pfmt_sha256_bytes(pfmt_digest *digest, pfmt_bytes bytes,
                                              pfmt_error *error);

/*
 * Hashes an extent of the input, and reports progress to `job`. Bytes past the end count as zeros.
 */
PFMT_MUST_CHECK pfmt_status pfmt_sha256_input(pfmt_digest *digest, const pfmt_input *input,
                                              pfmt_extent extent, pfmt_job *job, pfmt_error *error);

static inline bool pfmt_digest_equal(const pfmt_digest *left, const pfmt_digest *right)
{
    return memcmp(left, right, sizeof *left) == 0;
}

#endif
