/* How each operator becomes actions. The rules have checked most shapes, but a lowering trusts
 * none. */
#ifndef PFMT_MODEL_INFER_LOWERINGS_H
#define PFMT_MODEL_INFER_LOWERINGS_H

#include "core/tensor/floats.h"
#include "model/graph/operators.h"
#include "model/infer/compile.h"

/* Of any operator but Concat. */
#define PFMT_MAX_INPUTS 5

/* Elements that are worth a task of their own. */
#define PFMT_GRAIN 4096

/* One node. Its outputs have their shapes, and the lowering gives them their buffers. */
typedef struct {
    pfmt_program *program;
    const pfmt_blueprint *blueprint;
    const char *op;
    int64_t opset;
    pfmt_step rule;  /* for its attributes and settings */
    pfmt_array **in; /* NULL where one is left out, up to PFMT_MAX_INPUTS at least */
    pfmt_array **out;
    bool is_constant; /* all its inputs are */
    bool needs_more_outputs;
    double *cost; /* of the program so far */
} pfmt_call;

typedef pfmt_status pfmt_lowering(const pfmt_call *call, pfmt_error *error);

/* NULL for an operator that the executor lacks. */
pfmt_lowering *pfmt_lowering_find(const char *op);

/* "The operator ... is not supported", and then `how`, which may be NULL. */
void pfmt_error_set_operator(const char *op, const char *how, pfmt_error *error);
#define pfmt_fail_operator(op, how, error) \
    (pfmt_error_set_operator(op, how, error), (pfmt_status)PFMT_ERR_UNSUPPORTED)
#define pfmt_fail_call(call, error) \
    pfmt_fail_operator((call)->op, "with these shapes or settings", error)

bool pfmt_call_is(const pfmt_call *call, const char *op);
float pfmt_call_real(const pfmt_call *call, const char *attribute, float otherwise);

/* Zeroed memory that lasts as long as the program, with PFMT_SLACK floats after it. NULL if short.
 */
void *pfmt_call_allocate(const pfmt_call *call, size_t count, size_t item_size);

/* Adds an action, with a copy of its plan. An output that is NULL is made for `result`. */
PFMT_MUST_CHECK pfmt_status pfmt_call_emit(const pfmt_call *call, pfmt_array *result,
                                           pfmt_action action, size_t plan_size, pfmt_error *error);

/* How many tasks to cut `units` into, when all of them together have `count` elements. */
size_t pfmt_call_share(const pfmt_call *call, size_t units, size_t count);

/* The units of one of those tasks. */
static inline pfmt_extent pfmt_action_share(const pfmt_action *action, size_t index, size_t units)
{
    const size_t first = units * index / action->task_count;
    return (pfmt_extent){first, units * (index + 1) / action->task_count - first};
}

/* The product of the lengths of the axes from `first` up to `end`. */
size_t pfmt_array_span(const pfmt_array *array, unsigned first, unsigned end);

/* For each axis of `whole`, the step in an array that is broadcast to it. False if it cannot be. */
bool pfmt_array_strides(size_t *strides, const pfmt_array *array, const pfmt_array *whole);

/* The place of the axis that an attribute names. False if there is no such axis. */
bool pfmt_call_axis(unsigned *place, const pfmt_call *call, int64_t otherwise);

pfmt_lowering pfmt_lower_convolution, pfmt_lower_matrix_product, pfmt_lower_attention;

pfmt_lowering pfmt_lower_unary, pfmt_lower_binary, pfmt_lower_cast, pfmt_lower_fill,
    pfmt_lower_shape;

pfmt_lowering pfmt_lower_batch_norm, pfmt_lower_row_norm, pfmt_lower_softmax,
    pfmt_lower_response_norm, pfmt_lower_reduce, pfmt_lower_pool;

pfmt_lowering pfmt_lower_alias, pfmt_lower_transpose, pfmt_lower_expand, pfmt_lower_slice,
    pfmt_lower_split, pfmt_lower_gather, pfmt_lower_pad, pfmt_lower_concat;

/* Makes `turned` a copy of a matrix with its axes swapped, which the caller lets go of. */
PFMT_MUST_CHECK pfmt_status pfmt_call_turn(const pfmt_call *call, pfmt_array *turned,
                                           const pfmt_array *matrix, pfmt_error *error);

#endif
