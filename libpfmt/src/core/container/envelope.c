#include "core/container/envelope.h"

#include "core/base/cursor.h"
#include "core/base/memory.h"
#include "core/container/contents_parser.h"

#include <zstd.h>

pfmt_status pfmt_envelope_check(pfmt_envelope *envelope, pfmt_error *error)
{
    pfmt_digest digest;
    PFMT_TRY(pfmt_sha256_bytes(&digest, pfmt_envelope_statement(envelope), error));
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
                             ? pfmt_manifest_precheck((pfmt_bytes){text, size}, error)
                             : pfmt_fail(error, PFMT_ERR_MALFORMED, "it does not decompress");
    if (status == PFMT_OK)
        status = pfmt_json_parse(out, (pfmt_bytes){text, size}, error);
    free(text);
    return status;
}

pfmt_status pfmt_envelope_open(json_t **out, pfmt_envelope *envelope, pfmt_error *error)
{
    *out = NULL;
    pfmt_cursor cursor = {pfmt_envelope_statement(envelope), false};
    const pfmt_bytes frame = pfmt_cursor_counted(&cursor, PFMT_MANIFEST_LENGTH_SIZE);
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
