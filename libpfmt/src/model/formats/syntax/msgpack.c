#include "model/formats/syntax/msgpack.h"

pfmt_status pfmt_msgpack_take_token(mpack_token_t *token, pfmt_msgpack *reader)
{
    pfmt_cursor cursor;
    mpack_tokbuf_t state;
    PFMT_TRY(pfmt_input_require_size(reader->stream.input, reader->offset + 1, reader->error));
    PFMT_TRY(pfmt_stream_view(&cursor, &reader->stream, reader->offset, reader->error));
    const char *bytes = (const char *)cursor.rest.data;
    size_t left = cursor.rest.size;
    mpack_tokbuf_init(&state);
    const int result = mpack_read(&state, &bytes, &left, token);
    if (result == MPACK_EOF)
        return pfmt_fail_flaw(reader->error, PFMT_FLAW_TRUNCATED, "", "it is cut short");
    reader->offset += cursor.rest.size - left;
    return result == MPACK_OK
               ? PFMT_OK
               : pfmt_fail(reader->error, PFMT_ERR_MALFORMED, "its MessagePack is damaged");
}

pfmt_status pfmt_msgpack_skip(pfmt_msgpack *reader, uint64_t size)
{
    reader->offset += size;
    return pfmt_input_require_size(reader->stream.input, reader->offset, reader->error);
}

pfmt_status pfmt_msgpack_take_text(char *text, size_t capacity, pfmt_msgpack *reader, uint64_t size)
{
    pfmt_cursor cursor;
    PFMT_TRY(pfmt_stream_view(&cursor, &reader->stream, reader->offset, reader->error));
    *(char *)mempcpy(text, cursor.rest.data,
                     pfmt_min(pfmt_min(size, capacity - 1), cursor.rest.size)) = '\0';
    return pfmt_msgpack_skip(reader, size);
}

pfmt_status pfmt_msgpack_check_depth(const pfmt_msgpack *reader, unsigned depth)
{
    return depth > PFMT_MSGPACK_MAX_DEPTH
               ? pfmt_fail(reader->error, PFMT_ERR_LIMIT, "it nests deeper than %d",
                           PFMT_MSGPACK_MAX_DEPTH)
               : PFMT_OK;
}
