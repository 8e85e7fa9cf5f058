#include "model/infer/window.h"

bool pfmt_window_read(pfmt_window windows[2], const pfmt_call *call, const size_t *kernel)
{
    const pfmt_array *input = call->in[0];
    const pfmt_step *rule = &call->rule;
    pfmt_size_list strides, dilations, pads;
    if (input->rank < 3 || input->rank > 4 || input->count == 0 ||
        !pfmt_step_list(&strides, rule, "strides", PFMT_NONE) ||
        !pfmt_step_list(&dilations, rule, "dilations", PFMT_NONE) ||
        !pfmt_step_list(&pads, rule, "pads", PFMT_NONE))
        return false;
    const unsigned count = input->rank - 2;
    windows[0] = (pfmt_window){1, 1, 1, 1, 1};
    for (unsigned axis = 0; axis < count; axis++) {
        pfmt_window *window = &windows[2 - count + axis];
        *window = (pfmt_window){(int64_t)input->shape[2 + axis],
                                (int64_t)call->out[0]->shape[2 + axis],
                                (int64_t)kernel[axis],
                                pfmt_size_list_number(&strides, axis, 1),
                                pfmt_size_list_number(&dilations, axis, 1),
                                pfmt_size_list_number(&pads, axis, 0),
                                pfmt_size_list_number(&pads, count + axis, 0)};
        const bool is_upper = pfmt_step_string_is(rule, "auto_pad", "SAME_UPPER", false);
        if (is_upper || pfmt_step_string_is(rule, "auto_pad", "SAME_LOWER", false)) {
            const int64_t needed = (window->outputs - 1) * window->stride +
                                   (window->kernel - 1) * window->dilation + 1 - window->inputs;
            const int64_t total = needed > 0 ? needed : 0;
            window->before = (total + !is_upper) / 2;
            window->after = total - window->before;
        }
    }
    return true;
}
