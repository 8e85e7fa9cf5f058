#include "model/infer/lowerings.h"

static const struct {
    pfmt_lowering *lower;
    const char *ops; /* Each name has a space on both sides. */
} table[] = {
    {pfmt_lower_convolution, " Conv "},
    {pfmt_lower_matrix_product, " Gemm MatMul pfmt.Linear "},
    {pfmt_lower_attention, " pfmt.Attention "},
    {pfmt_lower_unary,
     " Abs Ceil Clip Elu Erf Exp Floor Gelu HardSigmoid HardSwish IsNaN LeakyRelu Log "
     "Mish Neg Not Reciprocal Relu Sigmoid Softplus Sqrt Swish Tanh "},
    {pfmt_lower_binary,
     " Add And Div Equal Greater Less Max Mean Min Mod Mul Or PRelu Pow Sub Sum Where "},
    {pfmt_lower_cast, " Cast CastLike "},
    {pfmt_lower_fill, " ConstantOfShape "},
    {pfmt_lower_shape, " Shape "},
    {pfmt_lower_batch_norm, " BatchNormalization "},
    {pfmt_lower_row_norm, " InstanceNormalization LayerNormalization "},
    {pfmt_lower_softmax, " LogSoftmax Softmax "},
    {pfmt_lower_response_norm, " LRN "},
    {pfmt_lower_reduce,
     " GlobalAveragePool GlobalMaxPool ReduceL2 ReduceMax ReduceMean ReduceSum "},
    {pfmt_lower_pool, " AveragePool MaxPool pfmt.AdaptiveAveragePool "},
    {pfmt_lower_alias, " Dropout Flatten Identity Reshape Squeeze Unsqueeze "},
    {pfmt_lower_transpose, " Transpose "},
    {pfmt_lower_expand, " Expand "},
    {pfmt_lower_slice, " Slice "},
    {pfmt_lower_split, " Split "},
    {pfmt_lower_gather, " Gather "},
    {pfmt_lower_pad, " Pad "},
    {pfmt_lower_concat, " Concat "},
};

pfmt_lowering *pfmt_lowering_find(const char *op)
{
    const size_t length = strlen(op);
    for (size_t index = 0; length > 0 && !strchr(op, ' ') && index < PFMT_COUNT_OF(table); index++)
        for (const char *found = table[index].ops; (found = strstr(found + 1, op));)
            if (found[-1] == ' ' && found[length] == ' ')
                return table[index].lower;
    return NULL;
}

void pfmt_error_set_operator(const char *op, const char *how, pfmt_error *error)
{
    pfmt_error_set(error, PFMT_ERR_UNSUPPORTED, "`pfmt unpack` gives the model for another runtime",
                   "the executor does not support the operator \"%.200s\"%s%s", op, how ? " " : "",
                   how ? how : "");
}

bool pfmt_call_is(const pfmt_call *call, const char *op)
{
    return strcmp(call->op, op) == 0;
}

float pfmt_call_float(const pfmt_call *call, const char *attribute, float otherwise)
{
    const json_t *value = json_object_get(call->rule.node->attributes, attribute);
    return value ? pfmt_json_float(value) : otherwise;
}

void *pfmt_call_allocate(const pfmt_call *call, size_t count, size_t item_size)
{
    return pfmt_arena_allocate(&call->program->arena,
                               count + pfmt_divide_up(PFMT_SLACK * sizeof(float), item_size),
                               item_size);
}

pfmt_status pfmt_call_emit(const pfmt_call *call, pfmt_array *result, pfmt_action action,
                           size_t plan_size, pfmt_error *error)
{
    bool is_constant = true;
    for (size_t index = 0; index < PFMT_MAX_OPERANDS; index++)
        is_constant &= !action.inputs[index] || action.inputs[index]->is_constant;
    *call->cost += action.cost + (double)result->count;
    if (*call->cost > call->blueprint->max_cost ||
        action.scratch_count > call->blueprint->max_count)
        return pfmt_fail(error, PFMT_ERR_LIMIT,
                         "running it takes more than %.0e operations, or too much memory",
                         call->blueprint->max_cost);
    if (!result->buffer)
        result->buffer = pfmt_program_add_buffer(call->program, result->count, is_constant);
    void *plan = pfmt_call_allocate(call, plan_size, 1);
    if (!result->buffer || !plan)
        return pfmt_fail_memory(error);
    action.plan = memcpy(plan, action.plan, plan_size);
    action.output = result->buffer;
    if (result->count == 0)
        action.task_count = 0;
    return pfmt_program_add_action(call->program, action, error);
}

size_t pfmt_call_task_count(const pfmt_call *call, size_t units, size_t count)
{
    const size_t worthwhile = pfmt_min(units, count / PFMT_GRAIN);
    return pfmt_max(1, pfmt_min(worthwhile, pfmt_thread_pool_size(call->program->thread_pool)));
}

size_t pfmt_array_span(const pfmt_array *array, unsigned first, unsigned end)
{
    size_t span = 1;
    for (unsigned axis = first; axis < end; axis++)
        span *= array->shape[axis];
    return span;
}

bool pfmt_array_strides(size_t *strides, const pfmt_array *array, const pfmt_array *whole)
{
    if (array->rank > whole->rank)
        return false;
    const unsigned missing = whole->rank - array->rank;
    for (unsigned axis = 0; axis < whole->rank; axis++) {
        const size_t length = axis < missing ? 1 : array->shape[axis - missing];
        if (length != 1 && length != whole->shape[axis])
            return false;
        strides[axis] = length == 1 ? 0 : pfmt_array_span(array, axis - missing + 1, array->rank);
    }
    return true;
}

bool pfmt_call_axis(unsigned *place, const pfmt_call *call, int64_t otherwise)
{
    return pfmt_value_find_axis(place, pfmt_step_input(&call->rule, 0),
                                pfmt_step_integer(&call->rule, "axis", otherwise));
}
