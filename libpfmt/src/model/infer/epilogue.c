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

pfmt_kernel_epilogue pfmt_epilogue_for_kernel(const pfmt_action *action, size_t offset,
                                              size_t place)
{
    const pfmt_epilogue *epilogue = action->epilogue;
    const pfmt_buffer *residual = action->inputs[PFMT_RESIDUAL];
    return (pfmt_kernel_epilogue){epilogue->pixels ? epilogue->row_scales + place : NULL,
                                  epilogue->pixels ? epilogue->row_biases + place : NULL,
                                  epilogue->pixels ? NULL : epilogue->column_biases + place,
                                  residual ? residual->data + offset : NULL,
                                  epilogue->low,
                                  epilogue->high};
}

/* Returns the last action if the node can be fused into it. Nothing is fused after a clamp. */
static pfmt_action *find_fusable_product(const pfmt_call *call, const pfmt_array *input)
{
    const pfmt_program *program = call->program;
    pfmt_action *last = program->action_count ? &program->actions[program->action_count - 1] : NULL;
    const bool is_fusable = last && last->epilogue && last->output == input->buffer &&
                            input->buffer->ref_count == 1 && input->count == call->out[0]->count &&
                            last->epilogue->low == -INFINITY && last->epilogue->high == INFINITY;
    return is_fusable ? last : NULL;
}

static bool alias_output(const pfmt_call *call, const pfmt_action *product)
{
    call->out[0]->buffer = product->output;
    return true;
}

bool pfmt_epilogue_fuse_norm(const pfmt_call *call, const float *scales, const float *biases)
{
    const pfmt_array *input = call->in[0];
    const pfmt_action *product = find_fusable_product(call, input);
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
    return alias_output(call, product);
}

static bool fuse_addend(const pfmt_call *call, const pfmt_array *sum, const pfmt_array *addend)
{
    pfmt_action *product = find_fusable_product(call, sum);
    if (!product)
        return false;
    const pfmt_epilogue *epilogue = product->epilogue;
    if (epilogue->column_biases && addend->buffer->is_constant && addend->rank > 0 &&
        addend->count == epilogue->length && addend->shape[addend->rank - 1] == epilogue->length) {
        for (size_t column = 0; column < epilogue->length; column++)
            epilogue->column_biases[column] += addend->buffer->data[column];
        return alias_output(call, product);
    }
    if (product->inputs[PFMT_RESIDUAL] || addend->count != sum->count)
        return false;
    product->inputs[PFMT_RESIDUAL] = addend->buffer;
    addend->buffer->ref_count++;
    return alias_output(call, product);
}

bool pfmt_epilogue_fuse_sum(const pfmt_call *call)
{
    return fuse_addend(call, call->in[0], call->in[1]) ||
           fuse_addend(call, call->in[1], call->in[0]);
}

bool pfmt_epilogue_fuse_clamp(const pfmt_call *call, float low, float high)
{
    const pfmt_action *product = find_fusable_product(call, call->in[0]);
    if (!product)
        return false;
    product->epilogue->low = low;
    product->epilogue->high = high;
    return alias_output(call, product);
}
