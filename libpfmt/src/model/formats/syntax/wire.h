/*
 * Walks a protocol buffer in a file, without its schema and without loading it. The first failure
 * is kept in `status`, and every later call then finds nothing, so a walk needs one check at its
 * end.
 */
#ifndef PFMT_MODEL_FORMATS_SYNTAX_WIRE_H
#define PFMT_MODEL_FORMATS_SYNTAX_WIRE_H

#include "core/base/stream.h"

#define PFMT_MAX_WIRE_DEPTH 100

/* Set `stream.input` and `error`, and zero the rest. */
typedef struct {
    pfmt_stream stream;
    pfmt_error *error;
    pfmt_status status;
} pfmt_wire;

typedef struct {
    uint32_t number;
    bool has_length;
    uint64_t value;        /* of a varint */
    pfmt_extent content;   /* of any other field, in the file */
    uint64_t missing_size; /* of a field that is cut off: at least this much of it is missing */
} pfmt_field;

static inline pfmt_extent pfmt_wire_whole(const pfmt_wire *wire)
{
    return (pfmt_extent){0, wire->stream.input->size};
}

/* Keeps a failure of the call, which is not made after an earlier failure. */
#define PFMT_WIRE_TRY(wire, call) ((void)((wire)->status == PFMT_OK && ((wire)->status = (call))))

uint64_t pfmt_protobuf_varint(pfmt_cursor *cursor);

/* The start of an extent, as far as the stream reaches and until it moves. Empty after a failure.
 */
pfmt_cursor pfmt_wire_view(pfmt_wire *wire, pfmt_extent extent);

/* Takes the first field off `message`. Returns false at its end, or after a failure. */
bool pfmt_wire_next(pfmt_field *field, pfmt_wire *wire, pfmt_extent *message);

/* The same for the next field that has this number and a length. */
bool pfmt_wire_next_of(pfmt_extent *content, pfmt_wire *wire, pfmt_extent *message,
                       uint32_t number);

/* Declares `item`, and runs the statement for the content of each such field. */
#define PFMT_WIRE_EACH(item, wire, message, number) \
    for (pfmt_extent item, item##_rest = (message); \
         pfmt_wire_next_of(&(item), wire, &item##_rest, number);)

/* These give the last field with this number, as parsers do; or else an empty one, or 0. */
pfmt_extent pfmt_wire_child(pfmt_wire *wire, pfmt_extent message, uint32_t number);
uint64_t pfmt_wire_integer(pfmt_wire *wire, pfmt_extent message, uint32_t number);

typedef struct {
    char text[256];
} pfmt_wire_name;

/* A string field, cut to fit. */
pfmt_wire_name pfmt_wire_string(pfmt_wire *wire, pfmt_extent message, uint32_t number);

/* Fails, and returns false, if a walk that recurses has reached PFMT_MAX_WIRE_DEPTH. */
bool pfmt_wire_may_descend(pfmt_wire *wire, unsigned depth);

/* For recognising a format: a walk's failure, unless it only shows that the bytes are something
 * else. */
static inline pfmt_status pfmt_wire_trouble(const pfmt_wire *wire)
{
    return pfmt_is_input_error(wire->status) ? PFMT_OK : wire->status;
}

typedef bool pfmt_field_test(pfmt_wire *wire, pfmt_field field);

/*
 * Whether `message` parses to its end, and has a field that passes `test`. As in a parser, fields
 * come in any order, and those of a group count as the message's own. A message that does not parse
 * is no failure of the walk.
 */
bool pfmt_wire_search(pfmt_wire *wire, pfmt_extent message, pfmt_field_test *test);

/* Sets `found` to the whole file if it is such a message, and empties `found` otherwise. */
PFMT_MUST_CHECK pfmt_status pfmt_wire_search_file(pfmt_extent *found, const pfmt_input *input,
                                                  pfmt_field_test *test, pfmt_error *error);

#endif
