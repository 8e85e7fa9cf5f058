/* Allocation. Each function returns NULL when memory is short or a size overflows. */
#ifndef PFMT_CORE_BASE_MEMORY_H
#define PFMT_CORE_BASE_MEMORY_H

#include "core/base/bytes.h"
#include "core/base/error.h"

#include <stdlib.h>

/* Like calloc, but returns a valid pointer when `count` is 0. */
void *pfmt_allocate(size_t count, size_t item_size);

/*
 * Returns uninitialised memory aligned to a cache line, and asks for huge pages if the size is
 * large. Release the memory with free().
 */
void *pfmt_allocate_aligned(size_t size);

/*
 * Appends a zeroed item to the array whose pointer is at `array`, and returns the item. The array
 * must start as NULL and grow only through this function, which infers its capacity from `count`.
 */
void *pfmt_array_append(void *array, size_t *count, size_t item_size);
#define PFMT_APPEND(array, count) pfmt_array_append(&(array), &(count), sizeof *(array))

/* Appends an item, and gives a status. The item is evaluated after the count has grown. */
#define PFMT_PUSH(array, count, error, ...)                                                 \
    (PFMT_APPEND(array, count) ? ((array)[(count)-1] = (__VA_ARGS__), (pfmt_status)PFMT_OK) \
                               : pfmt_fail_memory(error))

/* An arena holds many small allocations that are released together. A zeroed arena is empty. */
typedef struct {
    struct pfmt_arena_block *newest;
    size_t total_size;
} pfmt_arena;

/* Returns zeroed memory, aligned to 8 bytes. */
void *pfmt_arena_allocate(pfmt_arena *arena, size_t count, size_t item_size);
PFMT_PRINTF(2, 3) char *pfmt_arena_format(pfmt_arena *arena, const char *format, ...);
char *pfmt_arena_copy(pfmt_arena *arena, const char *text);

/* Steps from a NULL `block` through the memory that the arena has given out. Returns false at the
 * end. */
bool pfmt_arena_next_block(struct pfmt_arena_block **block, void **bytes, size_t *size,
                           const pfmt_arena *arena);
void pfmt_arena_release(pfmt_arena *arena);

/*
 * Copies a caller's options struct, whose first field is its size, into the `size` bytes at `copy`.
 * NULL gives the defaults, which are zeros.
 */
PFMT_MUST_CHECK pfmt_status pfmt_options_copy(void *copy, size_t size, const void *options,
                                              pfmt_error *error);

#endif
