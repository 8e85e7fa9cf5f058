#include "model/formats/onnx/onnx_walk.h"

#include "core/base/stream.h"
#include "model/formats/syntax/protobuf.h"

#include <onnx.pb-c.h>

#define MAX_DEPTH 100
#define MAX_NAME_SIZE 1024

typedef struct {
    pfmt_stream stream;
    pfmt_onnx_visitor *visit;
    void *context;
    bool has_graph;
    char output[MAX_NAME_SIZE + 1]; /* the latest node's output name */
    pfmt_error *error;
} walker;

typedef struct {
    const ProtobufCFieldDescriptor *known; /* NULL unless a known, length-delimited field */
    pfmt_extent whole;
    pfmt_extent content;
} field;

static pfmt_status fail_damaged(const walker *self)
{
    return pfmt_fail_hint(self->error, PFMT_ERR_MALFORMED, "download or export it again",
                          "its protocol buffer is damaged");
}

/* Reads the first field in `rest`, and advances `rest` past that field. */
static pfmt_status next_field(field *found, walker *self, const ProtobufCMessageDescriptor *type,
                              pfmt_extent *rest)
{
    pfmt_cursor cursor;
    PFMT_TRY(pfmt_stream_view(&cursor, &self->stream, rest->offset, self->error));
    const pfmt_wire_field wire = pfmt_protobuf_read_field_header(&cursor);
    found->content = (pfmt_extent){pfmt_stream_offset(&self->stream, &cursor), wire.size};
    if (!wire.is_valid || wire.size > INT32_MAX)
        return fail_damaged(self);
    const uint64_t end = pfmt_extent_end(found->content) + cursor.overrun;
    if (type == &onnx__model_proto__descriptor)
        PFMT_TRY(pfmt_input_require_size(self->stream.input, end, self->error));
    if (end > pfmt_extent_end(*rest))
        return fail_damaged(self);
    found->known =
        wire.has_length ? protobuf_c_message_descriptor_get_field(type, wire.number) : NULL;
    found->whole = (pfmt_extent){rest->offset, end - rest->offset};
    *rest = (pfmt_extent){end, rest->size - found->whole.size};
    return PFMT_OK;
}

static bool is_field(const field *found, const char *name)
{
    return found->known && strcmp(found->known->name, name) == 0;
}

/*
 * Finds the field that holds a tensor's contiguous raw elements. If there is none, `data` is an
 * empty field at the start of the message.
 */
static pfmt_status find_data(field *data, walker *self, pfmt_extent message)
{
    size_t packed_count = 0;
    field found, raw = {.whole = {message.offset}}, packed = raw;
    for (pfmt_extent rest = message; rest.size > 0;) {
        PFMT_TRY(next_field(&found, self, &onnx__tensor_proto__descriptor, &rest));
        if (is_field(&found, "raw_data"))
            raw = found;
        if (is_field(&found, "float_data") || is_field(&found, "double_data")) {
            packed = found;
            packed_count++;
        }
    }
    *data = !raw.known && packed_count == 1 ? packed : raw;
    return PFMT_OK;
}

static pfmt_status visit_tensor(walker *self, pfmt_extent message, bool is_initializer)
{
    field data;
    PFMT_TRY(find_data(&data, self, message));
    const pfmt_extent before = {message.offset, data.whole.offset - message.offset};
    const pfmt_extent after = {pfmt_extent_end(data.whole),
                               message.size - before.size - data.whole.size};
    pfmt_arena arena = {0};
    ProtobufCMessage *parsed;
    uint8_t *bytes = pfmt_allocate(before.size + after.size, 1);
    pfmt_status status = bytes ? pfmt_input_read(self->stream.input, before, bytes, self->error)
                               : pfmt_fail_memory(self->error);
    if (status == PFMT_OK)
        status = pfmt_input_read(self->stream.input, after, bytes + before.size, self->error);
    if (status == PFMT_OK)
        status =
            pfmt_protobuf_parse(&parsed, &onnx__tensor_proto__descriptor,
                                (pfmt_bytes){bytes, before.size + after.size}, &arena, self->error);
    free(bytes);
    if (status == PFMT_OK) {
        const Onnx__TensorProto *proto = (const Onnx__TensorProto *)parsed;
        const pfmt_onnx_tensor tensor = {proto,
                                         proto->name && *proto->name ? proto->name : self->output,
                                         is_initializer, data.content};
        status = self->visit(self->context, &tensor, self->error);
    }
    pfmt_arena_release(&arena);
    return status;
}

static pfmt_status record_output_name(walker *self, pfmt_extent name)
{
    name.size = pfmt_min(name.size, MAX_NAME_SIZE);
    pfmt_cursor cursor;
    PFMT_TRY(pfmt_stream_view(&cursor, &self->stream, name.offset, self->error));
    const pfmt_bytes text = pfmt_cursor_take(&cursor, name.size);
    *(char *)mempcpy(self->output, text.data, text.size) = '\0';
    return PFMT_OK;
}

static pfmt_status walk(walker *self, const ProtobufCMessageDescriptor *type, pfmt_extent rest,
                        unsigned depth, bool is_main)
{
    if (depth > MAX_DEPTH)
        return pfmt_fail(self->error, PFMT_ERR_LIMIT, "its messages nest deeper than %d",
                         MAX_DEPTH);
    while (rest.size > 0) {
        field found;
        PFMT_TRY(next_field(&found, self, type, &rest));
        if (type == &onnx__node_proto__descriptor && is_field(&found, "output"))
            PFMT_TRY(record_output_name(self, found.content));
        if (!found.known || found.known->type != PROTOBUF_C_TYPE_MESSAGE)
            continue;
        const bool is_graph = depth == 0 && is_field(&found, "graph");
        self->has_graph |= is_graph;
        PFMT_TRY(found.known->descriptor == &onnx__tensor_proto__descriptor
                     ? visit_tensor(self, found.content, is_main)
                     : walk(self, found.known->descriptor, found.content, depth + 1, is_graph));
    }
    return PFMT_OK;
}

pfmt_status pfmt_onnx_walk(const pfmt_input *input, pfmt_onnx_visitor *visit, void *context,
                           pfmt_error *error)
{
    walker self = {{input}, visit, context, .error = error};
    PFMT_TRY(walk(&self, &onnx__model_proto__descriptor, (pfmt_extent){0, input->size}, 0, false));
    return self.has_graph ? PFMT_OK
                          : pfmt_fail(error, PFMT_ERR_MALFORMED, "the ONNX model has no graph");
}
