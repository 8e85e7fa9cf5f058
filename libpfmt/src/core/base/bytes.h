/* Sizes, checked arithmetic and little-endian integers. */
#ifndef PFMT_CORE_BASE_BYTES_H
#define PFMT_CORE_BASE_BYTES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Tensor values are used without byte swapping, and a whole tensor must be addressable. */
_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "libpfmt needs a little-endian CPU");
_Static_assert(sizeof(size_t) == sizeof(uint64_t), "libpfmt needs a 64-bit CPU");

#define PFMT_KIB ((uint64_t)1 << 10)
#define PFMT_MIB ((uint64_t)1 << 20)
#define PFMT_GIB ((uint64_t)1 << 30)
#define PFMT_TIB ((uint64_t)1 << 40)
#define PFMT_CACHE_LINE 64
#define PFMT_COUNT_OF(array) (sizeof(array) / sizeof *(array))

/* The end of an array that may be NULL if it is empty. C does not allow adding even 0 to NULL. */
#define PFMT_END_OF(array, count) ((count) > 0 ? (array) + (count) : (array))

/* Borrowed bytes. */
typedef struct {
    const uint8_t *data;
    size_t size;
} pfmt_bytes;

/* The range [offset, offset + size). */
typedef struct {
    uint64_t offset;
    uint64_t size;
} pfmt_extent;

static inline uint64_t pfmt_min(uint64_t left, uint64_t right)
{
    return left < right ? left : right;
}

static inline uint64_t pfmt_max(uint64_t left, uint64_t right)
{
    return left > right ? left : right;
}

static inline uint64_t pfmt_divide_up(uint64_t value, uint64_t divisor)
{
    return value / divisor + (value % divisor != 0);
}

static inline uint64_t pfmt_round_up(uint64_t value, uint64_t multiple)
{
    return pfmt_divide_up(value, multiple) * multiple;
}

/* These two return false on overflow. */
static inline bool pfmt_add(uint64_t *sum, uint64_t left, uint64_t right)
{
    return !__builtin_add_overflow(left, right, sum);
}

static inline bool pfmt_multiply(uint64_t *product, uint64_t left, uint64_t right)
{
    return !__builtin_mul_overflow(left, right, product);
}

static inline uint64_t pfmt_extent_end(pfmt_extent extent)
{
    return extent.offset + extent.size;
}

/* Returns the intersection of two ranges. Its size is 0 if they do not overlap. */
static inline pfmt_extent pfmt_extent_overlap(pfmt_extent left, pfmt_extent right)
{
    const uint64_t begin = pfmt_max(left.offset, right.offset);
    const uint64_t end = pfmt_min(pfmt_extent_end(left), pfmt_extent_end(right));
    return (pfmt_extent){begin, end > begin ? end - begin : 0};
}

/* The piece with this index when `whole` is cut into pieces of `piece_size`. */
static inline pfmt_extent pfmt_extent_piece(pfmt_extent whole, uint64_t piece_size, uint64_t index)
{
    return pfmt_extent_overlap(whole, (pfmt_extent){whole.offset + index * piece_size, piece_size});
}

/*
 * Copies the overlap of two ranges from `content` to `bytes`. `content` holds the range `piece`,
 * and `bytes` holds the range `part`.
 */
static inline void pfmt_extent_copy(pfmt_extent part, uint8_t *bytes, pfmt_extent piece,
                                    const void *content)
{
    const pfmt_extent shared = pfmt_extent_overlap(part, piece);
    if (shared.size)
        memcpy(bytes + (shared.offset - part.offset),
               (const uint8_t *)content + (shared.offset - piece.offset), shared.size);
}

/* For qsort, on items that start with an extent. */
static inline int pfmt_extent_compare(const void *left, const void *right)
{
    const pfmt_extent *first = left, *second = right;
    return (first->offset > second->offset) - (first->offset < second->offset);
}

/* Of items in order that each start with an extent, the first to end past `offset`, or `count`. */
static inline size_t pfmt_extent_search(const void *items, size_t count, size_t item_size,
                                        uint64_t offset)
{
    size_t low = 0;
    for (size_t high = count; low < high;) {
        const size_t middle = low + (high - low) / 2;
        const pfmt_extent *extent = (const void *)((const char *)items + middle * item_size);
        if (pfmt_extent_end(*extent) > offset)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

/* These two load and store a little-endian integer of up to 8 bytes. */
static inline uint64_t pfmt_load_le(const void *bytes, size_t width)
{
    uint64_t value = 0;
    memcpy(&value, bytes, width);
    return value;
}

static inline void pfmt_store_le(void *bytes, size_t width, uint64_t value)
{
    memcpy(bytes, &value, width);
}

static inline bool pfmt_bytes_equal(pfmt_bytes bytes, const char *text)
{
    return bytes.size == strlen(text) && (!bytes.size || !memcmp(bytes.data, text, bytes.size));
}

static inline bool pfmt_bytes_start_with(pfmt_bytes bytes, const char *text)
{
    return pfmt_bytes_equal((pfmt_bytes){bytes.data, pfmt_min(bytes.size, strlen(text))}, text);
}

static inline pfmt_bytes pfmt_bytes_of(const char *text)
{
    return (pfmt_bytes){(const uint8_t *)text, strlen(text)};
}

static inline bool pfmt_starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static inline bool pfmt_ends_with(const char *text, const char *ending)
{
    const size_t length = strlen(text), wanted = strlen(ending);
    return length >= wanted && strcmp(text + length - wanted, ending) == 0;
}

/* NULL equals only NULL. */
static inline bool pfmt_same_text(const char *left, const char *right)
{
    return left && right ? strcmp(left, right) == 0 : left == right;
}

/* The ending of a noun that counts this many. */
static inline const char *pfmt_plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

/* Whether every one of `size` (at least 1) bytes has the same value. */
static inline bool pfmt_is_uniform(const uint8_t *bytes, size_t size)
{
    return memcmp(bytes, bytes + 1, size - 1) == 0;
}

#endif
