/*
 * Hashes many messages on one thread. One stream of SHA-256 is bound by latency, so several side by
 * side are two to four times as fast.
 */
#ifndef PFMT_CORE_HASH_BATCH_H
#define PFMT_CORE_HASH_BATCH_H

#include "core/base/sha256.h"
#include "core/hash/kernels.h"

/* The pieces of all lanes together stay in the L2 cache between being read and being hashed. */
#define PFMT_SHA256_PIECES_SIZE (512 * PFMT_KIB)
#define PFMT_SHA256_BUFFER_SIZE (PFMT_SHA256_PIECES_SIZE + PFMT_SHA256_MAX_LANES * PFMT_CACHE_LINE)

/* A message lies in `input` at `offset`, or at `bytes` if `input` is NULL. */
typedef struct {
    uint64_t size;
    const uint8_t *bytes;
    const pfmt_input *input; /* bytes past its end count as zeros */
    uint64_t offset;
    pfmt_digest digest; /* the result */
} pfmt_sha256_message;

/* How many messages of a similar size it takes to reach the full speed. */
size_t pfmt_sha256_batch_lanes(const pfmt_job *job);

/* Sets each message's digest, with the kernel that suits the CPU and the messages' sizes. `buffer`
 * has PFMT_SHA256_BUFFER_SIZE bytes, and may be NULL if no message has an input. */
PFMT_MUST_CHECK pfmt_status pfmt_sha256_batch(pfmt_sha256_message *messages, size_t count,
                                              uint8_t *buffer, const pfmt_job *job,
                                              pfmt_error *error);

/* Uses this kernel, or libcrypto if `kernel` is NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_sha256_batch_with(pfmt_sha256_message *messages, size_t count,
                                                   uint8_t *buffer,
                                                   const pfmt_sha256_kernel *kernel,
                                                   pfmt_error *error);

#endif
