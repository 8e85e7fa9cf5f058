/*
 * Adds what protobuf-c lacks: resource limits, a walk over all messages, and the positions of
 * fields in the encoded bytes.
 */
#ifndef PFMT_MODEL_FORMATS_SYNTAX_PROTOBUF_H
#define PFMT_MODEL_FORMATS_SYNTAX_PROTOBUF_H

#include "core/base/cursor.h"
#include "core/base/memory.h"

#include <protobuf-c/protobuf-c.h>

/* Parses a message, which is allocated in `arena`. */
PFMT_MUST_CHECK pfmt_status pfmt_protobuf_parse(ProtobufCMessage **out,
                                                const ProtobufCMessageDescriptor *type,
                                                pfmt_bytes bytes, pfmt_arena *arena,
                                                pfmt_error *error);

typedef pfmt_status pfmt_message_visitor(void *context, const ProtobufCMessage *message,
                                         pfmt_error *error);

/* Visits every message of one type, at any depth within `root`. */
PFMT_MUST_CHECK pfmt_status pfmt_protobuf_visit(const ProtobufCMessage *root,
                                                const ProtobufCMessageDescriptor *type,
                                                pfmt_message_visitor *visit, void *context,
                                                pfmt_error *error);

typedef struct {
    bool is_valid;
    bool has_length;
    uint32_t number;
    uint64_t size;  /* the content's size; 0 for a varint, which is already consumed */
    uint64_t value; /* of a varint */
} pfmt_wire_field;

uint64_t pfmt_protobuf_varint(pfmt_cursor *cursor);

/* Reads the next field's tag and length, and leaves the cursor at the field's content. */
pfmt_wire_field pfmt_protobuf_read_field_header(pfmt_cursor *message);

/*
 * Finds the next length-delimited field with this number, sets `content`, and advances past the
 * field. Returns false if there is none.
 */
bool pfmt_protobuf_next(pfmt_bytes *content, pfmt_cursor *message, uint32_t number);

/* Returns the size that the message must have for its last field to be complete. */
uint64_t pfmt_protobuf_needed_size(pfmt_bytes message);

#endif
