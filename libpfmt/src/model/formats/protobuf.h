/* What protobuf-c lacks: limits, a walk over all messages, and where in its bytes a field lies. */
#ifndef PFMT_MODEL_FORMATS_PROTOBUF_H
#define PFMT_MODEL_FORMATS_PROTOBUF_H

#include "core/base/cursor.h"
#include "core/base/memory.h"

#include <protobuf-c/protobuf-c.h>

/* The message lives in the arena. */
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
    uint64_t size; /* of its content; 0 for a varint, which is consumed */
} pfmt_wire_field;

/* Goes up to the content of the next field. */
pfmt_wire_field pfmt_protobuf_enter(pfmt_cursor *message);

/* Moves past the next field of a message that has this number and a length, and gives its content.
 */
bool pfmt_protobuf_next(pfmt_bytes *content, pfmt_cursor *message, uint32_t number);

/* The size that a message needs for its last field to be whole. */
uint64_t pfmt_protobuf_needed_size(pfmt_bytes message);

#endif
