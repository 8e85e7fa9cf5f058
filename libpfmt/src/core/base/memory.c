#include "core/base/memory.h"

#include "core/base/os.h"

#include <stdarg.h>
#include <stdio.h>

#define HUGE_PAGE_SIZE (2 * PFMT_MIB)
#define ARENA_BLOCK_SIZE (64 * PFMT_KIB)

struct pfmt_arena_block {
    struct pfmt_arena_block *older;
    size_t used;
    size_t capacity;
    uint8_t bytes[];
};

void *pfmt_allocate(size_t count, size_t item_size)
{
    return calloc(count ? count : 1, item_size);
}

void *pfmt_allocate_aligned(size_t size)
{
    const bool huge = size >= HUGE_PAGE_SIZE;
    void *memory;
    if (posix_memalign(&memory, huge ? HUGE_PAGE_SIZE : PFMT_CACHE_LINE, size ? size : 1) != 0)
        return NULL;
    if (huge)
        pfmt_os_advise_huge_pages(memory, size);
    return memory;
}

void *pfmt_array_append(void *array, size_t *count, size_t item_size)
{
    uint8_t *items;
    memcpy(&items, array, sizeof items);
    const bool full = (*count & (*count - 1)) == 0;
    if (full) {
        items = reallocarray(items, *count ? 2 * *count : 1, item_size);
        if (!items)
            return NULL;
        memcpy(array, &items, sizeof items);
    }
    return memset(items + (*count)++ * item_size, 0, item_size);
}

void *pfmt_arena_allocate(pfmt_arena *arena, size_t count, size_t item_size)
{
    uint64_t size;
    if (!pfmt_multiply(&size, count, item_size) || size > SIZE_MAX / 2)
        return NULL;
    size = pfmt_round_up(size, sizeof(uint64_t));

    struct pfmt_arena_block *block = arena->newest;
    if (!block || size > block->capacity - block->used) {
        const size_t capacity = pfmt_max(size, ARENA_BLOCK_SIZE);
        block = calloc(1, sizeof *block + capacity);
        if (!block)
            return NULL;
        block->older = arena->newest;
        block->capacity = capacity;
        arena->newest = block;
        arena->total_size += capacity;
    }
    void *memory = block->bytes + block->used;
    block->used += size;
    return memory;
}

char *pfmt_arena_format(pfmt_arena *arena, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const int length = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);

    char *text = length < 0 ? NULL : pfmt_arena_allocate(arena, (size_t)length + 1, 1);
    if (text) {
        va_start(arguments, format);
        vsnprintf(text, (size_t)length + 1, format, arguments);
        va_end(arguments);
    }
    return text;
}

char *pfmt_arena_copy(pfmt_arena *arena, const char *text)
{
    const size_t size = strlen(text) + 1;
    char *copy = pfmt_arena_allocate(arena, size, 1);
    return copy ? memcpy(copy, text, size) : NULL;
}

bool pfmt_arena_next_block(struct pfmt_arena_block **block, void **bytes, size_t *size,
                           const pfmt_arena *arena)
{
    *block = *block ? (*block)->older : arena->newest;
    if (!*block)
        return false;
    *bytes = (*block)->bytes;
    *size = (*block)->used;
    return true;
}

void pfmt_arena_release(pfmt_arena *arena)
{
    while (arena->newest) {
        struct pfmt_arena_block *block = arena->newest;
        arena->newest = block->older;
        free(block);
    }
    arena->total_size = 0;
}

pfmt_status pfmt_options_copy(void *copy, size_t size, const void *options, pfmt_error *error)
{
    pfmt_store_le(memset(copy, 0, size), sizeof size, size);
    if (!options)
        return PFMT_OK;
    const size_t given = pfmt_load_le(options, sizeof given);
    if (given != size)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "set struct_size to the size of the struct, and use the libpfmt that "
                              "came with the headers",
                              "options have a struct_size of %zu, not %zu", given, size);
    memcpy(copy, options, size);
    return PFMT_OK;
}
