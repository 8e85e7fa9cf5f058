#include "core/codec/compress.h"

#include "core/base/memory.h"
#include "core/codec/sample.h"

#include <zstd.h>

/*
 * zstd's fastest settings store literals without a Huffman code, unless this parameter asks for
 * one. zstd.h gives it its real name, ZSTD_c_literalCompressionMode, only for static linking.
 */
#define LITERAL_MODE ZSTD_c_experimentalParam5
#define LITERALS_WITH_HUFFMAN 1

#define MATCH_LEVEL 3

/* Both methods are tried on this much of a plane that may repeat itself. */
#define TRIAL_SIZE (64 * PFMT_KIB)

struct pfmt_compressor {
    ZSTD_CCtx *huffman;
    ZSTD_CCtx *matches;
    uint8_t *planes;
    uint8_t *frame; /* zstd is faster if its output has room for the worst case */
    size_t frame_capacity;
};

/* In weights, the matches that zstd finds by chance cost more bits than they save. */
static void avoid_matches(ZSTD_CCtx *context)
{
    ZSTD_CCtx_setParameter(context, ZSTD_c_strategy, ZSTD_fast);
    ZSTD_CCtx_setParameter(context, ZSTD_c_minMatch, 7);
    ZSTD_CCtx_setParameter(context, ZSTD_c_hashLog, 6);
    if (!ZSTD_isError(ZSTD_CCtx_setParameter(context, LITERAL_MODE, LITERALS_WITH_HUFFMAN)))
        ZSTD_CCtx_setParameter(context, ZSTD_c_targetLength, ZSTD_BLOCKSIZE_MAX);
}

pfmt_status pfmt_compressor_new(pfmt_compressor **out, size_t max_size, pfmt_error *error)
{
    pfmt_compressor *self = *out = malloc(sizeof *self);
    if (!self)
        return pfmt_fail_memory(error);
    const size_t capacity = ZSTD_compressBound(max_size);
    *self = (pfmt_compressor){ZSTD_createCCtx(), ZSTD_createCCtx(), malloc(max_size + 1),
                              malloc(capacity), capacity};
    if (!self->huffman || !self->matches || !self->planes || !self->frame) {
        pfmt_compressor_free(self);
        *out = NULL;
        return pfmt_fail_memory(error);
    }
    avoid_matches(self->huffman);
    ZSTD_CCtx_setParameter(self->matches, ZSTD_c_compressionLevel, MATCH_LEVEL);
    return PFMT_OK;
}

void pfmt_compressor_free(pfmt_compressor *self)
{
    if (!self)
        return;
    free(self->frame);
    free(self->planes);
    ZSTD_freeCCtx(self->matches);
    ZSTD_freeCCtx(self->huffman);
    free(self);
}

/* Points `stored` at the plane's frame, or at the plane itself if no frame is smaller. */
static pfmt_status encode(pfmt_bytes *stored, pfmt_compressor *self, pfmt_bytes plane,
                          pfmt_method method, pfmt_error *error)
{
    *stored = plane;
    if (method == PFMT_METHOD_RAW)
        return PFMT_OK;
    const size_t size =
        ZSTD_compress2(method == PFMT_METHOD_HUFFMAN ? self->huffman : self->matches, self->frame,
                       self->frame_capacity, plane.data, plane.size);
    if (ZSTD_isError(size))
        return pfmt_fail_memory(error);
    if (size < plane.size)
        *stored = (pfmt_bytes){self->frame, size};
    return PFMT_OK;
}

static pfmt_status try_matches(pfmt_method *method, pfmt_compressor *self, pfmt_bytes plane,
                               pfmt_error *error)
{
    const size_t size = pfmt_min(plane.size, TRIAL_SIZE);
    const pfmt_bytes middle = {plane.data + (plane.size - size) / 2, size};
    pfmt_bytes without, with;
    PFMT_TRY(encode(&without, self, middle, *method, error));
    PFMT_TRY(encode(&with, self, middle, PFMT_METHOD_MATCHES, error));
    if (with.size < without.size)
        *method = PFMT_METHOD_MATCHES;
    return PFMT_OK;
}

pfmt_status pfmt_compress(uint8_t *chunk, size_t *chunk_size, pfmt_compressor *self,
                          pfmt_bytes content, pfmt_error *error)
{
    pfmt_codec_plan plan = pfmt_codec_choose(content);
    const unsigned width = plan.element.width;
    const size_t count = content.size / width;
    if (width > 1)
        pfmt_planes_split(self->planes, content.data, count, plan.element);
    const uint8_t *planes = width > 1 ? self->planes : content.data;

    chunk[0] = (uint8_t)width;
    chunk[1] = plan.element.rotates;
    uint8_t *end = chunk + PFMT_CODEC_HEADER_SIZE;
    for (unsigned index = 0; index < width; index++) {
        const pfmt_bytes plane = {planes + index * count, count};
        pfmt_bytes stored;
        if (plan.may_repeat && plan.methods[index] != PFMT_METHOD_MATCHES)
            PFMT_TRY(try_matches(&plan.methods[index], self, plane, error));
        PFMT_TRY(encode(&stored, self, plane, plan.methods[index], error));
        pfmt_store_le(end, PFMT_PLANE_LENGTH_SIZE, stored.size);
        end = mempcpy(end + PFMT_PLANE_LENGTH_SIZE, stored.data, stored.size);
    }
    end = mempcpy(end, content.data + count * width, content.size % width);
    *chunk_size = (size_t)(end - chunk);
    return PFMT_OK;
}
