/* Exporters compute the argument of a Reshape in the graph, so small integers are folded here. */
#include "model/graph/operators.h"

/* These are ONNX's codes for the integer types that can hold any length. */
#define TYPE_INT32 6
#define TYPE_INT64 7

static pfmt_size fold_equal(pfmt_size left, pfmt_size right)
{
    if (pfmt_size_is_unknown(left) || pfmt_size_is_unknown(right))
        return PFMT_UNKNOWN_SIZE;
    if (pfmt_size_equal(left, right))
        return pfmt_size_of(1);
    /* A symbol is a length, which is never negative. */
    const bool differ = (pfmt_size_is_number(left) && pfmt_size_is_number(right)) ||
                        left.factor < 0 || right.factor < 0;
    return differ ? pfmt_size_of(0) : PFMT_UNKNOWN_SIZE;
}

static pfmt_size fold(const char *op, const pfmt_size *operands)
{
    const pfmt_size left = operands[0], right = operands[1];
    const bool are_counts = pfmt_size_is_number(left) && pfmt_size_is_number(right) &&
                            left.factor >= 0 && right.factor > 0;
    if (strcmp(op, "Add") == 0)
        return pfmt_size_add(left, right);
    if (strcmp(op, "Sub") == 0)
        return pfmt_size_add(left, pfmt_size_multiply(right, pfmt_size_of(-1)));
    if (strcmp(op, "Mul") == 0)
        return pfmt_size_multiply(left, right);
    if (strcmp(op, "Div") == 0)
        return are_counts ? pfmt_size_of(left.factor / right.factor)
                          : pfmt_size_divide(left, right);
    if (strcmp(op, "Mod") == 0 && are_counts)
        return pfmt_size_of(left.factor % right.factor);
    if (strcmp(op, "Equal") == 0)
        return fold_equal(left, right);
    if (strcmp(op, "Where") == 0 && pfmt_size_is_number(left))
        return operands[left.factor ? 1 : 2];
    return PFMT_UNKNOWN_SIZE;
}

static void fold_contents(const pfmt_step *step)
{
    pfmt_size_list inputs[3], result;
    const size_t count = step->node->data_count;
    if (count < 2 || count > PFMT_COUNT_OF(inputs) || !pfmt_step_contents(&result, step, step->out))
        return;
    for (size_t input = 0; input < count; input++)
        if (!pfmt_step_contents(&inputs[input], step, pfmt_step_input(step, input)) ||
            pfmt_step_input(step, input)->is_float || inputs[input].count == 0)
            return;
    for (size_t index = 0; index < result.count; index++) {
        pfmt_size operands[PFMT_COUNT_OF(inputs)] = {0};
        for (size_t input = 0; input < count; input++)
            operands[input] = inputs[input].items[index % inputs[input].count];
        result.items[index] = fold(step->node->op->name, operands);
    }
    pfmt_step_set_contents(step, &result);
}

bool pfmt_rule_elementwise(const pfmt_step *step)
{
    for (size_t index = 0; index < step->node->data_count; index++) {
        const pfmt_value *input = pfmt_step_input(step, index);
        if (input && !pfmt_value_broadcast(step->out, step->axes, input))
            return false;
    }
    fold_contents(step);
    return true;
}

bool pfmt_rule_identity(const pfmt_step *step)
{
    const pfmt_value *input = pfmt_step_input(step, 0);
    pfmt_step_copy_axes(step, input);
    for (size_t index = 1; index < step->node->output_count; index++)
        step->out[index] = step->out[0];
    step->out->contents = input->contents;
    step->out->is_float = input->is_float;
    return true;
}

/*
 * For LRN, which keeps the shape but reads neighbouring channels. The operator table gives LRN no
 * data inputs, so its input is frozen.
 */
bool pfmt_rule_order_dependent(const pfmt_step *step)
{
    pfmt_step_copy_axes(step, pfmt_step_input(step, 0));
    return true;
}

bool pfmt_rule_cast(const pfmt_step *step)
{
    const pfmt_value *input = pfmt_step_input(step, 0);
    const int64_t type = pfmt_step_integer(step, "to", 0);
    pfmt_step_copy_axes(step, input);
    if (type == TYPE_INT32 || type == TYPE_INT64)
        step->out->contents = input->contents;
    return true;
}

bool pfmt_rule_reduce(const pfmt_step *step)
{
    const pfmt_value *input = pfmt_step_input(step, 0);
    pfmt_size_list axes;
    uint32_t reduced;
    if (!pfmt_step_list(&axes, step, "axes", 1) || !pfmt_value_find_axes(&reduced, input, &axes) ||
        (axes.count == 0 && (input->open || pfmt_step_integer(step, "noop_with_empty_axes", 0))))
        return false;
    pfmt_value *out = step->out;
    out->open = input->open;
    for (unsigned place = 0; place < input->rank; place++) {
        if (axes.count > 0 && !(reduced >> place & 1))
            out->axes[out->rank++] = input->axes[place];
        else if (pfmt_step_integer(step, "keepdims", 1))
            out->axes[out->rank++] = PFMT_UNIT_AXIS;
    }
    return true;
}

static int64_t clamp_to_rank(int64_t axis, int64_t rank)
{
    return axis < -rank ? 0 : axis < 0 ? axis + rank : axis < rank ? axis : rank;
}

bool pfmt_rule_shape(const pfmt_step *step)
{
    const pfmt_value *input = pfmt_step_input(step, 0);
    const int64_t end = clamp_to_rank(pfmt_step_integer(step, "end", INT64_MAX), input->rank);
    pfmt_size_list sizes = {0};
    for (int64_t place = clamp_to_rank(pfmt_step_integer(step, "start", 0), input->rank);
         place < end; place++)
        sizes.items[sizes.count++] = pfmt_axis_size(step->axes, input->axes[place]);
    step->out->rank = 1;
    step->out->axes[0] = pfmt_axis_new_frozen(
        step->axes, input->open ? PFMT_UNKNOWN_SIZE : pfmt_size_of((int64_t)sizes.count));
    pfmt_step_set_contents(step, &sizes);
    step->out->is_float = false;
    return true;
}

/* Creates axes for the shape in an input. Elements repeat along them, so any order will do. */
static bool axes_from_shape(pfmt_value *value, const pfmt_step *step, size_t input)
{
    pfmt_size_list shape;
    if (!pfmt_step_contents(&shape, step, pfmt_step_input(step, input)) ||
        shape.count > PFMT_MAX_RANK)
        return false;
    for (value->rank = 0; value->rank < shape.count; value->rank++)
        value->axes[value->rank] = pfmt_axis_new(step->axes, shape.items[value->rank]);
    return true;
}

static void repeat_contents(const pfmt_step *step, pfmt_size element)
{
    pfmt_size_list list;
    if (!pfmt_step_contents(&list, step, step->out))
        return;
    for (size_t index = 0; index < list.count; index++)
        list.items[index] = element;
    pfmt_step_set_contents(step, &list);
}

bool pfmt_rule_fill(const pfmt_step *step)
{
    pfmt_size_list element;
    if (!axes_from_shape(step->out, step, 0))
        return false;
    if (pfmt_step_list(&element, step, "value", PFMT_NONE) && element.count == 1)
        repeat_contents(step, element.items[0]);
    return true;
}

bool pfmt_rule_expand(const pfmt_step *step)
{
    const pfmt_value *input = pfmt_step_input(step, 0);
    pfmt_value target = {0};
    pfmt_step_copy_axes(step, input);
    if (!axes_from_shape(&target, step, 1))
        return false;
    /* An axis that is longer than 1 cannot grow, whatever the target says. */
    for (unsigned back = 1; back <= pfmt_min(input->rank, target.rank); back++)
        if (pfmt_size_is_number(pfmt_axis_size(step->axes, input->axes[input->rank - back])) &&
            input->axes[input->rank - back] != PFMT_UNIT_AXIS)
            target.axes[target.rank - back] = PFMT_UNIT_AXIS;
    return pfmt_value_broadcast(step->out, step->axes, &target);
}
