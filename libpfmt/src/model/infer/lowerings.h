/*
 * A lowering turns one operator into actions. The graph's rules have checked most shapes, but a
 * lowering must not rely on that.
 */
#ifndef PFMT_MODEL_INFER_LOWERINGS_H
#define PFMT_MODEL_INFER_LOWERINGS_H

#include "core/tensor/floats.h"
#include "model/graph/operators.h"
#include "model/infer/compile.h"

/* No operator but Concat uses more inputs than this. */
#define PFMT_MAX_INPUTS 5

/* A task of its own is worthwhile for this many elements. */
#define PFMT_GRAIN 4096

/* A call is one node to lower. Its outputs have shapes; the lowering gives them buffers. */
typedef struct {
    pfmt_program *program;
    const pfmt_compile_input *blueprint;
    const char *op;
    int64_t opset;
    pfmt_step rule;  /* Gives access to the node's attributes and settings. */
    pfmt_array **in; /* Has at least PFMT_MAX_INPUTS entries; NULL for an omitted input. */
    pfmt_array **out;
    bool is_constant; /* All the node's inputs are constants. */
    bool needs_more_outputs;
    double *cost; /* The cost of the program so far. */
} pfmt_call;

typedef pfmt_status pfmt_lowering(const pfmt_call *call, pfmt_error *error);

/* Returns NULL for an operator that the executor does not support. */
pfmt_lowering *pfmt_lowering_find(const char *op);

/* Reports that the executor does not support `op`, and appends `how` unless it is NULL. */
void pfmt_error_set_operator(const char *op, const char *how, pfmt_error *error);
#define pfmt_fail_operator(op, how, error) \
    (pfmt_error_set_operator(op, how, error), (pfmt_status)PFMT_ERR_UNSUPPORTED)
#define pfmt_fail_call(call, error) \
    pfmt_fail_operator((call)->op, "with these shapes or settings", error)

bool pfmt_call_is(const pfmt_call *call, const char *op);
float pfmt_call_float(const pfmt_call *call, const char *attribute, float otherwise);

/*
 * Allocates zeroed memory, followed by PFMT_SLACK floats, that lasts as long as the program.
 * Returns NULL if out of memory.
 */
void *pfmt_call_allocate(const pfmt_call *call, size_t count, size_t item_size);

/* Adds an action, with a copy of its plan. Creates the buffer of `result` if it has none. */
PFMT_MUST_CHECK pfmt_status pfmt_call_emit(const pfmt_call *call, pfmt_array *result,
                                           pfmt_action action, size_t plan_size, pfmt_error *error);

/* Returns how many tasks to split `units` of work into, given `count` elements in total. */
size_t pfmt_call_task_count(const pfmt_call *call, size_t units, size_t count);

/* Returns the range of units that task `index` of an action handles. */
static inline pfmt_extent pfmt_action_range(const pfmt_action *action, size_t index, size_t units)
{
    const size_t first = units * index / action->task_count;
    return (pfmt_extent){first, units * (index + 1) / action->task_count - first};
}

/* Splits `total` into `count` nearly equal parts at multiples of `unit`; returns part `index`. */
static inline pfmt_extent pfmt_part_of(size_t total, size_t unit, size_t count, size_t index)
{
    const size_t units = pfmt_divide_up(total, unit), first = units * index / count * unit;
    return (pfmt_extent){first, pfmt_min(total, units * (index + 1) / count * unit) - first};
}

/* Rounds a count of floats up to an odd number of cache lines, so rows spread over the cache's
 * sets. */
static inline size_t pfmt_spread_stride(size_t count)
{
    return (pfmt_divide_up(count, PFMT_SLACK) | 1) * PFMT_SLACK;
}

/* Returns the product of the lengths of the axes from `first` up to, but not including, `end`. */
size_t pfmt_array_span(const pfmt_array *array, unsigned first, unsigned end);

/*
 * Computes the stride of `array` along each axis of `whole`, with 0 where it is broadcast. Returns
 * false if `array` cannot be broadcast to `whole`.
 */
bool pfmt_array_strides(size_t *strides, const pfmt_array *array, const pfmt_array *whole);

/* Finds the axis of the first input that the "axis" attribute names. Returns false if none. */
bool pfmt_call_axis(unsigned *place, const pfmt_call *call, int64_t otherwise);

pfmt_lowering pfmt_lower_convolution, pfmt_lower_matrix_product, pfmt_lower_attention;

pfmt_lowering pfmt_lower_unary, pfmt_lower_binary, pfmt_lower_cast, pfmt_lower_fill,
    pfmt_lower_shape;

pfmt_lowering pfmt_lower_batch_norm, pfmt_lower_row_norm, pfmt_lower_softmax,
    pfmt_lower_response_norm, pfmt_lower_reduce, pfmt_lower_pool;

pfmt_lowering pfmt_lower_alias, pfmt_lower_transpose, pfmt_lower_expand, pfmt_lower_slice,
    pfmt_lower_split, pfmt_lower_gather, pfmt_lower_pad, pfmt_lower_concat;

/* Makes a transposed copy of a matrix. The caller releases its buffer with pfmt_buffer_release. */
PFMT_MUST_CHECK pfmt_status pfmt_call_transpose(const pfmt_call *call, pfmt_array *transposed,
                                                const pfmt_array *matrix, pfmt_error *error);

#endif
