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

static pfmt_status add_shape(json_t *definition, const char *name, const pfmt_graph *graph,
                             const pfmt_value *value, size_t *count, pfmt_error *error)
{
    json_t *lengths = json_array();
    PFMT_TRY(pfmt_json_set(definition, name, lengths, error));
    *count = 1;
    for (unsigned axis = 0; axis < value->rank; axis++) {
        const pfmt_size size = pfmt_axis_size(&graph->axes, value->axes[axis]);
        PFMT_TRY(pfmt_json_append(
            lengths, json_integer(pfmt_size_is_number(size) ? size.factor : 0), error));
        *count *= (size_t)size.factor;
    }
    return PFMT_OK;
}

/* A value of which nothing is known stays an empty object. */
static pfmt_status define_leaf(json_t *definition, const pfmt_graph *graph, const pfmt_value *value,
                               pfmt_error *error)
{
    size_t count;
    if (value->tensor != PFMT_NONE)
        return pfmt_json_set(definition, "tensor", json_integer((json_int_t)value->tensor), error);
    if (value->is_input)
        return add_shape(definition, "input", graph, value, &count, error);
    if (!value->literal)
        return PFMT_OK;
    PFMT_TRY(add_shape(definition, "shape", graph, value, &count, error));
    json_t *numbers = json_array();
    PFMT_TRY(pfmt_json_set(definition, value->is_float ? "reals" : "integers", numbers, error));
    for (size_t index = 0; index < count; index++) {
        const float number = value->literal[index];
        PFMT_TRY(pfmt_json_append(numbers,
                                  value->is_float ? pfmt_json_from_float(number)
                                  : fabsf(number) < 0x1p63F
                                      ? json_integer((json_int_t)number)
                                      : json_integer(number > 0 ? INT64_MAX : INT64_MIN),
                                  error));
    }
    return PFMT_OK;
}

static pfmt_status define_node(json_t *definition, const pfmt_node *node, pfmt_error *error)
{
    json_t *inputs = json_array();
    PFMT_TRY(pfmt_json_set(definition, "inputs", inputs, error));
    PFMT_TRY(pfmt_json_set(definition, "op",
                           json_string(pfmt_is_text(pfmt_bytes_of(node->name)) ? node->name : "?"),
                           error));
    for (size_t index = 0; index < node->input_count; index++)
        PFMT_TRY(pfmt_json_append(inputs,
                                  node->inputs[index] == PFMT_NONE
                                      ? json_null()
                                      : json_integer((json_int_t)node->inputs[index]),
                                  error));
    if (node->output_count > 1)
        PFMT_TRY(pfmt_json_set(definition, "outputs", json_integer((json_int_t)node->output_count),
                               error));
    if (json_object_size(node->attributes) == 0)
        return PFMT_OK;
    return pfmt_json_set(definition, "attributes", json_incref(node->attributes), error);
}

static pfmt_status store(json_t *stored, const pfmt_graph *graph, size_t result_count,
                         pfmt_error *error)
{
    for (size_t value = 0, node = 0; value < graph->value_count;) {
        json_t *definition = json_object();
        PFMT_TRY(pfmt_json_append(json_object_get(stored, "values"), definition, error));
        while (node < graph->node_count && graph->nodes[node].output_count == 0)
            node++;
        if (node < graph->node_count && graph->nodes[node].output == value) {
            value += graph->nodes[node].output_count;
            PFMT_TRY(define_node(definition, &graph->nodes[node++], error));
        } else {
            PFMT_TRY(define_leaf(definition, graph, &graph->values[value++], error));
        }
    }
    for (size_t index = 0; index < result_count; index++)
        PFMT_TRY(pfmt_json_append(json_object_get(stored, "outputs"),
                                  json_integer((json_int_t)graph->results[index]), error));
    return PFMT_OK;
}

pfmt_status pfmt_graph_store(json_t **out, const pfmt_graph *graph, size_t result_count,
                             pfmt_error *error)
{
    *out = json_pack("{s:I, s:[], s:[]}", "opset", (json_int_t)graph->opset, "values", "outputs");
    const pfmt_status status =
        *out ? store(*out, graph, result_count, error) : pfmt_fail_memory(error);
    if (status != PFMT_OK) {
        json_decref(*out);
        *out = NULL;
    }
    return status;
}
