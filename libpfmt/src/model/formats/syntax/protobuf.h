/* Adds what protobuf-c lacks: resource limits, and a walk over all messages. */
#ifndef PFMT_MODEL_FORMATS_SYNTAX_PROTOBUF_H
#define PFMT_MODEL_FORMATS_SYNTAX_PROTOBUF_H

#include "core/base/bytes.h"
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

#endif
