/*
 * Byte planes (spec, "Compressed chunks"). Plane i holds byte i of every element. In weights, the
 * exponents take few values and the mantissas are noise, so apart they compress far better.
 */
#ifndef PFMT_CORE_CODEC_PLANES_H
#define PFMT_CORE_CODEC_PLANES_H

#include "core/base/bytes.h"

#define PFMT_MAX_PLANES 8

/* A compressed chunk starts with its element's two fields. Each plane starts with its length. */
#define PFMT_CODEC_HEADER_SIZE 2
#define PFMT_PLANE_LENGTH_SIZE 4
#define PFMT_CODEC_MAX_OVERHEAD (PFMT_CODEC_HEADER_SIZE + PFMT_MAX_PLANES * PFMT_PLANE_LENGTH_SIZE)

typedef struct {
    unsigned width; /* 1, 2, 4 or 8 bytes */
    bool rotates;   /* the last two bytes go through pfmt_rotate_pair */
} pfmt_element;

/* Moves a float's sign from the top to the bottom, which leaves the high byte to the exponent. */
static inline uint16_t pfmt_rotate_pair(uint16_t pair)
{
    return (uint16_t)(pair << 1 | pair >> 15);
}

/* These two take `count` elements of at least two bytes. Split writes the planes end to end. */
void pfmt_planes_split(uint8_t *planes, const uint8_t *bytes, size_t count, pfmt_element element);
void pfmt_planes_merge(uint8_t *bytes, const uint8_t *const *planes, size_t count,
                       pfmt_element element);

#endif
