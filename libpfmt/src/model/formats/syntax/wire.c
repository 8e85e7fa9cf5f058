#include "model/formats/syntax/wire.h"

#include <inttypes.h>

enum {
    WIRE_VARINT = 0,
    WIRE_EIGHT_BYTES = 1,
    WIRE_COUNTED = 2,
    WIRE_GROUP_START = 3,
    WIRE_GROUP_END = 4,
    WIRE_FOUR_BYTES = 5,
};

uint64_t pfmt_protobuf_varint(pfmt_cursor *cursor)
{
    uint64_t value = 0;
    for (unsigned shift = 0, more = true; more && shift < 64; shift += 7) {
        const uint64_t byte = pfmt_cursor_integer(cursor, 1);
        value |= (byte & 0x7f) << shift;
        more = byte >= 0x80;
    }
    return value;
}

pfmt_cursor pfmt_wire_view(pfmt_wire *wire, pfmt_extent extent)
{
    pfmt_cursor cursor = {{wire->stream.bytes, 0}};
    PFMT_WIRE_TRY(wire, pfmt_stream_view(&cursor, &wire->stream, extent.offset, wire->error));
    cursor.rest.size = pfmt_min(cursor.rest.size, extent.size);
    return cursor;
}

bool pfmt_wire_next(pfmt_field *field, pfmt_wire *wire, pfmt_extent *message)
{
    *field = (pfmt_field){0};
    if (message->size == 0)
        return false;
    pfmt_cursor cursor = pfmt_wire_view(wire, *message);
    if (wire->status != PFMT_OK)
        return false;
    const uint64_t tag = pfmt_protobuf_varint(&cursor), type = tag % 8;
    const bool is_valid =
        tag >= 8 && tag <= UINT32_MAX && (type <= WIRE_COUNTED || type == WIRE_FOUR_BYTES);
    const uint64_t value = type == WIRE_VARINT ? pfmt_protobuf_varint(&cursor) : 0;
    const uint64_t size = type == WIRE_COUNTED ? pfmt_min(pfmt_protobuf_varint(&cursor), INT64_MAX)
                          : type == WIRE_EIGHT_BYTES ? 8
                          : type == WIRE_FOUR_BYTES  ? 4
                                                     : 0;
    const uint64_t start = pfmt_stream_offset(&wire->stream, &cursor),
                   end = pfmt_extent_end(*message);
    const pfmt_extent content = {start, pfmt_min(size, end - start)};
    /* A field that is cut off is still described, which helps to recognise its format. */
    if (is_valid)
        *field = (pfmt_field){(uint32_t)(tag / 8), type == WIRE_COUNTED, value, content,
                              size - content.size + cursor.overrun};
    if (is_valid && field->missing_size == 0) {
        *message = (pfmt_extent){start + size, end - start - size};
        return true;
    }
    const bool is_cut = is_valid && end == wire->stream.input->size;
    wire->status = pfmt_fail_flaw(wire->error, is_cut ? PFMT_FLAW_TRUNCATED : PFMT_FLAW_OTHER, "",
                                  "its protocol buffer %s at byte %" PRIu64,
                                  is_cut ? "is cut short" : "is damaged", message->offset);
    return false;
}

bool pfmt_wire_next_of(pfmt_extent *content, pfmt_wire *wire, pfmt_extent *message, uint32_t number)
{
    for (pfmt_field field; pfmt_wire_next(&field, wire, message);) {
        if (field.number == number && field.has_length) {
            *content = field.content;
            return true;
        }
    }
    return false;
}

pfmt_extent pfmt_wire_child(pfmt_wire *wire, pfmt_extent message, uint32_t number)
{
    pfmt_extent last = {0, 0};
    PFMT_WIRE_EACH (content, wire, message, number)
        last = content;
    return last;
}

uint64_t pfmt_wire_integer(pfmt_wire *wire, pfmt_extent message, uint32_t number)
{
    uint64_t last = 0;
    for (pfmt_field field; pfmt_wire_next(&field, wire, &message);)
        if (field.number == number && !field.has_length)
            last = field.value;
    return last;
}

pfmt_wire_name pfmt_wire_string(pfmt_wire *wire, pfmt_extent message, uint32_t number)
{
    const pfmt_extent content = pfmt_wire_child(wire, message, number);
    pfmt_wire_name name = {""};
    if (content.size > 0) {
        const pfmt_bytes text = pfmt_wire_view(wire, content).rest;
        memcpy(name.text, text.data, pfmt_min(text.size, sizeof name.text - 1));
    }
    return name;
}

bool pfmt_wire_may_descend(pfmt_wire *wire, unsigned depth)
{
    if (depth >= PFMT_MAX_WIRE_DEPTH && wire->status == PFMT_OK)
        wire->status = pfmt_fail(wire->error, PFMT_ERR_LIMIT, "its messages nest deeper than %d",
                                 PFMT_MAX_WIRE_DEPTH);
    return wire->status == PFMT_OK;
}

/* Takes the tag that starts or ends a group off `message`, if that comes next. */
static bool skip_group_tag(pfmt_wire *wire, pfmt_extent *message)
{
    pfmt_cursor cursor = pfmt_wire_view(wire, *message);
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
