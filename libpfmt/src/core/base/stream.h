/* A small sliding buffer over a file, for parsing files that may be too large to load. */
#ifndef PFMT_CORE_BASE_STREAM_H
#define PFMT_CORE_BASE_STREAM_H

#include "core/base/cursor.h"
#include "core/base/input.h"

#define PFMT_STREAM_REACH (8 * PFMT_KIB)

/* Set `input` and zero the other fields to start. */
typedef struct {
    const pfmt_input *input;
    pfmt_extent held;
    uint8_t bytes[3 * PFMT_STREAM_REACH];
} pfmt_stream;

/*
 * Points the cursor at `offset`. The cursor covers at least PFMT_STREAM_REACH bytes, or the rest of
 * the file, and is valid until the next call.
 */
PFMT_MUST_CHECK pfmt_status pfmt_stream_view(pfmt_cursor *cursor, pfmt_stream *stream,
                                             uint64_t offset, pfmt_error *error);

/* Returns the file offset of a cursor that came from pfmt_stream_view. */
static inline uint64_t pfmt_stream_offset(const pfmt_stream *stream, const pfmt_cursor *cursor)
{
    return stream->held.offset + (uint64_t)(cursor->rest.data - stream->bytes);
}

#endif
