#include "model/formats/syntax/wire_search.h"

enum {
    WIRE_GROUP_START = 3,
    WIRE_GROUP_END = 4,
};

/* Takes the tag that starts or ends a group off `message`, if that comes next. */
static bool skip_group_tag(pfmt_wire *wire, pfmt_extent *message)
{
    pfmt_cursor cursor;
    wire->status = pfmt_stream_view(&cursor, &wire->stream, message->offset, wire->error);
    if (wire->status != PFMT_OK)
        return false;
    cursor.rest.size = pfmt_min(cursor.rest.size, message->size);
    const uint64_t type = pfmt_protobuf_varint(&cursor) % 8;
    if (cursor.overrun || (type != WIRE_GROUP_START && type != WIRE_GROUP_END))
        return false;
    const uint64_t next = pfmt_stream_offset(&wire->stream, &cursor);
    *message = (pfmt_extent){next, pfmt_extent_end(*message) - next};
    return true;
}

bool pfmt_wire_search(pfmt_wire *wire, pfmt_extent message, pfmt_field_test *test)
{
    bool has_passed = false;
    for (pfmt_field field; wire->status == PFMT_OK && message.size > 0;)
        if (!skip_group_tag(wire, &message) && pfmt_wire_next(&field, wire, &message))
            has_passed = has_passed || test(wire, field);
    const bool is_whole = wire->status == PFMT_OK;
    wire->status = pfmt_wire_trouble(wire);
    return is_whole && has_passed;
}

pfmt_status pfmt_wire_search_file(pfmt_extent *found, const pfmt_input *input,
                                  pfmt_field_test *test, pfmt_error *error)
{
    pfmt_wire wire = {{input}, error};
    const pfmt_extent whole = pfmt_wire_whole(&wire);
    *found = pfmt_wire_search(&wire, whole, test) ? whole : (pfmt_extent){0};
    return wire.status;
}
