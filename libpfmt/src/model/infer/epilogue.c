#include "model/infer/epilogue.h"

#include <math.h>

pfmt_epilogue *pfmt_epilogue_new(const pfmt_call *call, size_t length, size_t pixels)
{
    pfmt_epilogue *epilogue = pfmt_call_allocate(call, 1, sizeof *epilogue);
    float *numbers = pfmt_call_allocate(call, 2 * length, sizeof *numbers);
    if (!epilogue || !numbers)
        return NULL;
    *epilogue = (pfmt_epilogue){.length = length, pixels, -INFINITY, INFINITY};
    if (pixels == 0) {
        epilogue->column_biases = numbers;
        return epilogue;
    }
    epilogue->row_biases = numbers;
    epilogue->row_scales = numbers + length;
    for (size_t index = 0; index < length; index++)
        epilogue->row_scales[index] = 1;
    return epilogue;
}

pfmt_finish pfmt_epilogue_finish(const pfmt_action *action, size_t offset, size_t place)
{
    const pfmt_epilogue *epilogue = action->epilogue;
    const pfmt_buffer *residual = action->inputs[PFMT_RESIDUAL];
    return (pfmt_finish){epilogue->pixels ? epilogue->row_scales + place : NULL,
                         epilogue->pixels ? epilogue->row_biases + place : NULL,
                         epilogue->pixels ? NULL : epilogue->column_biases + place,
                         residual ? residual->data + offset : NULL,
                         epilogue->low,
                         epilogue->high};
}

/* Nothing comes after a clamp. */
static pfmt_action *find_open_product(const pfmt_call *call, const pfmt_array *input)
{
    const pfmt_program *program = call->program;
    pfmt_action *last = program->action_count ? &program->actions[program->action_count - 1] : NULL;
    const bool is_open = last && last->epilogue && last->output == input->buffer &&
                         input->buffer->holds == 1 && input->count == call->out[0]->count &&
                         last->epilogue->low == -INFINITY && last->epilogue->high == INFINITY;
    return is_open ? last : NULL;
}

static bool take_over(const pfmt_call *call, const pfmt_action *product)
{
    call->out[0]->buffer = product->output;
    return true;
}

bool pfmt_epilogue_fuse_norm(const pfmt_call *call, const float *scales, const float *biases)
{
    const pfmt_array *input = call->in[0];
    const pfmt_action *product = find_open_product(call, input);
    if (!product || product->inputs[PFMT_RESIDUAL] ||
        product->epilogue->length != input->shape[1] ||
        product->epilogue->pixels != pfmt_array_span(input, 2, input->rank) ||
        product->epilogue->pixels == 0)
        return false;
    for (size_t channel = 0; channel < input->shape[1]; channel++) {
        product->epilogue->row_scales[channel] *= scales[channel];
        product->epilogue->row_biases[channel] =
            product->epilogue->row_biases[channel] * scales[channel] + biases[channel];
    }
    return take_over(call, product);
}

static bool absorb_addend(const pfmt_call *call, const pfmt_array *sum, const pfmt_array *addend)
{
    pfmt_action *product = find_open_product(call, sum);
    if (!product)
        return false;
    const pfmt_epilogue *epilogue = product->epilogue;
    if (epilogue->column_biases && addend->buffer->is_constant && addend->rank > 0 &&
        addend->count == epilogue->length && addend->shape[addend->rank - 1] == epilogue->length) {
        for (size_t column = 0; column < epilogue->length; column++)
            epilogue->column_biases[column] += addend->buffer->data[column];
        return take_over(call, product);
    }
    if (product->inputs[PFMT_RESIDUAL] || addend->count != sum->count)
        return false;
    product->inputs[PFMT_RESIDUAL] = addend->buffer;
    addend->buffer->holds++;
    return take_over(call, product);
}

bool pfmt_epilogue_fuse_sum(const pfmt_call *call)
{
    return absorb_addend(call, call->in[0], call->in[1]) ||
           absorb_addend(call, call->in[1], call->in[0]);
}

bool pfmt_epilogue_fuse_clamp(const pfmt_call *call, float low, float high)
{
    const pfmt_action *product = find_open_product(call, call->in[0]);
    if (!product)
        return false;
    product->epilogue->low = low;
    product->epilogue->high = high;
    return take_over(call, product);
}
