#include "model/graph/stored.h"

#include "text/utf8.h"

#include <math.h>

const pfmt_value *pfmt_graph_sole_input(const pfmt_graph *graph)
{
    const pfmt_value *found = NULL;
    for (const pfmt_value *value = graph->values;
         value < PFMT_END_OF(graph->values, graph->value_count); value++) {
        if (value->is_input && (found || value->open))
            return NULL;
        found = value->is_input ? value : found;
    }
    return found;
}

/* The functions below return NULL if memory is short. */
static json_t *shape_of(size_t *count, const pfmt_graph *graph, const pfmt_value *value)
{
    json_t *lengths = json_array();
    *count = 1;
    for (unsigned axis = 0; axis < value->rank; axis++) {
        const pfmt_size size = pfmt_axis_size(&graph->axes, value->axes[axis]);
        pfmt_json_push(&lengths, json_integer(pfmt_size_is_number(size) ? size.factor : 0));
        *count *= (size_t)size.factor;
    }
    return lengths;
}

/* A value of which nothing is known is an empty object. */
static json_t *define_leaf(const pfmt_graph *graph, const pfmt_value *value)
{
    size_t count;
    if (value->tensor != PFMT_NONE)
        return json_pack("{s:I}", "tensor", (json_int_t)value->tensor);
    if (value->is_input)
        return json_pack("{s:o}", "input", shape_of(&count, graph, value));
    if (!value->literal)
        return json_object();
    json_t *shape = shape_of(&count, graph, value), *numbers = json_array();
    for (size_t index = 0; index < count; index++) {
        const float number = value->literal[index];
        pfmt_json_push(&numbers, value->is_float ? pfmt_json_from_float(number)
                                 : fabsf(number) < 0x1p63F
                                     ? json_integer((json_int_t)number)
                                     : json_integer(number > 0 ? INT64_MAX : INT64_MIN));
    }
    return json_pack("{s:o, s:o}", "shape", shape, value->is_float ? "reals" : "integers", numbers);
}

static json_t *define_node(const pfmt_node *node)
{
    json_t *inputs = json_array();
    for (size_t index = 0; index < node->input_count; index++)
        pfmt_json_push(&inputs, node->inputs[index] == PFMT_NONE
                                    ? json_null()
                                    : json_integer((json_int_t)node->inputs[index]));
    json_t *definition = json_pack("{s:o, s:s}", "inputs", inputs, "op",
                                   pfmt_is_text(pfmt_bytes_of(node->name)) ? node->name : "?");
    if (node->output_count > 1)
        pfmt_json_put(&definition, "outputs", json_integer((json_int_t)node->output_count));
    if (json_object_size(node->attributes) > 0)
        pfmt_json_put(&definition, "attributes", json_incref(node->attributes));
    return definition;
}

pfmt_status pfmt_graph_store(json_t **out, const pfmt_graph *graph, size_t result_count,
                             pfmt_error *error)
{
    json_t *values = json_array(), *outputs = json_array();
    for (size_t value = 0, node = 0; value < graph->value_count;) {
        while (node < graph->node_count && graph->nodes[node].output_count == 0)
            node++;
        if (node < graph->node_count && graph->nodes[node].output == value) {
            value += graph->nodes[node].output_count;
            pfmt_json_push(&values, define_node(&graph->nodes[node++]));
        } else {
            pfmt_json_push(&values, define_leaf(graph, &graph->values[value++]));
        }
    }
    for (size_t index = 0; index < result_count; index++)
        pfmt_json_push(&outputs, json_integer((json_int_t)graph->results[index]));
    *out = json_pack("{s:I, s:o, s:o}", "opset", (json_int_t)graph->opset, "values", values,
                     "outputs", outputs);
    return *out ? PFMT_OK : pfmt_fail_memory(error);
}
