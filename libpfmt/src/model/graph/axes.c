#include "model/graph/axes.h"

#include "core/base/memory.h"

/* Past this depth, unifying gives up and freezes. A DenseNet-264 needs about 64. */
#define MAX_DEPTH 512

static pfmt_axis add(pfmt_axes *axes, pfmt_axis_node form)
{
    if (axes->status == PFMT_OK && axes->count == PFMT_MAX_AXES)
        axes->status = PFMT_ERR_LIMIT;
    if (axes->status == PFMT_OK && !PFMT_APPEND(axes->forms, axes->count))
        axes->status = PFMT_ERR_MEMORY;
    if (axes->status != PFMT_OK)
        return PFMT_UNIT_AXIS;
    form.same_as = (pfmt_axis)axes->count - 1;
    axes->forms[form.same_as] = form;
    return form.same_as;
}

pfmt_status pfmt_axes_init(pfmt_axes *axes, pfmt_error *error)
{
    *axes = (pfmt_axes){0};
    add(axes, (pfmt_axis_node){pfmt_size_of(1), .frozen = true});
    return pfmt_axes_check(axes, error);
}

pfmt_status pfmt_axes_check(const pfmt_axes *axes, pfmt_error *error)
{
    if (axes->status == PFMT_ERR_LIMIT)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the graph has more than %u axes", PFMT_MAX_AXES);
    return axes->status == PFMT_OK ? PFMT_OK : pfmt_fail_memory(error);
}

void pfmt_axes_release(pfmt_axes *axes)
{
    free(axes->forms);
    *axes = (pfmt_axes){0};
}

static pfmt_axis_node *find(pfmt_axes *axes, pfmt_axis axis)
{
    pfmt_axis_node *forms = axes->forms;
    for (; forms[axis].same_as != axis; axis = forms[axis].same_as)
        forms[axis].same_as = forms[forms[axis].same_as].same_as;
    return &forms[axis];
}

const pfmt_axis_node *pfmt_axis_find(pfmt_axes *axes, pfmt_axis axis)
{
    return find(axes, axis);
}

pfmt_axis pfmt_axis_new(pfmt_axes *axes, pfmt_size size)
{
    if (pfmt_size_is(size, 1))
        return PFMT_UNIT_AXIS;
    if (pfmt_size_is_unknown(size) || size.factor < 0)
        size = (pfmt_size){1, {++axes->symbol_count}};
    return add(axes, (pfmt_axis_node){size, .frozen = size.factor == 0});
}

pfmt_axis pfmt_axis_new_frozen(pfmt_axes *axes, pfmt_size size)
{
    const pfmt_axis axis = pfmt_axis_new(axes, size);
    pfmt_axis_freeze(axes, axis);
    return axis;
}

/* Adds an axis to the work list. The unit axis is always frozen, so it marks the list's end. */
static void queue_freeze(pfmt_axes *axes, pfmt_axis axis, pfmt_axis *work)
{
    pfmt_axis_node *form = find(axes, axis);
    if (!form->frozen) {
        form->frozen = true;
        form->next_work = *work;
        *work = form->same_as;
    }
}

void pfmt_axis_freeze(pfmt_axes *axes, pfmt_axis axis)
{
    pfmt_axis work = PFMT_UNIT_AXIS;
    queue_freeze(axes, axis, &work);
    while (work != PFMT_UNIT_AXIS) {
        const pfmt_axis_node *form = &axes->forms[work];
        work = form->next_work;
        queue_freeze(axes, form->parts[0], &work);
        queue_freeze(axes, form->parts[1], &work);
    }
}

static void freeze_both(pfmt_axes *axes, pfmt_axis left, pfmt_axis right)
{
    pfmt_axis_freeze(axes, left);
    pfmt_axis_freeze(axes, right);
}

static pfmt_axis add_compound(pfmt_axes *axes, pfmt_axis_node form)
{
    if (!pfmt_size_is_unknown(form.size) && form.size.factor > 0)
        return add(axes, form);
    freeze_both(axes, form.parts[0], form.parts[1]);
    return pfmt_axis_new_frozen(axes, form.size);
}

pfmt_axis pfmt_axis_join(pfmt_axes *axes, pfmt_axis first, pfmt_axis second)
{
    const pfmt_size one = pfmt_axis_size(axes, first), other = pfmt_axis_size(axes, second);
    if (pfmt_size_is(one, 0) || pfmt_size_is(other, 0))
        return pfmt_size_is(one, 0) ? second : first;
    return add_compound(
        axes, (pfmt_axis_node){pfmt_size_add(one, other), PFMT_AXIS_JOINED, {first, second}});
}

pfmt_axis pfmt_axis_nest(pfmt_axes *axes, pfmt_axis outer, pfmt_axis inner)
{
    if (outer == PFMT_UNIT_AXIS || inner == PFMT_UNIT_AXIS)
        return outer == PFMT_UNIT_AXIS ? inner : outer;
    const pfmt_size size =
        pfmt_size_multiply(pfmt_axis_size(axes, outer), pfmt_axis_size(axes, inner));
    return add_compound(axes, (pfmt_axis_node){size, PFMT_AXIS_NESTED, {outer, inner}});
}

static void unify(pfmt_axes *axes, pfmt_axis left, pfmt_axis right, unsigned depth);

static pfmt_axis take_first(pfmt_axes *axes, pfmt_axis *axis, int64_t length, unsigned depth)
{
    const pfmt_axis whole = *axis, first = pfmt_axis_new(axes, pfmt_size_of(length));
    *axis = pfmt_axis_new(axes, pfmt_size_add(pfmt_axis_size(axes, whole), pfmt_size_of(-length)));
    unify(axes, whole, pfmt_axis_join(axes, first, *axis), depth);
    return first;
}

static pfmt_axis take_inner(pfmt_axes *axes, pfmt_axis *axis, pfmt_size size, unsigned depth)
{
    const pfmt_axis whole = *axis, inner = pfmt_axis_new(axes, size);
    *axis = pfmt_axis_new(axes, pfmt_size_divide(pfmt_axis_size(axes, whole), size));
    unify(axes, whole, pfmt_axis_nest(axes, *axis, inner), depth);
    return inner;
}

/* Unifies the concatenations [a b] and [c d], with a the longer, as [c m b] for a new axis m. */
static void unify_joined(pfmt_axes *axes, const pfmt_axis *one, const pfmt_axis *other,
                         unsigned depth)
{
    const int64_t length = pfmt_axis_size(axes, other[0]).factor;
    if (pfmt_axis_size(axes, one[0]).factor < length) {
        unify_joined(axes, other, one, depth);
        return;
    }
    pfmt_axis middle = one[0];
    unify(axes, take_first(axes, &middle, length, depth), other[0], depth);
    unify(axes, pfmt_axis_join(axes, middle, one[1]), other[1], depth);
}

/* Unifies the nested axes a(b) and c(d), where d divides b, as a(m(d)) for a new axis m. */
static bool unify_nested(pfmt_axes *axes, const pfmt_axis *one, const pfmt_axis *other,
                         unsigned depth)
{
    const pfmt_size size = pfmt_axis_size(axes, other[1]);
    if (!pfmt_size_divides(size, pfmt_axis_size(axes, one[1])))
        return false;
    pfmt_axis middle = one[1];
    unify(axes, take_inner(axes, &middle, size, depth), other[1], depth);
    unify(axes, pfmt_axis_nest(axes, one[0], middle), other[0], depth);
    return true;
}

/* Unifies the concatenation [a b] and the nested c(d), where d divides a, as [c1(d) c2(d)]. */
static bool unify_mixed(pfmt_axes *axes, const pfmt_axis *joined, const pfmt_axis *nested,
                        unsigned depth)
{
    const pfmt_size count =
        pfmt_size_divide(pfmt_axis_size(axes, joined[0]), pfmt_axis_size(axes, nested[1]));
    if (!pfmt_size_is_number(count))
        return false;
    pfmt_axis rest = nested[0];
    const pfmt_axis first = take_first(axes, &rest, count.factor, depth);
    unify(axes, joined[0], pfmt_axis_nest(axes, first, nested[1]), depth);
    unify(axes, joined[1], pfmt_axis_nest(axes, rest, nested[1]), depth);
    return true;
}

static bool unify_parts(pfmt_axes *axes, const pfmt_axis_node *one, const pfmt_axis_node *other,
                        unsigned depth)
{
    if (one->kind != other->kind)
        return one->kind == PFMT_AXIS_JOINED ? unify_mixed(axes, one->parts, other->parts, depth)
                                             : unify_mixed(axes, other->parts, one->parts, depth);
    if (one->kind == PFMT_AXIS_NESTED)
        return unify_nested(axes, one->parts, other->parts, depth) ||
               unify_nested(axes, other->parts, one->parts, depth);
    unify_joined(axes, one->parts, other->parts, depth);
    return true;
}

/* Parts are always smaller than their whole, so no axis can come to contain itself. */
static void unify(pfmt_axes *axes, pfmt_axis left, pfmt_axis right, unsigned depth)
{
    const pfmt_axis_node one = *find(axes, left), other = *find(axes, right);
    if (one.same_as == other.same_as || axes->status != PFMT_OK)
        return;
    const bool can_move =
        !one.frozen && !other.frozen && pfmt_size_equal(one.size, other.size) && depth < MAX_DEPTH;
    if (can_move && one.kind == PFMT_AXIS_PLAIN)
        axes->forms[one.same_as].same_as = other.same_as;
    else if (can_move &&
             (other.kind == PFMT_AXIS_PLAIN || unify_parts(axes, &one, &other, depth + 1)))
        axes->forms[other.same_as].same_as = one.same_as;
    else
        freeze_both(axes, left, right);
}

pfmt_axis pfmt_axis_take_first(pfmt_axes *axes, pfmt_axis *axis, int64_t length)
{
    return take_first(axes, axis, length, 0);
}

pfmt_axis pfmt_axis_take_inner(pfmt_axes *axes, pfmt_axis *axis, pfmt_size size)
{
    return take_inner(axes, axis, size, 0);
}

bool pfmt_axis_unify(pfmt_axes *axes, pfmt_axis left, pfmt_axis right)
{
    unify(axes, left, right, 0);
    const pfmt_size one = pfmt_axis_size(axes, left), other = pfmt_axis_size(axes, right);
    return !pfmt_size_is_number(one) || !pfmt_size_is_number(other) || one.factor == other.factor;
}
