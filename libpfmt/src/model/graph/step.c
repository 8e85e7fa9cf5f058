#include "model/graph/step.h"

const pfmt_value *pfmt_step_input(const pfmt_step *step, size_t index)
{
    if (index >= step->node->input_count || step->node->inputs[index] == PFMT_NONE)
        return NULL;
    return &step->graph->values[step->node->inputs[index]];
}

/* Prepends axes up to `rank`. Their length is 1, or unknown if the value's rank is unknown. */
static void extend_rank(pfmt_value *value, pfmt_axes *axes, unsigned rank)
{
    const unsigned added = rank - value->rank;
    memmove(value->axes + added, value->axes, value->rank * sizeof *value->axes);
    for (unsigned place = 0; place < added; place++)
        value->axes[place] =
            value->open ? pfmt_axis_new_frozen(axes, PFMT_UNKNOWN_SIZE) : PFMT_UNIT_AXIS;
    value->rank = rank;
}

bool pfmt_step_input_of_rank(pfmt_value *value, const pfmt_step *step, size_t index, unsigned rank)
{
    const pfmt_value *input = pfmt_step_input(step, index);
    if (!input || input->rank > rank || (input->rank < rank && !input->open))
        return false;
    *value = *input;
    extend_rank(value, step->axes, rank);
    value->open = false;
    return true;
}

void pfmt_step_copy_axes(const pfmt_step *step, const pfmt_value *value)
{
    step->out->rank = value->rank;
    step->out->open = value->open;
    memcpy(step->out->axes, value->axes, sizeof value->axes);
}

bool pfmt_step_has(const pfmt_step *step, const char *attribute)
{
    return json_object_get(step->node->attributes, attribute) != NULL;
}

int64_t pfmt_step_integer(const pfmt_step *step, const char *attribute, int64_t otherwise)
{
    const json_t *value = json_object_get(step->node->attributes, attribute);
    return json_is_integer(value) ? json_integer_value(value) : otherwise;
}

bool pfmt_step_string_is(const pfmt_step *step, const char *attribute, const char *text,
                         bool otherwise)
{
    const json_t *value = json_object_get(step->node->attributes, attribute);
    return value ? json_is_string(value) && strcmp(json_string_value(value), text) == 0 : otherwise;
}

static bool count_contents(size_t *count, const pfmt_step *step, const pfmt_value *value)
{
    const pfmt_size size =
        pfmt_axis_size(step->axes, value->rank ? value->axes[0] : PFMT_UNIT_AXIS);
    *count = (size_t)size.factor;
    return !value->open && value->rank <= 1 && pfmt_size_is_number(size) &&
           size.factor <= PFMT_MAX_CONTENTS;
}

bool pfmt_step_contents(pfmt_size_list *list, const pfmt_step *step, const pfmt_value *value)
{
    if (!value || !count_contents(&list->count, step, value))
        return false;
    for (size_t index = 0; index < list->count; index++)
        list->items[index] = value->contents ? value->contents[index] : PFMT_UNKNOWN_SIZE;
    return true;
}

void pfmt_step_set_contents(const pfmt_step *step, const pfmt_size_list *list)
{
    size_t count;
    bool knows_any = false;
    if (!count_contents(&count, step, step->out) || count != list->count)
        return;
    for (size_t index = 0; index < count; index++)
        knows_any |= !pfmt_size_is_unknown(list->items[index]);
    if (!knows_any)
        return;
    pfmt_size *contents = pfmt_arena_allocate(&step->graph->arena, count, sizeof *contents);
    if (contents)
        step->out->contents = memcpy(contents, list->items, count * sizeof *contents);
    else
        step->axes->status = PFMT_ERR_MEMORY;
    for (size_t index = 0; index < step->node->data_count; index++)
        step->out->is_float |=
            pfmt_step_input(step, index) && pfmt_step_input(step, index)->is_float;
}

bool pfmt_step_list(pfmt_size_list *list, const pfmt_step *step, const char *attribute,
                    size_t input)
{
    const json_t *array = json_object_get(step->node->attributes, attribute);
    if (pfmt_step_input(step, input))
        return !array && pfmt_step_contents(list, step, pfmt_step_input(step, input));
    list->count = json_array_size(array);
    if (list->count > PFMT_MAX_CONTENTS || (array && !json_is_array(array)))
        return false;
    for (size_t index = 0; index < list->count; index++) {
        const json_t *item = json_array_get(array, index);
        list->items[index] =
            json_is_integer(item) ? pfmt_size_of(json_integer_value(item)) : PFMT_UNKNOWN_SIZE;
    }
    return true;
}

int64_t pfmt_size_list_number(const pfmt_size_list *list, size_t index, int64_t otherwise)
{
    return index < list->count && pfmt_size_is_number(list->items[index])
               ? list->items[index].factor
               : otherwise;
}

bool pfmt_value_find_axis(unsigned *place, const pfmt_value *value, int64_t axis)
{
    const int64_t rank = value->rank;
    if (axis < -rank || axis >= (value->open ? 0 : rank))
        return false;
    *place = (unsigned)(axis < 0 ? axis + rank : axis);
    return true;
}

bool pfmt_value_find_axes(uint32_t *places, const pfmt_value *value, const pfmt_size_list *axes)
{
    *places = 0;
    for (size_t index = 0; index < axes->count; index++) {
        unsigned place;
        if (!pfmt_value_find_axis(&place, value, pfmt_size_list_number(axes, index, INT64_MAX)) ||
            *places >> place & 1)
            return false;
        *places |= 1U << place;
    }
    return true;
}

/* A symbolic length may turn out to be 1, so the result prefers a length that is a number. */
static bool broadcast_axis(pfmt_axis *result, pfmt_axes *axes, pfmt_axis other)
{
    if (*result == PFMT_UNIT_AXIS || other == PFMT_UNIT_AXIS) {
        *result = other == PFMT_UNIT_AXIS ? *result : other;
        return true;
    }
    const pfmt_size ours = pfmt_axis_size(axes, *result), theirs = pfmt_axis_size(axes, other);
    const bool fits = pfmt_axis_unify(axes, *result, other);
    if (pfmt_size_is_number(theirs))
        *result = other;
    else if (!pfmt_size_is_number(ours) && !pfmt_size_equal(ours, theirs))
        *result = pfmt_axis_new_frozen(axes, PFMT_UNKNOWN_SIZE);
    return fits;
}

bool pfmt_value_broadcast(pfmt_value *result, pfmt_axes *axes, const pfmt_value *other)
{
    pfmt_value wide = *other;
    const unsigned rank = (unsigned)pfmt_max(result->rank, other->rank);
    extend_rank(result, axes, rank);
    extend_rank(&wide, axes, rank);
    result->open |= other->open;
    for (unsigned place = 0; place < rank; place++)
        if (!broadcast_axis(&result->axes[place], axes, wide.axes[place]))
            return false;
    return true;
}
