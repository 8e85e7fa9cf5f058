/* Compresses one chunk (spec, "Compressed chunks"). The result depends on its content alone. */
#ifndef PFMT_CORE_CODEC_COMPRESS_H
#define PFMT_CORE_CODEC_COMPRESS_H

#include "core/base/error.h"
#include "core/codec/planes.h"

/* A compressor serves one thread, for contents of up to `max_size` bytes. */
typedef struct pfmt_compressor pfmt_compressor;

PFMT_MUST_CHECK pfmt_status pfmt_compressor_new(pfmt_compressor **out, size_t max_size,
                                                pfmt_error *error);
void pfmt_compressor_free(pfmt_compressor *self);

/* `chunk` must have room for the content and PFMT_CODEC_MAX_OVERHEAD more bytes. */
PFMT_MUST_CHECK pfmt_status pfmt_compress(uint8_t *chunk, size_t *chunk_size, pfmt_compressor *self,
                                          pfmt_bytes content, pfmt_error *error);

#endif
