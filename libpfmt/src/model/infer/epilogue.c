#include "model/infer/epilogue.h"

#include <math.h>

pfmt_tail *pfmt_tail_new(const pfmt_call *call, size_t length, size_t pixels)
{
    pfmt_tail *tail = pfmt_call_allocate(call, 1, sizeof *tail);
    float *numbers = pfmt_call_allocate(call, 2 * length, sizeof *numbers);
    if (!tail || !numbers)
        return NULL;
    *tail = (pfmt_tail){.length = length, pixels, -INFINITY, INFINITY};
    if (pixels == 0) {
        tail->column_biases = numbers;
        return tail;
    }
    tail->row_biases = numbers;
    tail->row_scales = numbers + length;
    for (size_t index = 0; index < length; index++)
        tail->row_scales[index] = 1;
    return tail;
}

pfmt_finish pfmt_tail_finish(const pfmt_action *action, size_t offset, size_t place)
{
    const pfmt_tail *tail = action->tail;
    const pfmt_buffer *residual = action->inputs[PFMT_RESIDUAL];
    return (pfmt_finish){tail->pixels ? tail->row_scales + place : NULL,
                         tail->pixels ? tail->row_biases + place : NULL,
                         tail->pixels ? NULL : tail->column_biases + place,
                         residual ? residual->data + offset : NULL,
                         tail->low,
                         tail->high};
}

/* Nothing comes after a clamp. */
static pfmt_action *find_open_product(const pfmt_call *call, const pfmt_array *input)
{
    const pfmt_program *program = call->program;
    pfmt_action *last = program->action_count ? &program->actions[program->action_count - 1] : NULL;
    const bool is_open = last && last->tail && last->output == input->buffer &&
                         input->buffer->holds == 1 && input->count == call->out[0]->count &&
                         last->tail->low == -INFINITY && last->tail->high == INFINITY;
    return is_open ? last : NULL;
}

static bool take_over(const pfmt_call *call, const pfmt_action *product)
{
    call->out[0]->buffer = product->output;
    return true;
}

bool pfmt_tail_absorb_norm(const pfmt_call *call, const float *scales, const float *biases)
{
    const pfmt_array *input = call->in[0];
    const pfmt_action *product = find_open_product(call, input);
    if (!product || product->inputs[PFMT_RESIDUAL] || product->tail->length != input->shape[1] ||
        product->tail->pixels != pfmt_array_span(input, 2, input->rank) ||
        product->tail->pixels == 0)
        return false;
    for (size_t channel = 0; channel < input->shape[1]; channel++) {
        product->tail->row_scales[channel] *= scales[channel];
        product->tail->row_biases[channel] =
            product->tail->row_biases[channel] * scales[channel] + biases[channel];
    }
    return take_over(call, product);
}

static bool absorb_addend(const pfmt_call *call, const pfmt_array *sum, const pfmt_array *addend)
{
    pfmt_action *product = find_open_product(call, sum);
    if (!product)
        return false;
    const pfmt_tail *tail = product->tail;
    if (tail->column_biases && addend->buffer->is_constant && addend->rank > 0 &&
        addend->count == tail->length && addend->shape[addend->rank - 1] == tail->length) {
        for (size_t column = 0; column < tail->length; column++)
            tail->column_biases[column] += addend->buffer->data[column];
        return take_over(call, product);
    }
    if (product->inputs[PFMT_RESIDUAL] || addend->count != sum->count)
        return false;
    product->inputs[PFMT_RESIDUAL] = addend->buffer;
    addend->buffer->holds++;
    return take_over(call, product);
}

bool pfmt_tail_absorb_sum(const pfmt_call *call)
{
    return absorb_addend(call, call->in[0], call->in[1]) ||
           absorb_addend(call, call->in[1], call->in[0]);
}

bool pfmt_tail_absorb_clamp(const pfmt_call *call, float low, float high)
{
    const pfmt_action *product = find_open_product(call, call->in[0]);
    if (!product)
        return false;
    product->tail->low = low;
    product->tail->high = high;
    return take_over(call, product);
}
