/*
 * Chooses how to compress a chunk, from a sample of its bytes. No dtype is needed, so floats are
 * found in formats that pfmt cannot read, and in files that only another file describes.
 */
#ifndef PFMT_CORE_CODEC_SAMPLE_H
#define PFMT_CORE_CODEC_SAMPLE_H

#include "core/codec/planes.h"

typedef enum {
    PFMT_METHOD_RAW,
    PFMT_METHOD_HUFFMAN, /* a zstd frame without matches */
    PFMT_METHOD_MATCHES, /* an ordinary zstd frame */
} pfmt_method;

typedef struct {
    pfmt_element element;
    pfmt_method methods[PFMT_MAX_PLANES];
    bool may_repeat; /* matches may beat the methods, which only a trial can tell */
} pfmt_codec_plan;

pfmt_codec_plan pfmt_codec_choose(pfmt_bytes content);

#endif
