#include "support/onnx.h"

#define MAX_ITEMS 8
#define GAP 5

static void *message(const ProtobufCMessageDescriptor *type)
{
    void *made = room(type->sizeof_message);
    protobuf_c_message_init(type, made);
    return made;
}

/* Appends a new message to the repeated field `name` of `parent`, and returns it. */
#define APPEND(parent, name, type)                                                        \
    ((parent)->name = (parent)->name ? (parent)->name : room(MAX_ITEMS * sizeof(void *)), \
     (parent)->name[(parent)->n_##name++] = message(&onnx__##type##__descriptor))

static char **names(const char *first, const char *second)
{
    char **list = room(2 * sizeof *list);
    list[0] = text_of("%s", first);
    list[1] = text_of("%s", second);
    return list;
}

/* A node that follows the last one, with a weight if `shape` is given. */
static Onnx__NodeProto *add_node(Onnx__GraphProto *graph, const char *op, const char *weight,
                                 const char *shape)
{
    Onnx__NodeProto *node = APPEND(graph, node, node_proto);
    node->op_type = text_of("%s", op);
    node->input = names(text_of("v%zu", graph->n_node - 1), weight);
    node->n_input = shape ? 2 : 1;
    node->output = names(text_of("v%zu", graph->n_node), "");
    node->n_output = 1;
    if (!shape)
        return node;

    model *weights = model_new();
    Onnx__TensorProto *tensor = APPEND(graph, initializer, tensor_proto);
    tensor->name = node->input[1];
    tensor->has_data_type = tensor->has_raw_data = true;
    tensor->data_type = ONNX__TENSOR_PROTO__DATA_TYPE__FLOAT;
    tensor->raw_data.data = model_add(weights, weight, PFMT_F32, shape);
    tensor->raw_data.len = weights->tensors->size;
    tensor->dims = (int64_t *)weights->tensors->shape;
    tensor->n_dims = weights->tensors->rank;
    return node;
}

static void add_input(Onnx__GraphProto *graph)
{
    static const int64_t lengths[] = {1, 4, 2, 2};
    Onnx__ValueInfoProto *input = APPEND(graph, input, value_info_proto);
    input->name = text_of("v0");
    input->type = message(&onnx__type_proto__descriptor);
    input->type->value_case = ONNX__TYPE_PROTO__VALUE_TENSOR_TYPE;
    input->type->tensor_type = message(&onnx__type_proto__tensor__descriptor);
    Onnx__TensorShapeProto *shape = message(&onnx__tensor_shape_proto__descriptor);
    input->type->tensor_type->shape = shape;
    for (size_t axis = 0; axis < PFMT_COUNT_OF(lengths); axis++) {
        Onnx__TensorShapeProto__Dimension *length =
            APPEND(shape, dim, tensor_shape_proto__dimension);
        length->value_case = ONNX__TENSOR_SHAPE_PROTO__DIMENSION__VALUE_DIM_VALUE;
        length->dim_value = lengths[axis];
    }
}

Onnx__ModelProto *onnx_new(void)
{
    Onnx__ModelProto *self = message(&onnx__model_proto__descriptor);
    Onnx__OperatorSetIdProto *operators = APPEND(self, opset_import, operator_set_id_proto);
    Onnx__GraphProto *graph = self->graph = message(&onnx__graph_proto__descriptor);
    self->has_ir_version = operators->has_version = true;
    self->ir_version = 8;
    operators->version = 17;

    add_input(graph);
    add_node(graph, "Conv", "a", "8 4 1 1");
    add_node(graph, "Relu", "", NULL);
    Onnx__NodeProto *grouped = add_node(graph, "Conv", "b", "6 4 1 1");
    Onnx__AttributeProto *groups = APPEND(grouped, attribute, attribute_proto);
    groups->name = text_of("group");
    groups->has_i = true;
    groups->i = 2;
    add_node(graph, "Flatten", "", NULL);
    add_node(graph, "MatMul", "c", "24 7");
    add_node(graph, "Relu", "", NULL);
    char *last = add_node(graph, "MatMul", "d", "7 3")->output[0];
    APPEND(graph, output, value_info_proto)->name = last;
    return self;
}

static void add_setting(Onnx__TensorProto *tensor, const char *key, const char *value)
{
    Onnx__StringStringEntryProto *setting =
        APPEND(tensor, external_data, string_string_entry_proto);
    setting->key = text_of("%s", key);
    setting->value = text_of("%s", value);
}

void onnx_externalize(Onnx__ModelProto *self, const char *path, const char *location)
{
    uint8_t *bytes = random_bytes(4096);
    size_t size = GAP;
    for (size_t index = self->graph->n_initializer; index-- > 0;) {
        Onnx__TensorProto *tensor = self->graph->initializer[index];
        add_setting(tensor, "location", location);
        add_setting(tensor, "offset", text_of("%zu", size));
        memcpy(bytes + size, tensor->raw_data.data, tensor->raw_data.len);
        size += tensor->raw_data.len + GAP;
        tensor->has_raw_data = false;
        tensor->has_data_location = true;
        tensor->data_location = ONNX__TENSOR_PROTO__DATA_LOCATION__EXTERNAL;
    }
    write_file(path, bytes, size);
}

void onnx_save(const Onnx__ModelProto *self, const char *path)
{
    uint8_t *bytes = room(onnx__model_proto__get_packed_size(self));
    write_file(path, bytes, onnx__model_proto__pack(self, bytes));
}
