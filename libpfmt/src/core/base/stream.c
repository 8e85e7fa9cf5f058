#include "core/base/stream.h"

pfmt_status pfmt_stream_view(pfmt_cursor *cursor, pfmt_stream *stream, uint64_t offset,
                             pfmt_error *error)
{
    const uint64_t size = stream->input->size;
    offset = pfmt_min(offset, size);
    if (offset < stream->held.offset ||
        pfmt_min(offset + PFMT_STREAM_REACH, size) > pfmt_extent_end(stream->held)) {
        const pfmt_extent wanted = {offset, pfmt_min(sizeof stream->bytes, size - offset)};
        stream->held = (pfmt_extent){0, 0};
        PFMT_TRY(pfmt_input_read(stream->input, wanted, stream->bytes, error));
        stream->held = wanted;
    }
    const size_t skipped = offset - stream->held.offset;
    *cursor = (pfmt_cursor){{stream->bytes + skipped, stream->held.size - skipped}, false};
    return PFMT_OK;
}
