#include "model/formats/syntax/wire.h"

#include <inttypes.h>

bool pfmt_wire_next(pfmt_field *field, pfmt_wire *wire, pfmt_extent *message)
{
    pfmt_cursor cursor;
    *field = (pfmt_field){0};
    if (wire->status != PFMT_OK || message->size == 0 ||
        (wire->status = pfmt_stream_view(&cursor, &wire->stream, message->offset, wire->error)) !=
            PFMT_OK)
        return false;
    cursor.rest.size = pfmt_min(cursor.rest.size, message->size);
    const pfmt_wire_field header = pfmt_protobuf_read_field_header(&cursor);
    const uint64_t start = pfmt_stream_offset(&wire->stream, &cursor),
                   end = pfmt_extent_end(*message);
    const bool fits = !cursor.overrun && header.size <= end - start;
    /* A field that is cut off is still described, which helps to recognise its format. */
    if (header.is_valid)
        *field = (pfmt_field){header.number,
                              header.has_length,
                              header.value,
                              {start, pfmt_min(header.size, end - start)}};
    if (header.is_valid && fits) {
        *message = (pfmt_extent){start + header.size, end - start - header.size};
        return true;
    }
    const bool is_cut = header.is_valid && end == wire->stream.input->size;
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
    pfmt_cursor cursor;
    if (content.size > 0 && wire->status == PFMT_OK &&
        (wire->status = pfmt_stream_view(&cursor, &wire->stream, content.offset, wire->error)) ==
            PFMT_OK)
        memcpy(name.text, cursor.rest.data, pfmt_min(content.size, sizeof name.text - 1));
    return name;
}

bool pfmt_wire_may_descend(pfmt_wire *wire, unsigned depth)
{
    if (depth >= PFMT_MAX_WIRE_DEPTH && wire->status == PFMT_OK)
        wire->status = pfmt_fail(wire->error, PFMT_ERR_LIMIT, "its messages nest deeper than %d",
                                 PFMT_MAX_WIRE_DEPTH);
    return wire->status == PFMT_OK;
}
