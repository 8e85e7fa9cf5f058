/* Reads MessagePack token by token, with libmpack, from a file that may be too large to load. */
#ifndef PFMT_MODEL_FORMATS_SYNTAX_MSGPACK_H
#define PFMT_MODEL_FORMATS_SYNTAX_MSGPACK_H

#include "core/base/stream.h"

#include <mpack.h>

#define PFMT_MSGPACK_MAX_DEPTH 64

/* Set `stream.input` and `error`, and zero the other fields to start. */
typedef struct {
    pfmt_stream stream;
    pfmt_error *error;
    uint64_t offset;
} pfmt_msgpack;

/* Leaves the offset at the token's content, if it has any. */
PFMT_MUST_CHECK pfmt_status pfmt_msgpack_take_token(mpack_token_t *token, pfmt_msgpack *reader);

/* Each of these takes `size` bytes of content. The text is cut to `capacity`, with its NUL. */
PFMT_MUST_CHECK pfmt_status pfmt_msgpack_skip(pfmt_msgpack *reader, uint64_t size);
PFMT_MUST_CHECK pfmt_status pfmt_msgpack_take_text(char *text, size_t capacity,
                                                   pfmt_msgpack *reader, uint64_t size);

PFMT_MUST_CHECK pfmt_status pfmt_msgpack_check_depth(const pfmt_msgpack *reader, unsigned depth);

static inline uint64_t pfmt_msgpack_unsigned(const mpack_token_t *token)
{
    return (uint64_t)token->data.value.hi << 32 | token->data.value.lo;
}

#endif
