/* Each plain axis that is not frozen becomes a group. Each tensor axis becomes a list of spans. */
#include "model/kcr/plan.h"

#include "model/kcr/scaling.h"

/* Producing any part of a shuffled row reads the whole row, so very long rows are not shuffled. */
#define MAX_SHUFFLED_ROW PFMT_MIB

#define MAX_SPANS 500000
#define MAX_DEPTH 2048
#define NOT_COUNTED UINT8_MAX

typedef struct {
    pfmt_graph *graph;
    json_t *plan;
    json_t *group_list;
    uint8_t *levels;  /* per axis: the most groups that move any one element along it */
    uint32_t *groups; /* per axis: its group's number plus 1, or 0 if it has no group yet */
    pfmt_powers *powers;
    size_t span_count;
    uint64_t channel_count;
} planner;

/* A tensor can be permuted only along the rows and the columns of its view. */
static void freeze_unmovable(pfmt_graph *graph, size_t index)
{
    const pfmt_tensor *tensor = &graph->tensors[index];
    const pfmt_value *value = &graph->values[graph->tensor_values[index]];
    const pfmt_view view = pfmt_tensor_view(tensor);
    const bool is_movable = value->uses > 0 && pfmt_dtype_is_weight(tensor->dtype) &&
                            tensor->count > 0 && pfmt_view_row_length(&view) <= MAX_SHUFFLED_ROW;
    for (unsigned axis = 0; axis < value->rank; axis++)
        if (!is_movable || (axis != view.row_axis && axis != view.column_axis) ||
            tensor->shape[axis] > PFMT_MAX_CHANNELS)
            pfmt_axis_freeze(&graph->axes, value->axes[axis]);
}

static pfmt_status fail_too_complex(pfmt_error *error)
{
    return pfmt_fail_hint(error, PFMT_ERR_LIMIT, "pass --no-kcr",
                          "the graph has too many channels, or splits them into too many groups");
}

static pfmt_status count_levels(planner *self, pfmt_axis axis, unsigned depth, pfmt_error *error)
{
    const pfmt_axis_node *form = pfmt_axis_find(&self->graph->axes, axis);
    uint8_t *known = &self->levels[form->same_as];
    if (*known == NOT_COUNTED && (form->frozen || form->kind == PFMT_AXIS_PLAIN))
        *known = !form->frozen && pfmt_size_is_number(form->size);
    if (*known == NOT_COUNTED) {
        if (depth == MAX_DEPTH)
            return fail_too_complex(error);
        PFMT_TRY(count_levels(self, form->parts[0], depth + 1, error));
        PFMT_TRY(count_levels(self, form->parts[1], depth + 1, error));
        const uint8_t first = self->levels[form->parts[0]], second = self->levels[form->parts[1]];
        *known =
            (uint8_t)(form->kind == PFMT_AXIS_NESTED ? first + second : pfmt_max(first, second));
    }
    self->levels[axis] = *known;
    return PFMT_OK;
}

static pfmt_status add_fixed(json_t *spans, json_int_t count, pfmt_error *error)
{
    json_t *last = json_object_get(json_array_get(spans, json_array_size(spans) - 1), "fixed");
    if (!last)
        return pfmt_json_append(spans, json_pack("{s:I}", "fixed", count), error);
    json_integer_set(last, json_integer_value(last) + count);
    return PFMT_OK;
}

static pfmt_status add_group(planner *self, json_t *spans, const pfmt_axis_node *form, int power,
                             pfmt_error *error)
{
    uint32_t *number = &self->groups[form->same_as];
    if (*number == 0) {
        self->channel_count += (uint64_t)form->size.factor;
        if (self->channel_count > PFMT_MAX_CHANNELS)
            return fail_too_complex(error);
        PFMT_TRY(pfmt_json_append(
            self->group_list, json_pack("{s:I}", "size", (json_int_t)form->size.factor), error));
        *number = (uint32_t)json_array_size(self->group_list);
    }
    return pfmt_json_append(
        spans, json_pack("{s:I, s:i}", "group", (json_int_t)*number - 1, "power", power), error);
}

/*
 * Each level of nesting at least doubles an axis's size, so nesting stays within PFMT_MAX_NESTING.
 */
static pfmt_status add_spans(planner *self, json_t *spans, pfmt_axis axis, int power,
                             unsigned depth, pfmt_error *error)
{
    const pfmt_axis_node *form = pfmt_axis_find(&self->graph->axes, axis);
    if (++self->span_count > MAX_SPANS || depth == MAX_DEPTH)
        return fail_too_complex(error);
    if (self->levels[axis] == 0)
        return add_fixed(spans, form->size.factor, error);
    if (form->kind == PFMT_AXIS_PLAIN)
        return add_group(self, spans, form, power, error);
    json_t *first = spans, *second = spans;
    if (form->kind == PFMT_AXIS_NESTED) {
        json_t *span = json_pack("{s:[], s:[]}", "outer", "inner");
        PFMT_TRY(pfmt_json_append(spans, span, error));
        first = json_object_get(span, "outer");
        second = json_object_get(span, "inner");
    }
    PFMT_TRY(add_spans(self, first, form->parts[0], power, depth + 1, error));
    return add_spans(self, second, form->parts[1], power, depth + 1, error);
}

static pfmt_status describe_tensor(planner *self, size_t index, pfmt_error *error)
{
    json_t *entry = json_object();
    PFMT_TRY(pfmt_json_append(self->plan, entry, error));
    if (self->graph->tensor_values[index] == PFMT_NONE)
        return PFMT_OK;
    const pfmt_value *value = &self->graph->values[self->graph->tensor_values[index]];
    const pfmt_view view = pfmt_tensor_view(&self->graph->tensors[index]);
    for (unsigned axis = 0; axis < value->rank; axis++) {
        if (self->levels[value->axes[axis]] == 0)
            continue;
        json_t *spans = json_array();
        PFMT_TRY(pfmt_json_set(entry, axis == view.row_axis ? "rows" : "columns", spans, error));
        PFMT_TRY(
            add_spans(self, spans, value->axes[axis], self->powers[index].axes[axis], 0, error));
    }
    return PFMT_OK;
}

static pfmt_status describe_tensors(planner *self, const bool *scalable, pfmt_error *error)
{
    pfmt_graph *graph = self->graph;
    json_array_clear(self->plan);
    self->span_count = 0;
    memset(self->levels, NOT_COUNTED, graph->axes.count);
    for (pfmt_axis axis = 0; axis < graph->axes.count; axis++)
        PFMT_TRY(count_levels(self, axis, 0, error));
    PFMT_TRY(pfmt_scaling_choose(self->powers, graph, self->levels, scalable, error));
    for (size_t index = 0; index < graph->tensor_count; index++)
        PFMT_TRY(describe_tensor(self, index, error));
    return PFMT_OK;
}

static pfmt_status make(planner *self, const bool *scalable, bool moves_hidden, pfmt_error *error)
{
    pfmt_graph *graph = self->graph;
    for (size_t index = 0; index < graph->tensor_count; index++)
        if (graph->tensor_values[index] != PFMT_NONE)
            freeze_unmovable(graph, index);
    /* This first description numbers the groups for both forms. */
    PFMT_TRY(describe_tensors(self, scalable, error));
    if (moves_hidden)
        return PFMT_OK;
    pfmt_graph_freeze_shown(graph);
    return describe_tensors(self, scalable, error);
}

static bool moves_any(const json_t *plan)
{
    for (size_t index = 0; index < json_array_size(plan); index++)
        if (json_object_size(json_array_get(plan, index)) > 0)
            return true;
    return false;
}

pfmt_status pfmt_plan_make(json_t **out, json_t *groups, pfmt_graph *graph, const bool *scalable,
                           bool moves_hidden, pfmt_error *error)
{
    json_t *plan = json_array();
    pfmt_arena arena = {0};
    planner self = {
        graph,
        plan,
        groups,
        pfmt_arena_allocate(&arena, graph->axes.count, sizeof *self.levels),
        pfmt_arena_allocate(&arena, graph->axes.count, sizeof *self.groups),
        pfmt_arena_allocate(&arena, graph->tensor_count, sizeof *self.powers),
    };
    const bool allocated = self.levels && self.groups && self.powers && plan;
    const pfmt_status status =
        allocated ? make(&self, scalable, moves_hidden, error) : pfmt_fail_memory(error);
    *out = status == PFMT_OK && moves_any(plan) ? json_incref(plan) : NULL;
    json_decref(plan);
    pfmt_arena_release(&arena);
    return status;
}
