#include "core/container/envelope.h"

#include "core/base/cursor.h"
#include "core/base/memory.h"
#include "core/container/contents.h"

#include <zstd.h>

#define STATEMENT_OFFSET (PFMT_PUBLIC_KEY_SIZE + PFMT_SIGNATURE_SIZE)
#define LENGTH_SIZE 8

/* The metadata is a large part of a small file only, and the best level is slow. */
#define SMALL_MANIFEST_SIZE (256 * PFMT_KIB)
#define BEST_LEVEL 19
#define FAST_LEVEL 3

static pfmt_bytes statement_of(const pfmt_envelope *envelope)
{
    return (pfmt_bytes){envelope->bytes + STATEMENT_OFFSET, envelope->size - STATEMENT_OFFSET};
}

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
    pfmt_store_le(envelope->bytes + STATEMENT_OFFSET, LENGTH_SIZE, size);
    envelope->size = fixed_size + size;
    envelope->digests = (pfmt_digest *)(compressed + size);
    envelope->digest_count = digest_count;
    return PFMT_OK;
}

pfmt_status pfmt_envelope_sign(pfmt_envelope *envelope, const pfmt_key *key, pfmt_error *error)
{
    pfmt_digest digest;
    PFMT_TRY(pfmt_sha256_bytes(&digest, statement_of(envelope), error));
    envelope->signer = key->identity;
    memcpy(envelope->bytes, envelope->signer.public_key, PFMT_PUBLIC_KEY_SIZE);
    return pfmt_key_sign(envelope->bytes + PFMT_PUBLIC_KEY_SIZE, key, &digest, error);
}

pfmt_status pfmt_envelope_check(pfmt_envelope *envelope, pfmt_error *error)
{
    pfmt_digest digest;
    PFMT_TRY(pfmt_sha256_bytes(&digest, statement_of(envelope), error));
    envelope->id = pfmt_artifact_id_of(&digest);
    PFMT_TRY(pfmt_identity_init(&envelope->signer, envelope->bytes, error));
    return pfmt_signature_check(&envelope->signer, envelope->bytes + PFMT_PUBLIC_KEY_SIZE, &digest,
                                error);
}

static pfmt_status parse_manifest(json_t **out, pfmt_bytes frame, pfmt_error *error)
{
    const unsigned long long size = ZSTD_getFrameContentSize(frame.data, frame.size);
    if (size == ZSTD_CONTENTSIZE_ERROR || size == ZSTD_CONTENTSIZE_UNKNOWN ||
        ZSTD_findFrameCompressedSize(frame.data, frame.size) != frame.size)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it is not one zstd frame of a stated size");
    if (size > PFMT_MAX_MANIFEST_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "it is larger than 64 MiB");
    uint8_t *text = pfmt_allocate(size, 1);
    if (!text)
        return pfmt_fail_memory(error);
    pfmt_status status = ZSTD_decompress(text, size, frame.data, frame.size) == size
                             ? pfmt_manifest_screen((pfmt_bytes){text, size}, error)
                             : pfmt_fail(error, PFMT_ERR_MALFORMED, "it does not decompress");
    if (status == PFMT_OK)
        status = pfmt_json_parse(out, (pfmt_bytes){text, size}, error);
    free(text);
    return status;
}

pfmt_status pfmt_envelope_open(json_t **out, pfmt_envelope *envelope, pfmt_error *error)
{
    *out = NULL;
    pfmt_cursor cursor = {statement_of(envelope), false};
    const pfmt_bytes frame = pfmt_cursor_counted(&cursor, LENGTH_SIZE);
    if (cursor.overrun || cursor.rest.size % sizeof(pfmt_digest) != 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its length does not fit the envelope");
    envelope->digests = (pfmt_digest *)(envelope->bytes + envelope->size - cursor.rest.size);
    envelope->digest_count = cursor.rest.size / sizeof(pfmt_digest);
    return parse_manifest(out, frame, error);
}

void pfmt_envelope_release(pfmt_envelope *envelope)
{
    free(envelope->bytes);
    *envelope = (pfmt_envelope){0};
}
