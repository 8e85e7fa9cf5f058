/* Hashes parts of several files at once, on all threads. */
#ifndef PFMT_ATTEST_HASHING_H
#define PFMT_ATTEST_HASHING_H

#include "attest/crypto.h"
#include "core/base/input.h"
#include "core/base/job.h"

typedef struct {
    const pfmt_input *input;
    pfmt_extent extent;
    const EVP_MD *algorithm;
    pfmt_hash hash; /* the result */
} pfmt_hash_request;

#define PFMT_MAX_HASH_REQUESTS 64

PFMT_MUST_CHECK pfmt_status pfmt_hash_all(pfmt_hash_request *requests, size_t count, pfmt_job *job,
                                          pfmt_error *error);

#endif
