#include "model/graph/graph.h"

#include "model/graph/operators.h"

#define UNKNOWN_VALUE ((pfmt_value){.open = true, .tensor = PFMT_NONE})

pfmt_status pfmt_graph_init(pfmt_graph *graph, const pfmt_tensor *tensors, size_t count,
                            pfmt_error *error)
{
    *graph = (pfmt_graph){tensors, count, .opset = PFMT_NEWEST_OPSET};
    graph->tensor_values = pfmt_arena_allocate(&graph->arena, count, sizeof(size_t));
    if (!graph->tensor_values)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < count; index++)
        graph->tensor_values[index] = PFMT_NONE;
    return pfmt_axes_init(&graph->axes, error);
}

void pfmt_graph_release(pfmt_graph *graph)
{
    for (size_t index = 0; index < graph->node_count; index++)
        json_decref(graph->nodes[index].attributes);
    free(graph->results);
    free(graph->nodes);
    free(graph->values);
    pfmt_axes_release(&graph->axes);
    pfmt_arena_release(&graph->arena);
    *graph = (pfmt_graph){0};
}

static pfmt_status add_value(size_t *index, pfmt_graph *graph, pfmt_value value, pfmt_error *error)
{
    if (graph->value_count == PFMT_MAX_VALUES)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the graph has more than %d values",
                         PFMT_MAX_VALUES);
    PFMT_TRY(PFMT_PUSH(graph->values, graph->value_count, error, value));
    *index = graph->value_count - 1;
    return pfmt_axes_check(&graph->axes, error);
}

pfmt_status pfmt_graph_add_input(size_t *value, pfmt_graph *graph, const pfmt_size *shape,
                                 unsigned rank, pfmt_error *error)
{
    pfmt_value input = UNKNOWN_VALUE;
    input.open = shape == NULL;
    for (; shape && input.rank < rank; input.rank++)
        input.axes[input.rank] = pfmt_axis_new_frozen(&graph->axes, shape[input.rank]);
    return add_value(value, graph, input, error);
}

pfmt_status pfmt_graph_add_integers(size_t *value, pfmt_graph *graph, const int64_t *numbers,
                                    size_t count, pfmt_error *error)
{
    const pfmt_size length = pfmt_size_of((int64_t)count);
    PFMT_TRY(pfmt_graph_add_input(value, graph, &length, 1, error));
    pfmt_size *contents = pfmt_arena_allocate(&graph->arena, count, sizeof *contents);
    float *literal = pfmt_arena_allocate(&graph->arena, count, sizeof *literal);
    if (!contents || !literal)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < count; index++) {
        contents[index] = pfmt_size_of(numbers[index]);
        literal[index] = (float)numbers[index];
    }
    graph->values[*value].literal = literal;
    graph->values[*value].contents = contents;
    return PFMT_OK;
}

pfmt_status pfmt_graph_add_tensor(size_t *value, pfmt_graph *graph, size_t tensor,
                                  pfmt_error *error)
{
    if (graph->tensor_values[tensor] == PFMT_NONE) {
        const pfmt_tensor *source = &graph->tensors[tensor];
        pfmt_value constant = {source->rank, .tensor = tensor};
        for (unsigned axis = 0; axis < source->rank; axis++)
            constant.axes[axis] =
                pfmt_axis_new(&graph->axes, pfmt_size_of((int64_t)source->shape[axis]));
        PFMT_TRY(add_value(&graph->tensor_values[tensor], graph, constant, error));
    }
    *value = graph->tensor_values[tensor];
    return PFMT_OK;
}

static void freeze(pfmt_graph *graph, size_t value)
{
    for (unsigned axis = 0; axis < graph->values[value].rank; axis++)
        pfmt_axis_freeze(&graph->axes, graph->values[value].axes[axis]);
}

void pfmt_graph_expose(pfmt_graph *graph, size_t value)
{
    graph->values[value].uses++;
    freeze(graph, value);
}

void pfmt_graph_freeze_shown(pfmt_graph *graph)
{
    for (size_t value = 0; value < graph->value_count; value++)
        if (graph->values[value].is_shown)
            freeze(graph, value);
}

pfmt_status pfmt_graph_add_result(pfmt_graph *graph, size_t value, pfmt_error *error)
{
    PFMT_TRY(PFMT_PUSH(graph->results, graph->result_count, error, value));
    pfmt_graph_expose(graph, value);
    return PFMT_OK;
}

static bool apply_rule(pfmt_graph *graph, pfmt_node *node, const pfmt_operator *op)
{
    if (!op || node->input_count < op->min_inputs || node->output_count == 0 ||
        (node->output_count > 1 && !op->allows_more_outputs))
        return false;
    for (size_t index = 0; index < op->min_inputs; index++)
        if (node->inputs[index] == PFMT_NONE)
            return false;
    node->op = op;
    node->scaling = op->scaling;
    node->data_count = pfmt_min(op->data_inputs, node->input_count);
    return op->rule(&(pfmt_step){graph, &graph->axes, node, &graph->values[node->output]});
}

/* A rule that fails may have unified some axes already, which is harmless. */
static void infer_outputs(pfmt_graph *graph, pfmt_node *node)
{
    const bool is_supported = apply_rule(graph, node, pfmt_operator_find(node->name));
    if (!is_supported) {
        node->op = NULL;
        node->scaling = PFMT_SCALE_BLOCKED;
        node->data_count = 0;
        for (size_t index = 0; index < node->output_count; index++)
            graph->values[node->output + index] = UNKNOWN_VALUE;
    }
    for (size_t index = 0; index < node->input_count; index++) {
        if (node->inputs[index] == PFMT_NONE)
            continue;
        graph->values[node->inputs[index]].uses++;
        if (index >= node->data_count)
            freeze(graph, node->inputs[index]);
    }
}

pfmt_status pfmt_graph_add_node(pfmt_graph *graph, const char *name, pfmt_node *node,
                                pfmt_error *error)
{
    size_t *inputs = pfmt_arena_allocate(&graph->arena, node->input_count, sizeof *inputs);
    node->name = pfmt_arena_format(&graph->arena, "%.200s", name);
    pfmt_node *added = inputs && node->name ? PFMT_APPEND(graph->nodes, graph->node_count) : NULL;
    if (!added) {
        json_decref(node->attributes);
        return pfmt_fail_memory(error);
    }
    for (size_t index = 0; index < node->input_count; index++)
        inputs[index] = node->inputs[index];
    *added = *node;
    added->inputs = inputs;
    added->output = graph->value_count;
    for (size_t index = 0, value; index < node->output_count; index++)
        PFMT_TRY(add_value(&value, graph, (pfmt_value){.tensor = PFMT_NONE}, error));
    infer_outputs(graph, added);
    *node = *added;
    return pfmt_axes_check(&graph->axes, error);
}
