/* Operators that combine the elements of up to three arrays, with NumPy's broadcasting. */
#include "model/infer/epilogue.h"

#include <math.h>

#define MAX_OPERANDS 3

/* Computes one row. An input's step is 1, or 0 if the input is broadcast along the row. */
typedef void row_loop(float *out, const float *const *in, const size_t *steps, size_t count);

typedef struct {
    row_loop *loop;
    unsigned rank; /* The rank after contiguous axes are merged. */
    size_t shape[PFMT_MAX_RANK + 1];
    size_t strides[MAX_OPERANDS][PFMT_MAX_RANK + 1];
} plan;

/* The remainder has the sign of the divisor, as in Python. */
static float floored_remainder(float dividend, float divisor)
{
    const float rest = fmodf(dividend, divisor);
    return rest != 0 && (rest < 0) != (divisor < 0) ? rest + divisor : rest;
}

/* The usual cases have their own loops, which compilers vectorize. */
#define EACH(first, second, formula)                     \
    for (size_t at = 0; at < count; at++) {              \
        const float x = in[0][first], y = in[1][second]; \
        out[at] = (formula);                             \
    }
#define LOOP(name, formula)                                                                   \
    static void loop_##name(float *restrict out, const float *const *in, const size_t *steps, \
                            size_t count)                                                     \
    {                                                                                         \
        if (steps[0] && steps[1])                                                             \
            EACH(at, at, formula)                                                             \
        else if (steps[0])                                                                    \
            EACH(at, 0, formula)                                                              \
        else                                                                                  \
            EACH(0, steps[1] * at, formula)                                                   \
    }
LOOP(add, x + y)
LOOP(logical_and, x != 0 && y != 0)
LOOP(divide, x / y)
LOOP(divide_integers, truncf(x / y))
LOOP(equal, x == y)
LOOP(greater, x > y)
LOOP(less, x < y)
LOOP(max, x > y ? x : y)
LOOP(mean, (x + y) / 2)
LOOP(min, x < y ? x : y)
LOOP(modulo, floored_remainder(x, y))
LOOP(remainder, fmodf(x, y))
LOOP(multiply, (x) * (y))
LOOP(logical_or, x != 0 || y != 0)
LOOP(prelu, x < 0 ? x * y : x)
LOOP(power, y == 2 ? x * x : powf(x, y))
LOOP(subtract, x - y)

static void loop_where(float *out, const float *const *in, const size_t *steps, size_t count)
{
    for (size_t at = 0; at < count; at++)
        out[at] = in[0][steps[0] * at] != 0 ? in[1][steps[1] * at] : in[2][steps[2] * at];
}

static const struct {
    const char *op;
    row_loop *loop;
    bool returns_bool;
} loops[] = {
    {"Add", loop_add},
    {"And", loop_logical_and, true},
    {"Div", loop_divide},
    {"Equal", loop_equal, true},
    {"Greater", loop_greater, true},
    {"Less", loop_less, true},
    {"Max", loop_max},
    {"Mean", loop_mean},
    {"Min", loop_min},
    {"Mod", loop_modulo},
    {"Mul", loop_multiply},
    {"Or", loop_logical_or, true},
    {"PRelu", loop_prelu},
    {"Pow", loop_power},
    {"Sub", loop_subtract},
    {"Sum", loop_add},
    {"Where", loop_where},
};

static void apply_binary(const pfmt_action *action, size_t index, float *scratch)
{
    (void)scratch;
    const plan *self = action->plan;
    const pfmt_extent part = pfmt_action_range(action, index, action->output->count);
    const size_t last = self->rank - 1, length = self->shape[last];
    for (size_t at = part.offset, count; at < pfmt_extent_end(part); at += count) {
        const float *in[MAX_OPERANDS] = {0};
        size_t steps[MAX_OPERANDS] = {0};
        for (size_t input = 0; input < MAX_OPERANDS && action->inputs[input]; input++) {
            in[input] = action->inputs[input]->data;
            steps[input] = self->strides[input][last];
        }
        for (size_t axis = self->rank, rest = at; axis-- > 0 && rest > 0; rest /= self->shape[axis])
            for (size_t input = 0; input < MAX_OPERANDS && in[input]; input++)
                in[input] += rest % self->shape[axis] * self->strides[input][axis];
        count = pfmt_min(length - at % length, pfmt_extent_end(part) - at);
        self->loop(action->output->data + at, in, steps, count);
    }
}

static bool plan_strides(plan *self, const pfmt_call *call, size_t count)
{
    const pfmt_array *out = call->out[0];
    size_t strides[MAX_OPERANDS][PFMT_MAX_RANK] = {0};
    for (size_t input = 0; input < count; input++)
        if (!call->in[input] || !pfmt_array_strides(strides[input], call->in[input], out))
            return false;
    self->shape[self->rank++] = 1;
    for (unsigned axis = 0; axis < out->rank; axis++) {
        if (out->shape[axis] == 1)
            continue;
        bool merges = true;
        for (size_t input = 0; input < count; input++)
            merges &=
                self->strides[input][self->rank - 1] == strides[input][axis] * out->shape[axis];
        if (!merges)
            self->shape[self->rank++] = 1;
        self->shape[self->rank - 1] *= out->shape[axis];
        for (size_t input = 0; input < count; input++)
            self->strides[input][self->rank - 1] = strides[input][axis];
    }
    return true;
}

pfmt_status pfmt_lower_binary(const pfmt_call *call, pfmt_error *error)
{
    const size_t count = call->rule.node->input_count;
    pfmt_array *out = call->out[0];
    plan self = {0};
    if (count == 1)
        return pfmt_lower_alias(call, error);
    for (size_t index = 0; index < PFMT_COUNT_OF(loops); index++) {
        if (pfmt_call_is(call, loops[index].op)) {
            self.loop = loops[index].loop;
            out->is_integer |= loops[index].returns_bool;
        }
    }
    if (count != (self.loop == loop_where ? 3U : 2U) || !plan_strides(&self, call, count))
        return pfmt_fail_call(call, error);
    if (self.loop == loop_where)
        out->is_integer = call->in[1]->is_integer;
    else if (self.loop == loop_divide && out->is_integer)
        self.loop = loop_divide_integers;
    else if (self.loop == loop_modulo && pfmt_step_integer(&call->rule, "fmod", 0))
        self.loop = loop_remainder;
    else if (self.loop == loop_add && pfmt_epilogue_fuse_sum(call))
        return PFMT_OK;
    pfmt_action action = {apply_binary, &self, pfmt_call_task_count(call, out->count, out->count)};
    for (size_t input = 0; input < count; input++)
        action.inputs[input] = call->in[input]->buffer;
    return pfmt_call_emit(call, out, action, sizeof self, error);
}
