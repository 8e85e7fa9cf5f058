/*
 * The codec. An input is two bytes for the size of the content, and a compressed chunk, which must
 * expand to that size or be refused. Any input must also survive being compressed and expanded.
 */
#include "fuzz/harness.h"

#include "core/codec/compress.h"
#include "core/codec/expand.h"

/* The buffers have the exact size, so that the sanitizer sees any write past them. */
static uint8_t *try_expand(pfmt_bytes chunk, size_t size)
{
    uint8_t *content = malloc(size + !size), *scratch = malloc(size + !size);
    const bool is_valid = succeeds(pfmt_expand(content, size, chunk, scratch, &here.error));
    free(scratch);
    if (is_valid)
        return content;
    free(content);
    return NULL;
}

static void round_trip(pfmt_bytes content)
{
    pfmt_compressor *compressor;
    uint8_t *chunk = malloc(content.size + PFMT_CODEC_MAX_OVERHEAD);
    size_t size;
    REQUIRE(succeeds(pfmt_compressor_new(&compressor, content.size, &here.error)));
    REQUIRE(succeeds(pfmt_compress(chunk, &size, compressor, content, &here.error)));
    uint8_t *again = try_expand((pfmt_bytes){chunk, size}, content.size);
    REQUIRE(again && memcmp(again, content.data, content.size) == 0);
    free(again);
    free(chunk);
    pfmt_compressor_free(compressor);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;
    const size_t stated = pfmt_load_le(data, 2);
    uint8_t *content = try_expand((pfmt_bytes){data + 2, size - 2}, stated);
    round_trip(content ? (pfmt_bytes){content, stated} : (pfmt_bytes){data, size});
    free(content);
    return 0;
}
