/*
 * How the places along an axis may be reordered. An axis is plain, and then any order will do, or
 * it is made of two smaller ones. Operators require axes to have the same order, which splits plain
 * ones as far as needed, much as a compiler unifies types. Where no split satisfies both sides,
 * both are frozen in their original order, which is always right.
 */
#ifndef PFMT_MODEL_GRAPH_AXES_H
#define PFMT_MODEL_GRAPH_AXES_H

#include "core/base/error.h"
#include "model/graph/size.h"

#define PFMT_MAX_AXES (1U << 22)

typedef uint32_t pfmt_axis;

/* Every axis of length 1. */
#define PFMT_UNIT_AXIS 0

typedef enum {
    PFMT_AXIS_PLAIN,
    PFMT_AXIS_JOINED, /* the first part, and then the second: a concatenation */
    PFMT_AXIS_NESTED, /* all of the second part at each place of the first: heads, or a flatten */
} pfmt_axis_kind;

typedef struct {
    pfmt_size size; /* never unknown */
    pfmt_axis_kind kind;
    pfmt_axis parts[2];
    pfmt_axis same_as;   /* itself, unless it was unified with another */
    pfmt_axis next_work; /* while it waits to freeze its parts */
    bool frozen;
} pfmt_axis_form;

/* After a failure, calls are harmless but meaningless, so `status` is checked once for many. */
typedef struct {
    pfmt_axis_form *forms;
    size_t count;
    uint32_t symbol_count;
    pfmt_status status;
} pfmt_axes;

PFMT_MUST_CHECK pfmt_status pfmt_axes_init(pfmt_axes *axes, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_axes_check(const pfmt_axes *axes, pfmt_error *error);
void pfmt_axes_release(pfmt_axes *axes);

/* The one form of all axes that have this one's order. It lasts until an axis is made. */
const pfmt_axis_form *pfmt_axis_find(pfmt_axes *axes, pfmt_axis axis);

static inline pfmt_size pfmt_axis_size(const pfmt_axes *axes, pfmt_axis axis)
{
    return axes->forms[axis].size;
}

/* A plain axis. An unknown or negative size becomes a new symbol. */
pfmt_axis pfmt_axis_new(pfmt_axes *axes, pfmt_size size);
pfmt_axis pfmt_axis_new_frozen(pfmt_axes *axes, pfmt_size size);

pfmt_axis pfmt_axis_join(pfmt_axes *axes, pfmt_axis first, pfmt_axis second);
pfmt_axis pfmt_axis_nest(pfmt_axes *axes, pfmt_axis outer, pfmt_axis inner);

/* The reverse of those two. Each returns one part, and leaves the other in `axis`. */
pfmt_axis pfmt_axis_take_first(pfmt_axes *axes, pfmt_axis *axis, int64_t length);
pfmt_axis pfmt_axis_take_inner(pfmt_axes *axes, pfmt_axis *axis, pfmt_size size);

void pfmt_axis_freeze(pfmt_axes *axes, pfmt_axis axis);

/* Gives two axes the same order. Returns false if their lengths surely differ. */
bool pfmt_axis_unify(pfmt_axes *axes, pfmt_axis left, pfmt_axis right);

#endif
