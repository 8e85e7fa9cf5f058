/*
 * A bounds-checked cursor for parsing untrusted bytes. A read past the end returns zero or an empty
 * range and sets `overrun`. The flag stays set, so a parser may read several fields and check once.
 * Nothing is left after an overrun, so a loop that reads until the end always ends.
 */
#ifndef PFMT_CORE_BASE_CURSOR_H
#define PFMT_CORE_BASE_CURSOR_H

#include "core/base/bytes.h"

typedef struct {
    pfmt_bytes rest;
    bool overrun;
} pfmt_cursor;

static inline pfmt_bytes pfmt_cursor_take(pfmt_cursor *cursor, uint64_t size)
{
    if (cursor->overrun || size > cursor->rest.size) {
        *cursor = (pfmt_cursor){{cursor->rest.data, 0}, true};
        return cursor->rest;
    }
    const pfmt_bytes taken = {cursor->rest.data, size};
    cursor->rest.data += size;
    cursor->rest.size -= size;
    return taken;
}

/* Reads an unsigned little-endian integer of up to 8 bytes. */
static inline uint64_t pfmt_cursor_integer(pfmt_cursor *cursor, size_t width)
{
    const pfmt_bytes taken = pfmt_cursor_take(cursor, width);
    /* `width` is mostly a constant, which makes this one load. taken.size would make it a loop. */
    return cursor->overrun ? 0 : pfmt_load_le(taken.data, width);
}

/* Reads a length prefix of `width` bytes, and then that many bytes. */
static inline pfmt_bytes pfmt_cursor_counted(pfmt_cursor *cursor, size_t width)
{
    return pfmt_cursor_take(cursor, pfmt_cursor_integer(cursor, width));
}

/* Reads the bytes before the next `mark`, and skips the mark. */
static inline pfmt_bytes pfmt_cursor_until(pfmt_cursor *cursor, char mark)
{
    const uint8_t *end = memchr(cursor->rest.data, mark, cursor->rest.size);
    const pfmt_bytes taken =
        pfmt_cursor_take(cursor, end ? (uint64_t)(end - cursor->rest.data) : UINT64_MAX);
    pfmt_cursor_take(cursor, 1);
    return taken;
}

static inline pfmt_bytes pfmt_cursor_line(pfmt_cursor *cursor)
{
    return pfmt_cursor_until(cursor, '\n');
}

#endif
