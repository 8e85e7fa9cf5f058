/*
 * A quick test that clears nearly every sound tensor, at the speed of the cache. It looks only at
 * each element's top byte and for blocks of zeros, so ranges may come in any order and cut
 * anywhere.
 */
#ifndef PFMT_REVIEW_AUDIT_SCREEN_H
#define PFMT_REVIEW_AUDIT_SCREEN_H

#include "core/base/bytes.h"

/* An element of `width` bytes passes if its top byte, under `mask`, is below `limit`. */
typedef struct {
    unsigned width;
    uint8_t mask;
    uint8_t limit;
} pfmt_screen;

/* `bytes` holds this range of the tensor's bytes. */
bool pfmt_screen_passes(pfmt_screen screen, pfmt_extent range, const uint8_t *bytes);

#endif
