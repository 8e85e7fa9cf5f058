/* Bytes that are named by their SHA-256. */
#ifndef PFMT_REMOTE_BASE_BLOB_H
#define PFMT_REMOTE_BASE_BLOB_H

#include "core/base/input.h"
#include "core/base/job.h"
#include "core/base/sha256.h"

typedef struct {
    char text[sizeof "sha256:" + 64];
} pfmt_oci_digest;

/* Whether the text is "sha256:" and 64 lowercase hexadecimal digits. */
bool pfmt_oci_is_digest(const char *text);

/* A blob borrows its bytes. */
typedef struct {
    pfmt_oci_digest digest;
    uint64_t size;
    const char *text;        /* its bytes, if they are a string */
    const pfmt_input *input; /* otherwise its bytes lie here, from `offset` on */
    uint64_t offset;
} pfmt_blob;

PFMT_MUST_CHECK pfmt_status pfmt_blob_of_text(pfmt_blob *made, const char *text, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_blob_read(const pfmt_blob *from, pfmt_extent extent, void *bytes,
                                           pfmt_error *error);

/* Sets the digests of blobs that lie in inputs, on all threads and as a stage of its own. */
PFMT_MUST_CHECK pfmt_status pfmt_blobs_hash(pfmt_blob *blobs, size_t count, pfmt_job *job,
                                            pfmt_error *error);

/* The MD5 or the SHA-1 by which some servers name or check content. */
typedef struct {
    uint8_t bytes[64];
    unsigned size; /* 0 if libcrypto forbids the algorithm */
} pfmt_weak_digest;

/* Hashes `prefix` and the blob. `job` may be NULL, and serves only to notice a cancellation. */
PFMT_MUST_CHECK pfmt_status pfmt_blob_weak_digest(pfmt_weak_digest *digest, const pfmt_blob *blob,
                                                  const char *algorithm, pfmt_bytes prefix,
                                                  pfmt_job *job, pfmt_error *error);

/* Sets `matches` if `wanted` holds that digest in hexadecimal digits. */
PFMT_MUST_CHECK pfmt_status pfmt_blob_has_digest(bool *matches, const pfmt_blob *blob,
                                                 const char *algorithm, pfmt_bytes prefix,
                                                 const char *wanted, pfmt_error *error);

#endif
