#include "model/graph/import.h"

#include "core/tensor/floats.h"
#include "model/formats/syntax/protobuf.h"
#include "model/graph/operators.h"
#include "text/utf8.h"

#include <math.h>
#include <onnx.pb-c.h>
#include <stdio.h>

#define MAX_LITERAL_COUNT 1024

/* A float that is a whole number of at most this magnitude is tracked as an integer. */
#define MAX_WHOLE_FLOAT 0x1p24F

typedef struct {
    pfmt_graph *graph;
    const pfmt_checkpoint *checkpoint;
    bool knows_operators;
    pfmt_name_map tensors;      /* Maps the name of each checkpoint tensor to its index. */
    pfmt_name_map values;       /* Maps a name to its value index. */
    pfmt_name_map hidden_reads; /* The names read by a subgraph, or before their definition. */
    pfmt_name_map symbols;      /* Maps the name of a dimension to its symbol. */
    pfmt_name_map unsupported;  /* The operators that are in `unsupported_names` already. */
    pfmt_name_list unsupported_names;
} importer;

static pfmt_status define(importer *self, const char *name, size_t value, pfmt_error *error)
{
    if (!name || !*name)
        return PFMT_OK;
    if (pfmt_name_map_has(&self->values, name))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the graph defines \"%.200s\" twice", name);
    return pfmt_name_map_set(&self->values, name, value, error);
}

static pfmt_size content_of(const uint64_t *raw, const float *numbers, pfmt_dtype dtype,
                            size_t index)
{
    if (dtype == PFMT_I64)
        return pfmt_size_of((int64_t)raw[index]);
    const float number = numbers[index];
    return fabsf(number) <= MAX_WHOLE_FLOAT && number == truncf(number)
               ? pfmt_size_of((int64_t)number)
               : PFMT_UNKNOWN_SIZE;
}

/*
 * Reads a small constant. The rules need the elements of shapes, and the executor needs the
 * elements of every constant that is not a checkpoint tensor.
 */
static pfmt_status read_elements(importer *self, pfmt_value *value, const Onnx__TensorProto *proto,
                                 const pfmt_tensor *tensor, pfmt_error *error)
{
    uint64_t raw[MAX_LITERAL_COUNT];
    const bool is_in_checkpoint = value->tensor != PFMT_NONE;
    const bool has_contents = tensor->rank <= 1 && tensor->count <= PFMT_MAX_CONTENTS;
    if (tensor->count > MAX_LITERAL_COUNT || !pfmt_dtype_is_number(tensor->dtype) ||
        (is_in_checkpoint
             ? !has_contents || self->graph->tensors[value->tensor].size != tensor->size ||
                   self->graph->tensors[value->tensor].dtype != tensor->dtype
             : !pfmt_onnx_read_inline(raw, proto, tensor)))
        return PFMT_OK;
    if (is_in_checkpoint)
        PFMT_TRY(pfmt_checkpoint_read(self->checkpoint, value->tensor,
                                      (pfmt_extent){0, tensor->count}, raw, error));
    float *numbers = pfmt_arena_allocate(&self->graph->arena, tensor->count, sizeof *numbers);
    pfmt_size *contents = pfmt_arena_allocate(&self->graph->arena, has_contents ? tensor->count : 0,
                                              sizeof *contents);
    if (!numbers || !contents)
        return pfmt_fail_memory(error);
    pfmt_floats_convert(numbers, raw, tensor->dtype, tensor->count);
    for (size_t index = 0; has_contents && index < tensor->count; index++)
        contents[index] = content_of(raw, numbers, tensor->dtype, index);
    value->literal = numbers;
    value->contents = has_contents ? contents : NULL;
    value->is_float = pfmt_dtype_is_weight(tensor->dtype);
    return PFMT_OK;
}

/* A constant that is not a checkpoint tensor cannot be changed, so it is treated as an input. */
static pfmt_status import_constant(importer *self, const Onnx__TensorProto *proto, const char *name,
                                   pfmt_error *error)
{
    pfmt_tensor tensor;
    pfmt_size shape[PFMT_MAX_RANK];
    bool has_dtype;
    size_t value;
    PFMT_TRY(pfmt_onnx_describe(&tensor, &has_dtype, proto, error));
    for (unsigned axis = 0; axis < tensor.rank; axis++)
        shape[axis] = pfmt_size_of((int64_t)tensor.shape[axis]);
    const size_t tensor_index = name && *name ? pfmt_name_map_get(&self->tensors, name) : PFMT_NONE;
    PFMT_TRY(tensor_index != PFMT_NONE
                 ? pfmt_graph_add_tensor(&value, self->graph, tensor_index, error)
                 : pfmt_graph_add_input(&value, self->graph, shape, tensor.rank, error));
    PFMT_TRY(define(self, name, value, error));
    return has_dtype ? read_elements(self, &self->graph->values[value], proto, &tensor, error)
                     : PFMT_OK;
}

static pfmt_status read_dimension(pfmt_size *size, importer *self,
                                  const Onnx__TensorShapeProto__Dimension *dimension,
                                  pfmt_error *error)
{
    *size = PFMT_UNKNOWN_SIZE;
    if (dimension->value_case == ONNX__TENSOR_SHAPE_PROTO__DIMENSION__VALUE_DIM_VALUE &&
        dimension->dim_value > 0)
        *size = pfmt_size_of(dimension->dim_value);
    /* Converters write "?" or "None" for lengths that have nothing to do with each other. */
    if (dimension->value_case != ONNX__TENSOR_SHAPE_PROTO__DIMENSION__VALUE_DIM_PARAM ||
        strstr("? None -1", dimension->dim_param))
        return PFMT_OK;
    if (!pfmt_name_map_has(&self->symbols, dimension->dim_param))
        PFMT_TRY(pfmt_name_map_set(&self->symbols, dimension->dim_param,
                                   ++self->graph->axes.symbol_count, error));
    *size = (pfmt_size){1, {(uint32_t)pfmt_name_map_get(&self->symbols, dimension->dim_param)}};
    return PFMT_OK;
}

/* Older models list their weights as inputs too. */
static pfmt_status import_input(importer *self, const Onnx__ValueInfoProto *input,
                                pfmt_error *error)
{
    if (pfmt_name_map_has(&self->values, input->name))
        return PFMT_OK;
    const Onnx__TensorShapeProto *shape = NULL;
    if (input->type && input->type->value_case == ONNX__TYPE_PROTO__VALUE_TENSOR_TYPE)
        shape = input->type->tensor_type->shape;
    const unsigned rank = shape && shape->n_dim <= PFMT_MAX_RANK ? (unsigned)shape->n_dim : 0;
    pfmt_size sizes[PFMT_MAX_RANK];
    for (unsigned axis = 0; axis < rank; axis++)
        PFMT_TRY(read_dimension(&sizes[axis], self, shape->dim[axis], error));
    /* Runtimes treat a shape with no axes as unknown. */
    size_t value;
    PFMT_TRY(pfmt_graph_add_input(&value, self->graph, rank ? sizes : NULL, rank, error));
    self->graph->values[value].is_input = true;
    return define(self, input->name, value, error);
}

/* Truncates a list to one item more than the rules accept, so that the rules still reject it. */
static json_t *integers_as_json(const int64_t *numbers, size_t count)
{
    json_t *array = json_array();
    for (size_t index = 0; index < pfmt_min(count, PFMT_MAX_CONTENTS + 1); index++)
        pfmt_json_push(&array, json_integer(numbers[index]));
    return array;
}

/* A tensor of one element, as ConstantOfShape has, becomes a list of one number. */
static json_t *element_as_json(const Onnx__TensorProto *proto)
{
    pfmt_tensor tensor;
    bool has_dtype;
    uint64_t raw;
    float number;
    if (pfmt_onnx_describe(&tensor, &has_dtype, proto, NULL) != PFMT_OK || !has_dtype ||
        tensor.count != 1 || !pfmt_dtype_is_number(tensor.dtype) ||
        !pfmt_onnx_read_inline(&raw, proto, &tensor))
        return json_null();
    pfmt_floats_convert(&number, &raw, tensor.dtype, 1);
    const pfmt_size whole = content_of(&raw, &number, tensor.dtype, 0);
    if (pfmt_dtype_is_weight(tensor.dtype))
        return json_pack("[o]", pfmt_json_from_float(number));
    return integers_as_json(&whole.factor, pfmt_size_is_number(whole));
}

/* An attribute that JSON cannot hold becomes null; no rule needs such an attribute. */
static json_t *attribute_as_json(const Onnx__AttributeProto *attribute)
{
    const pfmt_bytes text = {attribute->s.data, attribute->s.len};
    if (attribute->has_i || attribute->type == ONNX__ATTRIBUTE_PROTO__ATTRIBUTE_TYPE__INT)
        return json_integer(attribute->i);
    if (attribute->has_f || attribute->type == ONNX__ATTRIBUTE_PROTO__ATTRIBUTE_TYPE__FLOAT)
        return pfmt_json_from_float(attribute->f);
    if (attribute->n_ints > 0 || attribute->type == ONNX__ATTRIBUTE_PROTO__ATTRIBUTE_TYPE__INTS)
        return integers_as_json(attribute->ints, attribute->n_ints);
    if (text.size > 0 && pfmt_is_text(text))
        return json_stringn((const char *)text.data, text.size);
    return attribute->t ? element_as_json(attribute->t) : json_null();
}

static pfmt_status read_attributes(json_t **out, const Onnx__NodeProto *proto, pfmt_error *error)
{
    *out = proto->n_attribute ? json_object() : NULL;
    for (size_t index = 0; index < proto->n_attribute; index++) {
        const char *name = proto->attribute[index]->name;
        pfmt_json_put(out, name && pfmt_is_text(pfmt_bytes_of(name)) ? name : "",
                      attribute_as_json(proto->attribute[index]));
    }
    return *out || !proto->n_attribute ? PFMT_OK : pfmt_fail_memory(error);
}

/* A name that is not defined yet may be defined later, by a graph that is out of order. */
static pfmt_status find_operand(size_t *value, importer *self, const char *name, pfmt_error *error)
{
    *value = pfmt_name_map_get(&self->values, name);
    if (*value != PFMT_NONE || !*name)
        return PFMT_OK;
    PFMT_TRY(pfmt_name_map_add(&self->hidden_reads, name, error));
    return pfmt_graph_add_input(value, self->graph, NULL, 0, error);
}

static size_t count_named(char *const *names, size_t count)
{
    while (count > 0 && !*names[count - 1])
        count--;
    return count;
}

static pfmt_status add_node(importer *self, const Onnx__NodeProto *proto, size_t *inputs,
                            pfmt_error *error)
{
    const char *op = proto->op_type ? proto->op_type : "";
    pfmt_node node = {.inputs = inputs,
                      .input_count = count_named(proto->input, proto->n_input),
                      .output_count = count_named(proto->output, proto->n_output)};
    for (size_t index = 0; index < node.input_count; index++)
        PFMT_TRY(find_operand(&inputs[index], self, proto->input[index], error));
    /*
     * Alters the name of a nonstandard operator so that it matches nothing in the operator table.
     */
    char name[256];
    if (!pfmt_onnx_is_standard(proto->domain) || strchr(op, '.'))
        snprintf(name, sizeof name, "%.100s:%.100s", proto->domain ? proto->domain : "", op);
    else
        snprintf(name, sizeof name, "%.100s%s", op,
                 self->knows_operators ? "" : " (of an unknown operator set)");
    PFMT_TRY(read_attributes(&node.attributes, proto, error));
    PFMT_TRY(pfmt_graph_add_node(self->graph, name, &node, error));
    for (size_t index = 0; index < node.output_count; index++)
        PFMT_TRY(define(self, proto->output[index], node.output + index, error));
    if (node.op || pfmt_name_map_has(&self->unsupported, op))
        return PFMT_OK;
    pfmt_name_list_add(&self->unsupported_names, pfmt_bytes_of(op));
    return pfmt_name_map_add(&self->unsupported, op, error);
}

static pfmt_status expose_reads(void *context, const ProtobufCMessage *message, pfmt_error *error)
{
    importer *self = context;
    const Onnx__GraphProto *subgraph = (const Onnx__GraphProto *)message;
    for (size_t index = 0; index < subgraph->n_node; index++)
        for (size_t input = 0; input < subgraph->node[index]->n_input; input++)
            PFMT_TRY(
                pfmt_name_map_add(&self->hidden_reads, subgraph->node[index]->input[input], error));
    for (size_t index = 0; index < subgraph->n_output; index++)
        if (subgraph->output[index]->name)
            PFMT_TRY(pfmt_name_map_add(&self->hidden_reads, subgraph->output[index]->name, error));
    return PFMT_OK;
}

/* A Constant node can also have its value as a plain attribute. */
static pfmt_status import_literal(importer *self, const Onnx__NodeProto *proto, pfmt_error *error)
{
    const Onnx__AttributeProto *attribute = proto->attribute[0];
    Onnx__TensorProto tensor = ONNX__TENSOR_PROTO__INIT;
    int64_t length = (int64_t)(attribute->n_ints + attribute->n_floats);
    tensor.dims = &length;
    tensor.n_dims = !attribute->has_i && !attribute->has_f;
    tensor.data_type = attribute->has_f || attribute->n_floats
                           ? ONNX__TENSOR_PROTO__DATA_TYPE__FLOAT
                           : ONNX__TENSOR_PROTO__DATA_TYPE__INT64;
    tensor.int64_data = attribute->has_i ? (int64_t *)&attribute->i : attribute->ints;
    tensor.n_int64_data = attribute->has_i ? 1 : attribute->n_ints;
    tensor.float_data = attribute->has_f ? (float *)&attribute->f : attribute->floats;
    tensor.n_float_data = attribute->has_f ? 1 : attribute->n_floats;
    return import_constant(self, &tensor, proto->output[0], error);
}

static pfmt_status import_node(importer *self, const Onnx__NodeProto *proto, pfmt_error *error)
{
    const Onnx__AttributeProto *constant = pfmt_onnx_constant(proto);
    if (constant && constant->t)
        return import_constant(self, constant->t, proto->output[0], error);
    if (constant && (constant->has_i || constant->has_f || constant->n_ints || constant->n_floats))
        return import_literal(self, proto, error);

    /* The branches of an If and the body of a Loop can read any value around them. */
    PFMT_TRY(pfmt_protobuf_visit(&proto->base, &onnx__graph_proto__descriptor, expose_reads, self,
                                 error));
    size_t *inputs = pfmt_allocate(proto->n_input, sizeof *inputs);
    const pfmt_status status =
        inputs ? add_node(self, proto, inputs, error) : pfmt_fail_memory(error);
    free(inputs);
    return status;
}

/*
 * A model that has training steps, or redefines a standard operator, does more than its graph
 * shows.
 */
static bool has_known_operators(const Onnx__ModelProto *model, int64_t *opset)
{
    *opset = 0;
    for (size_t index = 0; index < model->n_opset_import; index++) {
        const Onnx__OperatorSetIdProto *set = model->opset_import[index];
        if (pfmt_onnx_is_standard(set->domain))
            *opset = set->version;
    }
    bool is_known = *opset >= PFMT_OLDEST_OPSET && *opset <= PFMT_NEWEST_OPSET;
    for (size_t index = 0; index < model->n_functions; index++)
        is_known &= !pfmt_onnx_is_standard(model->functions[index]->domain);
    return is_known && model->n_training_info == 0;
}

static pfmt_status import(importer *self, const Onnx__GraphProto *proto, pfmt_error *error)
{
    for (size_t index = 0; index < self->checkpoint->count; index++)
        PFMT_TRY(
            pfmt_name_map_set(&self->tensors, self->checkpoint->tensors[index].name, index, error));
    for (size_t index = 0; index < proto->n_initializer; index++)
        PFMT_TRY(import_constant(self, proto->initializer[index], proto->initializer[index]->name,
                                 error));
    for (size_t index = 0; index < proto->n_input; index++)
        PFMT_TRY(import_input(self, proto->input[index], error));
    for (size_t index = 0; index < proto->n_node; index++)
        PFMT_TRY(import_node(self, proto->node[index], error));
    for (size_t index = 0, value; index < proto->n_output; index++) {
        const char *name = proto->output[index]->name;
        PFMT_TRY(find_operand(&value, self, name && *name ? name : "?", error));
        PFMT_TRY(pfmt_graph_add_result(self->graph, value, error));
    }
    for (const char *name = NULL; (name = pfmt_name_map_next(&self->hidden_reads, name));)
        if (pfmt_name_map_has(&self->values, name))
            pfmt_graph_expose(self->graph, pfmt_name_map_get(&self->values, name));
    return PFMT_OK;
}

pfmt_status pfmt_graph_import(pfmt_graph *graph, pfmt_name_list *unsupported, const pfmt_onnx *onnx,
                              const pfmt_checkpoint *checkpoint, pfmt_error *error)
{
    importer self = {graph, checkpoint, has_known_operators(onnx->model, &graph->opset)};
    const pfmt_status status = import(&self, onnx->model->graph, error);
    *unsupported = self.unsupported_names;
    pfmt_name_map_release(&self.unsupported);
    pfmt_name_map_release(&self.symbols);
    pfmt_name_map_release(&self.hidden_reads);
    pfmt_name_map_release(&self.values);
    pfmt_name_map_release(&self.tensors);
    return status;
}
