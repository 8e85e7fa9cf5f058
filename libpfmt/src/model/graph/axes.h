/*
 * Tracks how the indices along an axis may be permuted. A plain axis allows any order; every other
 * axis is made of two smaller axes. An operator can require two axes to have the same order. Plain
 * axes are then split as far as needed, much as a compiler unifies types. If no split satisfies
 * both axes, both are frozen: they keep their original order, which is always correct.
 */
#ifndef PFMT_MODEL_GRAPH_AXES_H
#define PFMT_MODEL_GRAPH_AXES_H

#include "core/base/error.h"
#include "model/graph/size.h"

#define PFMT_MAX_AXES (1U << 22)

typedef uint32_t pfmt_axis;

/* All axes of length 1 share this ID. */
#define PFMT_UNIT_AXIS 0

typedef enum {
    PFMT_AXIS_PLAIN,
    PFMT_AXIS_JOINED, /* A concatenation: the first part, then the second part. */
    PFMT_AXIS_NESTED, /* An outer and an inner part, as in attention heads or a flatten. */
} pfmt_axis_kind;

typedef struct {
    pfmt_size size; /* A number or symbolic, but never unknown. */
    pfmt_axis_kind kind;
    pfmt_axis parts[2];
    pfmt_axis same_as;   /* The union-find parent; a root points to itself. */
    pfmt_axis next_work; /* Links the axes whose parts are still to be frozen. */
    bool frozen;
} pfmt_axis_node;

/*
 * All the axes of a graph. After a failure, further calls are safe but their results mean nothing,
 * so callers can check `status` once after many calls.
 */
typedef struct {
    pfmt_axis_node *forms;
    size_t count;
    uint32_t symbol_count;
    pfmt_status status;
} pfmt_axes;

PFMT_MUST_CHECK pfmt_status pfmt_axes_init(pfmt_axes *axes, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_axes_check(const pfmt_axes *axes, pfmt_error *error);
void pfmt_axes_release(pfmt_axes *axes);

/*
 * Returns the form shared by all axes that were unified with `axis`. The pointer is valid until the
 * next axis is created.
 */
const pfmt_axis_node *pfmt_axis_find(pfmt_axes *axes, pfmt_axis axis);

static inline pfmt_size pfmt_axis_size(const pfmt_axes *axes, pfmt_axis axis)
{
    return axes->forms[axis].size;
}

/* Creates a plain axis. An unknown or negative size becomes a new symbol. */
pfmt_axis pfmt_axis_new(pfmt_axes *axes, pfmt_size size);
pfmt_axis pfmt_axis_new_frozen(pfmt_axes *axes, pfmt_size size);

pfmt_axis pfmt_axis_join(pfmt_axes *axes, pfmt_axis first, pfmt_axis second);
pfmt_axis pfmt_axis_nest(pfmt_axes *axes, pfmt_axis outer, pfmt_axis inner);

/*
 * These two functions undo pfmt_axis_join and pfmt_axis_nest. Each splits `*axis`, returns the
 * first or the inner part, and leaves the remaining part in `*axis`.
 */
pfmt_axis pfmt_axis_take_first(pfmt_axes *axes, pfmt_axis *axis, int64_t length);
pfmt_axis pfmt_axis_take_inner(pfmt_axes *axes, pfmt_axis *axis, pfmt_size size);

void pfmt_axis_freeze(pfmt_axes *axes, pfmt_axis axis);

/* Gives two axes the same order. Returns false if their lengths are known to differ. */
bool pfmt_axis_unify(pfmt_axes *axes, pfmt_axis left, pfmt_axis right);

#endif
