#include "model/formats/onnx/onnx_walk.h"

#include "model/formats/syntax/protobuf.h"
#include "model/formats/syntax/wire.h"

#include <onnx.pb-c.h>

#define MAX_NAME_SIZE 1024

typedef struct {
    pfmt_wire wire;
    pfmt_onnx_visitor *visit;
    void *context;
    bool has_graph;
    char output[MAX_NAME_SIZE + 1]; /* the latest node's output name */
} walker;

/* Takes the first field off `rest`. protobuf-c takes no field of more than 2 GiB. */
static pfmt_status next_field(pfmt_field *field, pfmt_wire *wire, pfmt_extent *rest, bool is_model)
{
    const bool is_whole = pfmt_wire_next(field, wire, rest);
    const bool is_possible = field->content.size + field->missing_size <= INT32_MAX;
    const pfmt_input *input = wire->stream.input;
    PFMT_TRY(pfmt_wire_trouble(wire));
    if (is_possible && is_model)
        PFMT_TRY(pfmt_input_require_size(input, input->size + field->missing_size, wire->error));
    return is_possible && is_whole
               ? PFMT_OK
               : pfmt_fail_hint(wire->error, PFMT_ERR_MALFORMED, "download or export it again",
                                "its protocol buffer is damaged");
}

typedef struct {
    pfmt_extent whole, content;
} data_field;

/*
 * Finds the field that holds a tensor's contiguous raw elements. If there is none, `data` is an
 * empty field at the start of the message.
 */
static pfmt_status find_data(data_field *data, pfmt_wire *wire, pfmt_extent rest)
{
    size_t packed_count = 0;
    data_field raw = {{rest.offset}}, packed = raw;
    while (rest.size > 0) {
        const uint64_t start = rest.offset;
        pfmt_field field;
        PFMT_TRY(next_field(&field, wire, &rest, false));
        const data_field found = {{start, rest.offset - start}, field.content};
        if (field.has_length && field.number == PFMT_ONNX_TENSOR_RAW_DATA)
            raw = found;
        if (field.has_length && (field.number == PFMT_ONNX_TENSOR_FLOAT_DATA ||
                                 field.number == PFMT_ONNX_TENSOR_DOUBLE_DATA)) {
            packed = found;
            packed_count++;
        }
    }
    *data = raw.whole.size == 0 && packed_count == 1 ? packed : raw;
    return PFMT_OK;
}

static pfmt_status visit_tensor(walker *self, pfmt_extent message, bool is_initializer)
{
    const pfmt_input *input = self->wire.stream.input;
    pfmt_error *error = self->wire.error;
    data_field data;
    PFMT_TRY(find_data(&data, &self->wire, message));
    const pfmt_extent before = {message.offset, data.whole.offset - message.offset};
    const pfmt_extent after = {pfmt_extent_end(data.whole),
                               message.size - before.size - data.whole.size};
    pfmt_arena arena = {0};
    ProtobufCMessage *parsed;
    uint8_t *bytes = pfmt_allocate(before.size + after.size, 1);
    pfmt_status status =
        bytes ? pfmt_input_read(input, before, bytes, error) : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        status = pfmt_input_read(input, after, bytes + before.size, error);
    if (status == PFMT_OK)
        status = pfmt_protobuf_parse(&parsed, &onnx__tensor_proto__descriptor,
                                     (pfmt_bytes){bytes, before.size + after.size}, &arena, error);
    free(bytes);
    if (status == PFMT_OK) {
        const Onnx__TensorProto *proto = (const Onnx__TensorProto *)parsed;
        const pfmt_onnx_tensor tensor = {proto,
                                         proto->name && *proto->name ? proto->name : self->output,
                                         is_initializer, data.content};
        status = self->visit(self->context, &tensor, error);
    }
    pfmt_arena_release(&arena);
    return status;
}

static pfmt_status walk(walker *self, const ProtobufCMessageDescriptor *type, pfmt_extent rest,
                        unsigned depth, bool is_main)
{
    pfmt_wire *wire = &self->wire;
    if (depth > 0 && !pfmt_wire_may_descend(wire, depth - 1))
        return wire->status;
    while (rest.size > 0) {
        pfmt_field field;
        PFMT_TRY(next_field(&field, wire, &rest, depth == 0));
        const ProtobufCFieldDescriptor *known =
            field.has_length ? protobuf_c_message_descriptor_get_field(type, field.number) : NULL;
        if (known && type == &onnx__node_proto__descriptor &&
            field.number == PFMT_ONNX_NODE_OUTPUT) {
            const pfmt_bytes name = pfmt_wire_view(wire, field.content).rest;
            *(char *)mempcpy(self->output, name.data, pfmt_min(name.size, MAX_NAME_SIZE)) = '\0';
        }
        if (!known || known->type != PROTOBUF_C_TYPE_MESSAGE)
            continue;
        const bool is_graph = depth == 0 && field.number == PFMT_ONNX_MODEL_GRAPH;
        self->has_graph |= is_graph;
        PFMT_TRY(known->descriptor == &onnx__tensor_proto__descriptor
                     ? visit_tensor(self, field.content, is_main)
                     : walk(self, known->descriptor, field.content, depth + 1, is_graph));
    }
    return wire->status;
}

pfmt_status pfmt_onnx_walk(const pfmt_input *input, pfmt_onnx_visitor *visit, void *context,
                           pfmt_error *error)
{
    walker self = {{{input}, error}, visit, context};
    PFMT_TRY(walk(&self, &onnx__model_proto__descriptor, (pfmt_extent){0, input->size}, 0, false));
    return self.has_graph ? PFMT_OK
                          : pfmt_fail(error, PFMT_ERR_MALFORMED, "the ONNX model has no graph");
}
