#include "model/graph/operators.h"

/* Copies the known elements to the output, for operators that keep the elements in order. */
static bool keep_contents(const pfmt_step *step)
{
    pfmt_size_list contents;
    if (pfmt_step_contents(&contents, step, pfmt_step_input(step, 0)))
        pfmt_step_set_contents(step, &contents);
    return true;
}

/* Resolves the lengths 0 (copy the input's length) and -1 (infer from the element count). */
static void complete_shape(pfmt_size_list *shape, const pfmt_step *step, const pfmt_value *input)
{
    pfmt_size total = input->open ? PFMT_UNKNOWN_SIZE : pfmt_size_of(1), others = pfmt_size_of(1);
    for (unsigned place = 0; place < input->rank; place++)
        total = pfmt_size_multiply(total, pfmt_axis_size(step->axes, input->axes[place]));
    for (size_t place = 0; place < shape->count; place++) {
        pfmt_size *size = &shape->items[place];
        if (pfmt_size_is(*size, 0) && !pfmt_step_integer(step, "allowzero", 0))
            *size = input->open || place >= input->rank
                        ? PFMT_UNKNOWN_SIZE
                        : pfmt_axis_size(step->axes, input->axes[place]);
        if (!pfmt_size_is(*size, -1))
            others = pfmt_size_multiply(others, *size);
    }
    for (size_t place = 0; place < shape->count; place++)
        if (pfmt_size_is(shape->items[place], -1))
            shape->items[place] = pfmt_size_divide(total, others);
}

/* Matches axes from last to first, because the elements of the last axis are contiguous. */
bool pfmt_rule_reshape(const pfmt_step *step)
{
    const pfmt_value *input = pfmt_step_input(step, 0);
    pfmt_axes *axes = step->axes;
    pfmt_size_list shape;
    if (!pfmt_step_contents(&shape, step, pfmt_step_input(step, 1)) || shape.count > PFMT_MAX_RANK)
        return false;
    complete_shape(&shape, step, input);

    pfmt_axis pending = PFMT_UNIT_AXIS;
    unsigned inputs_left = input->rank;
    step->out->rank = (unsigned)shape.count;
    for (size_t place = shape.count; place-- > 0;) {
        const pfmt_size size = shape.items[place];
        while (inputs_left > 0 && !pfmt_size_divides(size, pfmt_axis_size(axes, pending)))
            pending = pfmt_axis_nest(axes, input->axes[--inputs_left], pending);
        step->out->axes[place] = pfmt_axis_take_inner(axes, &pending, size);
    }
    while (inputs_left > 0)
        pfmt_axis_freeze(axes, input->axes[--inputs_left]);
    pfmt_axis_freeze(axes, pending);
    return keep_contents(step);
}

bool pfmt_rule_flatten(const pfmt_step *step)
{
    const pfmt_value *input = pfmt_step_input(step, 0);
    const int64_t axis = pfmt_step_integer(step, "axis", 1);
    unsigned first_inner = input->rank;
    if (input->open || (axis != input->rank && !pfmt_value_find_axis(&first_inner, input, axis)))
        return false;
    step->out->rank = 2;
    for (unsigned place = 0; place < input->rank; place++) {
        pfmt_axis *side = &step->out->axes[place >= first_inner];
        *side = pfmt_axis_nest(step->axes, *side, input->axes[place]);
    }
    return true;
}

bool pfmt_rule_squeeze(const pfmt_step *step)
{
    const pfmt_value *input = pfmt_step_input(step, 0);
    pfmt_size_list axes;
    uint32_t dropped;
    if (!pfmt_step_list(&axes, step, "axes", 1) || !pfmt_value_find_axes(&dropped, input, &axes) ||
        (axes.count == 0 && (input->open || pfmt_step_input(step, 1))))
        return false;
    step->out->open = input->open;
    for (unsigned place = 0; place < input->rank; place++) {
        const pfmt_axis axis = input->axes[place];
        if (axes.count == 0 && !pfmt_size_is_number(pfmt_axis_size(step->axes, axis)))
            return false;
        if (axes.count ? dropped >> place & 1 : axis == PFMT_UNIT_AXIS)
            pfmt_axis_freeze(step->axes, axis);
        else
            step->out->axes[step->out->rank++] = axis;
    }
    return keep_contents(step);
}

bool pfmt_rule_unsqueeze(const pfmt_step *step)
{
    const pfmt_value *input = pfmt_step_input(step, 0);
    pfmt_value *out = step->out;
    pfmt_size_list axes;
    uint32_t added;
    if (!pfmt_step_list(&axes, step, "axes", 1) || input->rank + axes.count > PFMT_MAX_RANK)
        return false;
    out->rank = input->rank + (unsigned)axes.count;
    out->open = input->open;
    if (!pfmt_value_find_axes(&added, out, &axes))
        return false;
    for (unsigned place = 0, taken = 0; place < out->rank; place++)
        out->axes[place] = added >> place & 1 ? PFMT_UNIT_AXIS : input->axes[taken++];
    return keep_contents(step);
}

bool pfmt_rule_transpose(const pfmt_step *step)
{
    pfmt_value input = *pfmt_step_input(step, 0);
    pfmt_size_list order;
    uint32_t places;
    if (!pfmt_step_list(&order, step, "perm", PFMT_NONE) || order.count > PFMT_MAX_RANK ||
        (order.count > 0 && !pfmt_step_input_of_rank(&input, step, 0, (unsigned)order.count)) ||
        input.open || !pfmt_value_find_axes(&places, &input, &order))
        return false;
    step->out->rank = input.rank;
    for (unsigned place = 0, from = 0; place < input.rank; place++) {
        pfmt_value_find_axis(&from, &input,
                             pfmt_size_list_number(&order, place, input.rank - 1 - place));
        step->out->axes[place] = input.axes[from];
    }
    return true;
}

static void concatenate_contents(const pfmt_step *step)
{
    pfmt_size_list all = {0}, part;
    for (size_t index = 0; index < step->node->input_count; index++) {
        if (!pfmt_step_contents(&part, step, pfmt_step_input(step, index)) ||
            all.count + part.count > PFMT_MAX_CONTENTS)
            return;
        memcpy(all.items + all.count, part.items, part.count * sizeof *part.items);
        all.count += part.count;
    }
    pfmt_step_set_contents(step, &all);
}

/* All inputs have the same rank, so this returns the first rank that is known. */
static unsigned shared_rank(const pfmt_step *step)
{
    for (size_t index = 0; index < step->node->input_count; index++)
        if (pfmt_step_input(step, index) && !pfmt_step_input(step, index)->open)
            return pfmt_step_input(step, index)->rank;
    return 0;
}

bool pfmt_rule_concat(const pfmt_step *step)
{
    pfmt_value part;
    unsigned joined;
    if (!pfmt_step_input_of_rank(&part, step, 0, shared_rank(step)) ||
        !pfmt_value_find_axis(&joined, &part, pfmt_step_integer(step, "axis", INT64_MAX)))
        return false;
    pfmt_step_copy_axes(step, &part);
    for (size_t index = 1; index < step->node->input_count; index++) {
        if (!pfmt_step_input_of_rank(&part, step, index, step->out->rank))
            return false;
        for (unsigned place = 0; place < part.rank; place++) {
            pfmt_axis *axis = &step->out->axes[place];
            if (place == joined)
                *axis = pfmt_axis_join(step->axes, *axis, part.axes[place]);
            else if (!pfmt_axis_unify(step->axes, *axis, part.axes[place]))
                return false;
            else if (!pfmt_size_is_number(pfmt_axis_size(step->axes, *axis)))
                *axis = part.axes[place];
        }
    }
    concatenate_contents(step);
    return true;
}

bool pfmt_rule_split(const pfmt_step *step)
{
    const pfmt_value *input = pfmt_step_input(step, 0);
    const size_t count = step->node->output_count;
    pfmt_size_list lengths;
    unsigned place;
    if (!pfmt_step_list(&lengths, step, "split", 1) || (lengths.count && lengths.count != count) ||
        !pfmt_value_find_axis(&place, input, pfmt_step_integer(step, "axis", 0)))
        return false;
    pfmt_axis rest = input->axes[place];
    const int64_t share =
        (int64_t)pfmt_divide_up((uint64_t)pfmt_axis_size(step->axes, rest).factor, count);
    pfmt_step_copy_axes(step, input);
    for (size_t index = 0; index + 1 < count; index++) {
        const int64_t length = lengths.count ? pfmt_size_list_number(&lengths, index, -1) : share;
        const pfmt_size size = pfmt_axis_size(step->axes, rest);
        if (!pfmt_size_is_number(size) || length < 0 || length > size.factor)
            return false;
        step->out[index + 1] = step->out[index];
        step->out[index].axes[place] = pfmt_axis_take_first(step->axes, &rest, length);
    }
    step->out[count - 1].axes[place] = rest;
    return true;
}

/* Clamps an index to [low, high]. A negative index first counts from the end. */
static int64_t clamp_index(int64_t index, int64_t length, int64_t low, int64_t high)
{
    index += index < 0 ? length : 0;
    return index > high ? high : index < low ? low : index;
}

int64_t pfmt_slice_start(int64_t start, int64_t length, int64_t stride)
{
    return clamp_index(start, length, 0, length - (stride < 0));
}

/* Returns the index where the slice starts, or -1 unless it is a known, contiguous range. */
static int64_t slice_axis(pfmt_axes *axes, pfmt_axis *axis, pfmt_size start, pfmt_size end,
                          int64_t stride)
{
    const pfmt_size size = pfmt_axis_size(axes, *axis);
    if (stride == 1 && pfmt_size_is(start, 0) &&
        (pfmt_size_is(end, INT64_MAX) || pfmt_size_equal(end, size)))
        return 0;
    const bool is_known = pfmt_size_is_number(size) && pfmt_size_is_number(start) &&
                          pfmt_size_is_number(end) && stride != 0 && stride != INT64_MIN;
    const int64_t first = pfmt_slice_start(start.factor, size.factor, stride), back = stride < 0;
    const int64_t length =
        (clamp_index(end.factor, size.factor, -back, size.factor - back) - first) * (1 - 2 * back);
    if (is_known && length > 0 && stride == 1) {
        pfmt_axis rest = *axis;
        pfmt_axis_take_first(axes, &rest, first);
        *axis = pfmt_axis_take_first(axes, &rest, length);
        return first;
    }
    pfmt_axis_freeze(axes, *axis);
    *axis = pfmt_axis_new_frozen(axes, !is_known    ? PFMT_UNKNOWN_SIZE
                                       : length > 0 ? pfmt_size_of((length - 1) / llabs(stride) + 1)
                                                    : pfmt_size_of(0));
    return -1;
}

bool pfmt_rule_slice(const pfmt_step *step)
{
    const pfmt_value *input = pfmt_step_input(step, 0);
    pfmt_size_list starts, ends, axes, strides, contents, kept;
    if (!pfmt_step_list(&starts, step, "starts", 1) || !pfmt_step_list(&ends, step, "ends", 2) ||
        !pfmt_step_list(&axes, step, "axes", 3) || !pfmt_step_list(&strides, step, "steps", 4) ||
        ends.count != starts.count)
        return false;
    pfmt_step_copy_axes(step, input);
    int64_t first = -1;
    for (size_t index = 0; index < starts.count; index++) {
        unsigned place;
        if (!pfmt_value_find_axis(&place, input,
                                  axes.count ? pfmt_size_list_number(&axes, index, INT64_MAX)
                                             : (int64_t)index))
            return false;
        first =
            slice_axis(step->axes, &step->out->axes[place], starts.items[index], ends.items[index],
                       strides.count ? pfmt_size_list_number(&strides, index, 0) : 1);
    }
    if (first >= 0 && starts.count == 1 && pfmt_step_contents(&contents, step, input) &&
        pfmt_step_contents(&kept, step, step->out) &&
        (size_t)first + kept.count <= contents.count) {
        memcpy(kept.items, contents.items + first, kept.count * sizeof *kept.items);
        pfmt_step_set_contents(step, &kept);
    }
    return true;
}

static void gather_contents(const pfmt_step *step)
{
    pfmt_size_list table, indices;
    if (!pfmt_step_contents(&table, step, pfmt_step_input(step, 0)) ||
        !pfmt_step_contents(&indices, step, pfmt_step_input(step, 1)))
        return;
    const int64_t count = (int64_t)table.count;
    for (size_t index = 0; index < indices.count; index++) {
        const int64_t position = pfmt_size_list_number(&indices, index, count);
        indices.items[index] = position < -count || position >= count
                                   ? PFMT_UNKNOWN_SIZE
                                   : table.items[position < 0 ? position + count : position];
    }
    pfmt_step_set_contents(step, &indices);
}

bool pfmt_rule_gather(const pfmt_step *step)
{
    const pfmt_value *table = pfmt_step_input(step, 0), *indices = pfmt_step_input(step, 1);
    pfmt_value *out = step->out;
    unsigned gather_axis;
    if (!pfmt_value_find_axis(&gather_axis, table, pfmt_step_integer(step, "axis", 0)) ||
        (indices->open && gather_axis > 0) || table->rank - 1 + indices->rank > PFMT_MAX_RANK)
        return false;
    pfmt_axis_freeze(step->axes, table->axes[gather_axis]);
    out->open = table->open || indices->open;
    for (unsigned place = 0; place < table->rank; place++) {
        if (place != gather_axis)
            out->axes[out->rank++] = table->axes[place];
        for (unsigned index = 0; place == gather_axis && index < indices->rank; index++)
            out->axes[out->rank++] = indices->axes[index];
    }
    gather_contents(step);
    return true;
}

static bool pads_with_zeros(const pfmt_step *step)
{
    pfmt_size_list filler;
    const json_t *value = json_object_get(step->node->attributes, "value");
    return (!value || pfmt_json_float(value) == 0) &&
           (!pfmt_step_input(step, 2) ||
            (pfmt_step_contents(&filler, step, pfmt_step_input(step, 2)) &&
             pfmt_size_list_number(&filler, 0, 1) == 0));
}

/* All elements of constant padding are equal, so each padded side is an unfrozen axis. */
bool pfmt_rule_pad(const pfmt_step *step)
{
    pfmt_axes *axes = step->axes;
    pfmt_size_list pads;
    pfmt_value input;
    if (!pfmt_step_list(&pads, step, "pads", 1) || pads.count == 0 || pfmt_step_input(step, 3) ||
        !pfmt_step_input_of_rank(&input, step, 0, (unsigned)pads.count / 2))
        return false;
    pfmt_step_copy_axes(step, &input);
    for (unsigned place = 0; place < input.rank; place++) {
        const pfmt_size before = pads.items[place], after = pads.items[input.rank + place];
        pfmt_axis *axis = &step->out->axes[place];
        *axis = pfmt_axis_join(axes, pfmt_axis_join(axes, pfmt_axis_new(axes, before), *axis),
                               pfmt_axis_new(axes, after));
        if (*axis != input.axes[place] && !pfmt_step_string_is(step, "mode", "constant", true))
            pfmt_axis_freeze(axes, *axis);
    }
    if (!pads_with_zeros(step))
        step->node->scaling = PFMT_SCALE_BLOCKED;
    return true;
}
