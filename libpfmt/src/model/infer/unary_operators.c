/* Operators that change each element by itself, or make constants. */
#include "model/infer/epilogue.h"

#include <math.h>

/* These are ONNX's type codes, and bit sets of the codes. */
#define TYPE_BOOL 9
#define FLOAT_TYPES (1U << 1 | 1U << 10 | 1U << 11 | 1U << 16)
#define INTEGER_TYPES (1U << 6 | 1U << 7)

typedef struct {
    pfmt_map_kernel *kernel;
    void (*loop)(float *out, const float *in, size_t count, float a, float b);
    float a, b;
} plan;

static float clamp(float x, float low, float high)
{
    x = x < low ? low : x;
    return x > high ? high : x;
}

static float softplus(float x)
{
    return fmaxf(x, 0) + log1pf(expf(-fabsf(x)));
}

#define LOOP(name, formula)                                                                       \
    static void loop_##name(float *restrict out, const float *restrict in, size_t count, float a, \
                            float b)                                                              \
    {                                                                                             \
        (void)a, (void)b;                                                                         \
        for (size_t at = 0; at < count; at++) {                                                   \
            const float x = in[at];                                                               \
            out[at] = (formula);                                                                  \
        }                                                                                         \
    }
LOOP(abs, fabsf(x))
LOOP(ceil, ceilf(x))
LOOP(clip, clamp(x, a, b))
LOOP(elu, x < 0 ? a * expm1f(x) : x)
LOOP(exp, expf(x))
LOOP(floor, floorf(x))
LOOP(gelu_tanh, x / 2 * (1 + tanhf((float)(M_2_SQRTPI * M_SQRT1_2) * (x + 0.044715F * x * x * x))))
LOOP(hard_sigmoid, clamp(a *x + b, 0, 1))
LOOP(hard_swish, x *clamp(x / 6 + 0.5F, 0, 1))
LOOP(is_nan, x != x) // NOLINT(misc-redundant-expression)
LOOP(leaky_relu, x < 0 ? a * x : x)
LOOP(log, logf(x))
LOOP(mish, x *tanhf(softplus(x)))
LOOP(negate, -x)
LOOP(is_zero, x == 0)
LOOP(is_not_zero, x != 0)
LOOP(reciprocal, 1 / x)
LOOP(softplus, softplus(x))
LOOP(sqrt, sqrtf(x))
LOOP(swish, x / (1 + expf(-a * x)))
LOOP(tanh, tanhf(x))
LOOP(truncate, truncf(x))

/* `a` and `b` are the defaults of the attributes "alpha" and "beta". */
static const struct {
    const char *op;
    plan plan;
} unary_ops[] = {
    {"Abs", {.loop = loop_abs}},
    {"Ceil", {.loop = loop_ceil}},
    {"Clip", {.loop = loop_clip}},
    {"Elu", {.loop = loop_elu, 1}},
    {"Exp", {.loop = loop_exp}},
    {"Floor", {.loop = loop_floor}},
    {"Gelu", {.loop = loop_gelu_tanh}},
    {"HardSigmoid", {.loop = loop_hard_sigmoid, 0.2F, 0.5F}},
    {"HardSwish", {.loop = loop_hard_swish}},
    {"IsNaN", {.loop = loop_is_nan}},
    {"LeakyRelu", {.loop = loop_leaky_relu, 0.01F}},
    {"Log", {.loop = loop_log}},
    {"Mish", {.loop = loop_mish}},
    {"Neg", {.loop = loop_negate}},
    {"Not", {.loop = loop_is_zero}},
    {"Reciprocal", {.loop = loop_reciprocal}},
    {"Relu", {.loop = loop_clip}},
    {"Softplus", {.loop = loop_softplus}},
    {"Sqrt", {.loop = loop_sqrt}},
    {"Swish", {.loop = loop_swish, 1}},
    {"Tanh", {.loop = loop_tanh}},
};

static void apply_unary(const pfmt_action *action, size_t index, float *scratch)
{
    (void)scratch;
    const plan *self = action->plan;
    const pfmt_extent part = pfmt_action_range(action, index, action->wanted_rows);
    float *out = action->output->data + part.offset;
    const float *in = action->inputs[0]->data + part.offset;
    if (self->kernel)
        self->kernel(out, in, part.size);
    else
        self->loop(out, in, part.size, self->a, self->b);
}

static pfmt_status emit(const pfmt_call *call, plan self, pfmt_error *error)
{
    const size_t count = call->in[0]->count;
    const pfmt_action action = {apply_unary, &self, pfmt_call_task_count(call, count, count),
                                .inputs = {call->in[0]->buffer}, .row_count = count};
    return pfmt_call_emit(call, call->out[0], action, sizeof self, error);
}

static pfmt_map_kernel *find_kernel(const pfmt_call *call)
{
    const pfmt_infer_kernels *kernels = &call->program->kernels;
    if (pfmt_call_is(call, "Gelu") && pfmt_step_string_is(&call->rule, "approximate", "none", true))
        return kernels->gelu;
    if (pfmt_call_is(call, "Swish") && pfmt_call_float(call, "alpha", 1) == 1)
        return kernels->swish;
    return pfmt_call_is(call, "Erf")       ? kernels->erf
           : pfmt_call_is(call, "Sigmoid") ? kernels->sigmoid
                                           : NULL;
}

/* A bound of Clip is an attribute in older operator sets, and a constant input in later ones. */
static bool read_bound(float *bound, const pfmt_call *call, const char *attribute, size_t input)
{
    const pfmt_array *given = call->in[input];
    if (given && (!given->buffer->is_constant || given->count != 1))
        return false;
    *bound = given ? given->buffer->data[0] : pfmt_call_float(call, attribute, *bound);
    return true;
}

pfmt_status pfmt_lower_unary(const pfmt_call *call, pfmt_error *error)
{
    plan self = {find_kernel(call)};
    for (size_t index = 0; !self.kernel && index < PFMT_COUNT_OF(unary_ops); index++)
        if (pfmt_call_is(call, unary_ops[index].op))
            self = unary_ops[index].plan;
    self.a = pfmt_call_float(call, "alpha", self.a);
    self.b = pfmt_call_float(call, "beta", self.b);
    call->out[0]->is_integer |= self.loop == loop_is_nan;
    if (self.loop != loop_clip)
        return emit(call, self, error);
    self.a = pfmt_call_is(call, "Relu") ? 0 : -INFINITY;
    self.b = INFINITY;
    if (!read_bound(&self.a, call, "min", 1) || !read_bound(&self.b, call, "max", 2))
        return pfmt_fail_call(call, error);
    return pfmt_epilogue_fuse_clamp(call, self.a, self.b) ? PFMT_OK : emit(call, self, error);
}

/* All floats are computed in 32 bits, so a cast between float types does nothing. */
pfmt_status pfmt_lower_cast(const pfmt_call *call, pfmt_error *error)
{
    const uint64_t type = pfmt_min((uint64_t)pfmt_step_integer(&call->rule, "to", 0), 31);
    const bool is_like = pfmt_call_is(call, "CastLike");
    if (!is_like && type != TYPE_BOOL && !((FLOAT_TYPES | INTEGER_TYPES) >> type & 1))
        return pfmt_fail_call(call, error);
    call->out[0]->is_integer = is_like ? call->in[1]->is_integer : !(FLOAT_TYPES >> type & 1);
    if (!call->out[0]->is_integer)
        return pfmt_lower_alias(call, error);
    return emit(call, (plan){.loop = type == TYPE_BOOL ? loop_is_not_zero : loop_truncate}, error);
}

static pfmt_status make_constant(const pfmt_call *call, bool is_integer, pfmt_error *error)
{
    pfmt_array *out = call->out[0];
    out->is_integer = is_integer;
    out->buffer = pfmt_program_add_buffer(call->program, out->count, true);
    *call->cost += (double)out->count;
    return out->buffer ? PFMT_OK : pfmt_fail_memory(error);
}

pfmt_status pfmt_lower_fill(const pfmt_call *call, pfmt_error *error)
{
    const json_t *value = json_array_get(json_object_get(call->rule.node->attributes, "value"), 0);
    if (!value && pfmt_step_has(&call->rule, "value"))
        return pfmt_fail_call(call, error);
    PFMT_TRY(make_constant(call, json_is_integer(value), error));
    const float number = value ? pfmt_json_float(value) : 0;
    for (size_t at = 0; at < call->out[0]->count; at++)
        call->out[0]->buffer->data[at] = number;
    return PFMT_OK;
}

pfmt_status pfmt_lower_shape(const pfmt_call *call, pfmt_error *error)
{
    const pfmt_value *folded = &call->rule.graph->values[call->rule.node->output];
    PFMT_TRY(make_constant(call, true, error));
    for (size_t at = 0; at < call->out[0]->count; at++)
        call->out[0]->buffer->data[at] = (float)folded->contents[at].factor;
    return PFMT_OK;
}
