/* A trace shows one path through a model, so what other inputs might reach has to stay in place. */
#include "model/graph/traced.h"

#include "model/graph/operators.h"

#include <stdio.h>

#define MAX_DEPTH 512

typedef struct {
    pfmt_graph *graph;
    const size_t *owners;
    pfmt_name_map tensors; /* Maps the name of each tensor to its index. */
    size_t *values;        /* The value of each definition so far. */
    size_t count;
} reader;

static pfmt_status find_value(size_t *value, const reader *self, const json_t *number,
                              pfmt_error *error)
{
    if (!json_is_integer(number) || (uint64_t)json_integer_value(number) >= self->count)
        return pfmt_fail(error, PFMT_ERR_USAGE, "the graph reads a value before it defines it");
    *value = self->values[json_integer_value(number)];
    return PFMT_OK;
}

static pfmt_status read_node(size_t *value, const reader *self, const json_t *definition,
                             size_t *inputs, pfmt_error *error)
{
    const json_t *list = json_object_get(definition, "inputs");
    const char *op;
    PFMT_TRY(pfmt_json_unpack(definition, error, "{s:s}", "op", &op));
    for (size_t index = 0; index < json_array_size(list); index++) {
        inputs[index] = PFMT_NONE;
        if (!json_is_null(json_array_get(list, index)))
            PFMT_TRY(find_value(&inputs[index], self, json_array_get(list, index), error));
    }
    pfmt_node node = {.inputs = inputs,
                      .input_count = json_array_size(list),
                      .output_count = 1,
                      .attributes = json_incref(json_object_get(definition, "attributes"))};
    PFMT_TRY(pfmt_graph_add_node(self->graph, op, &node, error));
    *value = node.output;
    return PFMT_OK;
}

static pfmt_status read_leaf(size_t *value, const reader *self, const json_t *definition,
                             pfmt_error *error)
{
    const char *name = pfmt_json_text(definition, "tensor");
    const json_t *integers = json_object_get(definition, "integers");
    const json_t *list = integers ? integers : json_object_get(definition, "input");
    const size_t tensor = pfmt_name_map_get(&self->tensors, name), count = json_array_size(list);
    if (tensor != PFMT_NONE)
        return pfmt_graph_add_tensor(value, self->graph, self->owners[tensor], error);
    if (name)
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "the graph reads \"%.200s\", which is not among the tensors", name);
    if (!json_is_array(list) || count > (integers ? PFMT_MAX_CONTENTS : PFMT_MAX_RANK))
        return pfmt_graph_add_input(value, self->graph, NULL, 0, error);
    int64_t numbers[PFMT_MAX_CONTENTS];
    pfmt_size shape[PFMT_MAX_CONTENTS];
    for (size_t index = 0; index < count; index++) {
        numbers[index] = json_integer_value(json_array_get(list, index));
        shape[index] = numbers[index] > 0 ? pfmt_size_of(numbers[index]) : PFMT_UNKNOWN_SIZE;
    }
    return integers ? pfmt_graph_add_integers(value, self->graph, numbers, count, error)
                    : pfmt_graph_add_input(value, self->graph, shape, (unsigned)count, error);
}

static pfmt_status read_value(size_t *value, const reader *self, const json_t *definition,
                              pfmt_error *error)
{
    if (!json_object_get(definition, "op"))
        return read_leaf(value, self, definition, error);
    size_t *inputs =
        pfmt_allocate(json_array_size(json_object_get(definition, "inputs")), sizeof *inputs);
    const pfmt_status status =
        inputs ? read_node(value, self, definition, inputs, error) : pfmt_fail_memory(error);
    free(inputs);
    return status;
}

static pfmt_status read_graph(reader *self, const json_t *json, pfmt_error *error)
{
    const json_t *values = json_object_get(json, "values"),
                 *outputs = json_object_get(json, "outputs"),
                 *shown = json_object_get(json, "shown");
    if (json_array_size(outputs) == 0)
        return pfmt_fail(error, PFMT_ERR_USAGE, "the graph has no outputs");
    self->values = pfmt_allocate(json_array_size(values), sizeof *self->values);
    if (!self->values)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < self->graph->tensor_count; index++)
        PFMT_TRY(pfmt_name_map_set(&self->tensors, self->graph->tensors[index].name, index, error));
    for (; self->count < json_array_size(values); self->count++)
        PFMT_TRY(read_value(&self->values[self->count], self, json_array_get(values, self->count),
                            error));
    for (size_t index = 0, value; index < json_array_size(outputs); index++) {
        PFMT_TRY(find_value(&value, self, json_array_get(outputs, index), error));
        PFMT_TRY(pfmt_graph_add_result(self->graph, value, error));
    }
    for (size_t index = 0, value; index < json_array_size(shown); index++) {
        PFMT_TRY(find_value(&value, self, json_array_get(shown, index), error));
        self->graph->values[value].is_shown = true;
    }
    return PFMT_OK;
}

typedef enum {
    UNSEEN,
    KEPT,
    DROPPED
} coverage;

static void mark_kept(uint8_t *marks, pfmt_axes *axes, pfmt_axis axis, unsigned depth)
{
    const pfmt_axis_node *form = pfmt_axis_find(axes, axis);
    if (marks[form->same_as] == KEPT || depth == MAX_DEPTH)
        return;
    marks[form->same_as] = KEPT;
    for (size_t part = 0; form->kind != PFMT_AXIS_PLAIN && part < 2; part++)
        mark_kept(marks, axes, form->parts[part], depth + 1);
}

static bool is_kept(uint8_t *marks, pfmt_axes *axes, pfmt_axis axis, unsigned depth)
{
    const pfmt_axis_node *form = pfmt_axis_find(axes, axis);
    uint8_t *mark = &marks[form->same_as];
    if (*mark == UNSEEN)
        *mark = form->kind != PFMT_AXIS_PLAIN && depth < MAX_DEPTH &&
                        is_kept(marks, axes, form->parts[0], depth + 1) &&
                        is_kept(marks, axes, form->parts[1], depth + 1)
                    ? KEPT
                    : DROPPED;
    return *mark == KEPT;
}

/* If the slices of an axis leave a part of it out, a longer input may reach that, as in a table of
 * positions. */
static pfmt_status freeze_partly_read(pfmt_graph *graph, pfmt_error *error)
{
    uint8_t *marks = pfmt_allocate(graph->axes.count, 1);
    if (!marks)
        return pfmt_fail_memory(error);
    marks[PFMT_UNIT_AXIS] = KEPT;
    for (int pass = 0; pass < 2; pass++) {
        for (const pfmt_node *node = graph->nodes;
             node < PFMT_END_OF(graph->nodes, graph->node_count); node++) {
            if (!node->op || node->op->rule != pfmt_rule_slice)
                continue;
            const pfmt_value *whole = &graph->values[node->inputs[0]],
                             *part = &graph->values[node->output];
            for (unsigned axis = 0; axis < whole->rank; axis++) {
                if (whole->axes[axis] != part->axes[axis] && pass == 0)
                    mark_kept(marks, &graph->axes, part->axes[axis], 0);
                else if (whole->axes[axis] != part->axes[axis] &&
                         !is_kept(marks, &graph->axes, whole->axes[axis], 0))
                    pfmt_axis_freeze(&graph->axes, whole->axes[axis]);
            }
        }
    }
    free(marks);
    return PFMT_OK;
}

typedef struct {
    char text[24];
} length_name;

static length_name name_length(int64_t length)
{
    length_name name;
    snprintf(name.text, sizeof name.text, "%lld", (long long)length);
    return name;
}

/* Nothing shows where an unreached weight belongs, so every axis of one of its lengths stays. */
static pfmt_status freeze_around_unreached(const reader *self, pfmt_name_list *unreached,
                                           pfmt_error *error)
{
    pfmt_graph *graph = self->graph;
    pfmt_name_map lengths = {0};
    pfmt_status status = PFMT_OK;
    for (size_t index = 0, value; status == PFMT_OK && index < graph->tensor_count; index++) {
        const pfmt_tensor *tensor = &graph->tensors[index];
        if (graph->tensor_values[self->owners[index]] != PFMT_NONE ||
            !pfmt_dtype_is_weight(tensor->dtype) || tensor->count <= 1)
            continue;
        pfmt_name_list_add(unreached, pfmt_bytes_of(tensor->name));
        status = pfmt_graph_add_tensor(&value, graph, self->owners[index], error);
        for (unsigned axis = 0; status == PFMT_OK && axis < tensor->rank; axis++)
            status =
                pfmt_name_map_add(&lengths, name_length((int64_t)tensor->shape[axis]).text, error);
    }
    for (pfmt_axis axis = 0; unreached->count > 0 && axis < graph->axes.count; axis++)
        if (pfmt_name_map_has(&lengths,
                              name_length(pfmt_axis_size(&graph->axes, axis).factor).text))
            pfmt_axis_freeze(&graph->axes, axis);
    pfmt_name_map_release(&lengths);
    return status;
}

pfmt_status pfmt_graph_read_traced(pfmt_graph *graph, pfmt_name_list *unreached, const char *text,
                                   const size_t *owners, pfmt_error *error)
{
    reader self = {graph, owners};
    json_t *json;
    *unreached = (pfmt_name_list){0};
    PFMT_TRY(pfmt_json_parse(&json, pfmt_bytes_of(text), error));
    pfmt_status status = read_graph(&self, json, error);
    if (status == PFMT_OK)
        status = freeze_partly_read(graph, error);
    if (status == PFMT_OK)
        status = freeze_around_unreached(&self, unreached, error);
    free(self.values);
    pfmt_name_map_release(&self.tensors);
    json_decref(json);
    return status;
}
