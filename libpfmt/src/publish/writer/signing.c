#include "publish/writer/signing.h"

#include "core/base/memory.h"
#include "keys/key.h"

#include <zstd.h>

/*
 * The best zstd level is slow, and pays off only in small files, where metadata is a large share.
 */
#define SMALL_MANIFEST_SIZE (256 * PFMT_KIB)
#define BEST_LEVEL 19
#define FAST_LEVEL 3

pfmt_status pfmt_envelope_start(pfmt_envelope *envelope, pfmt_bytes manifest, size_t digest_count,
                                pfmt_error *error)
{
    const size_t room = ZSTD_compressBound(manifest.size);
    const size_t fixed_size = PFMT_MIN_ENVELOPE_SIZE + digest_count * sizeof(pfmt_digest);
    *envelope = (pfmt_envelope){.bytes = pfmt_allocate(fixed_size + room, 1)};
    if (!envelope->bytes)
        return pfmt_fail_memory(error);

    uint8_t *compressed = envelope->bytes + PFMT_MIN_ENVELOPE_SIZE;
    const size_t size =
        ZSTD_compress(compressed, room, manifest.data, manifest.size,
                      manifest.size <= SMALL_MANIFEST_SIZE ? BEST_LEVEL : FAST_LEVEL);
    if (ZSTD_isError(size))
        return pfmt_fail_memory(error);
    pfmt_store_le(envelope->bytes + PFMT_STATEMENT_OFFSET, PFMT_MANIFEST_LENGTH_SIZE, size);
    envelope->size = fixed_size + size;
    envelope->digests = (pfmt_digest *)(compressed + size);
    envelope->digest_count = digest_count;
    return PFMT_OK;
}

pfmt_status pfmt_envelope_sign(pfmt_envelope *envelope, const pfmt_key *key, pfmt_error *error)
{
    pfmt_digest digest;
    PFMT_TRY(pfmt_sha256_bytes(&digest, pfmt_envelope_statement(envelope), error));
    envelope->signer = key->identity;
    memcpy(envelope->bytes, envelope->signer.public_key, PFMT_PUBLIC_KEY_SIZE);
    return pfmt_key_sign(envelope->bytes + PFMT_PUBLIC_KEY_SIZE, key, &digest, error);
}
