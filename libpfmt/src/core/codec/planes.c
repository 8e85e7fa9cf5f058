#include "core/codec/planes.h"

/* Each loop is inlined with a constant width, which lets the compiler vectorize it. */
#define SPECIALIZED static inline __attribute__((always_inline))

/* The planes are parameters of their own, because the compiler must know that none overlap. */
SPECIALIZED void split_pair(uint8_t *restrict low, uint8_t *restrict high,
                            const uint8_t *restrict bytes, size_t count, unsigned width,
                            bool rotates)
{
    for (size_t index = 0; index < count; index++) {
        const uint8_t first = bytes[index * width], second = bytes[index * width + 1];
        low[index] = (uint8_t)(rotates ? first << 1 | second >> 7 : first);
        high[index] = (uint8_t)(rotates ? second << 1 | first >> 7 : second);
    }
}

SPECIALIZED void split(uint8_t *planes, const uint8_t *bytes, size_t count, unsigned width,
                       bool rotates)
{
    for (unsigned plane = 0; plane < width; plane += 2) {
        uint8_t *low = planes + plane * count;
        if (rotates && plane + 2 == width)
            split_pair(low, low + count, bytes + plane, count, width, true);
        else
            split_pair(low, low + count, bytes + plane, count, width, false);
    }
}

void pfmt_planes_split(uint8_t *planes, const uint8_t *bytes, size_t count, pfmt_element element)
{
    if (element.width == 2)
        split(planes, bytes, count, 2, element.rotates);
    else if (element.width == 4)
        split(planes, bytes, count, 4, element.rotates);
    else
        split(planes, bytes, count, 8, element.rotates);
}

SPECIALIZED void merge(uint8_t *restrict bytes, const uint8_t *const *planes, size_t count,
                       unsigned width, bool rotates)
{
    const uint8_t *from[PFMT_MAX_PLANES];
    memcpy(from, planes, width * sizeof *from);
    for (size_t index = 0; index < count; index++) {
        for (unsigned plane = 0; plane < width; plane += 2) {
            uint16_t pair = (uint16_t)(from[plane][index] | from[plane + 1][index] << 8);
            if (rotates && plane + 2 == width)
                pair = (uint16_t)(pair >> 1 | pair << 15);
            memcpy(bytes + index * width + plane, &pair, sizeof pair);
        }
    }
}

SPECIALIZED void merge_width(uint8_t *bytes, const uint8_t *const *planes, size_t count,
                             unsigned width, bool rotates)
{
    if (rotates)
        merge(bytes, planes, count, width, true);
    else
        merge(bytes, planes, count, width, false);
}

void pfmt_planes_merge(uint8_t *bytes, const uint8_t *const *planes, size_t count,
                       pfmt_element element)
{
    if (element.width == 2)
        merge_width(bytes, planes, count, 2, element.rotates);
    else if (element.width == 4)
        merge_width(bytes, planes, count, 4, element.rotates);
    else
        merge_width(bytes, planes, count, 8, element.rotates);
}
