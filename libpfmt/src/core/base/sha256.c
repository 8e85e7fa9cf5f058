#include "core/base/sha256.h"

#include <openssl/evp.h>
#include <stdlib.h>

/* A block of this size is still in the CPU cache when it is hashed after the read. */
#define READ_SIZE (128 * PFMT_KIB)

void pfmt_sha256_update(pfmt_sha256 *hash, pfmt_bytes bytes)
{
    if (!hash->context && !hash->failed) {
        hash->context = EVP_MD_CTX_new();
        hash->failed = !hash->context || !EVP_DigestInit_ex(hash->context, EVP_sha256(), NULL);
    }
    if (!hash->failed)
        hash->failed = !EVP_DigestUpdate(hash->context, bytes.data, bytes.size);
}

pfmt_status pfmt_sha256_finish(pfmt_sha256 *hash, pfmt_digest *digest, pfmt_error *error)
{
    pfmt_sha256_update(hash, (pfmt_bytes){NULL, 0});
    const bool finished = !hash->failed && EVP_DigestFinal_ex(hash->context, digest->bytes, NULL);
    pfmt_sha256_discard(hash);
    return finished ? PFMT_OK : pfmt_fail(error, PFMT_ERR_MEMORY, "libcrypto cannot hash");
}

void pfmt_sha256_discard(pfmt_sha256 *hash)
{
    EVP_MD_CTX_free(hash->context);
    *hash = (pfmt_sha256){0};
}

pfmt_status pfmt_sha256_bytes(pfmt_digest *digest, pfmt_bytes bytes, pfmt_error *error)
{
    pfmt_sha256 hash = {0};
    pfmt_sha256_update(&hash, bytes);
    return pfmt_sha256_finish(&hash, digest, error);
}

pfmt_status pfmt_sha256_input(pfmt_digest *digest, const pfmt_input *input, pfmt_extent extent,
                              pfmt_job *job, pfmt_error *error)
{
    pfmt_sha256 hash = {0};
    uint8_t *buffer = malloc(READ_SIZE);
    pfmt_status status = buffer ? PFMT_OK : pfmt_fail_memory(error);
    for (uint64_t index = 0; status == PFMT_OK && index * READ_SIZE < extent.size; index++) {
        const pfmt_extent piece = pfmt_extent_piece(extent, READ_SIZE, index);
        status = pfmt_input_read_padded(input, piece, buffer, error);
        if (status == PFMT_OK) {
            pfmt_sha256_update(&hash, (pfmt_bytes){buffer, piece.size});
            status = pfmt_job_advance(job, piece.size, error);
        }
    }
    if (status == PFMT_OK)
        status = pfmt_sha256_finish(&hash, digest, error);
    pfmt_sha256_discard(&hash);
    free(buffer);
    return status;
}
