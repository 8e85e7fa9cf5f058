/* Expands one compressed chunk (spec, "Compressed chunks"). */
#ifndef PFMT_CORE_CODEC_EXPAND_H
#define PFMT_CORE_CODEC_EXPAND_H

#include "core/base/error.h"
#include "core/codec/planes.h"

/*
 * Fills exactly `size` bytes of `content`, and refuses a chunk that would give more or fewer.
 * `scratch` must have room for `size` bytes too.
 */
PFMT_MUST_CHECK pfmt_status pfmt_expand(uint8_t *content, size_t size, pfmt_bytes chunk,
                                        uint8_t *scratch, pfmt_error *error);

#endif
