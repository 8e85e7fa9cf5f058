/* Norms and softmax. Each views its input as [outer, length, inner], and works along `length`. */
#include "model/infer/epilogue.h"

#include <math.h>

#define DEFAULT_EPSILON 1e-5F

typedef struct {
    size_t outer, length, inner;
    const float *scales; /* `scales` and `biases` have one entry per channel. */
    const float *biases;
    size_t channels;
    float epsilon;
    bool is_logarithmic;
    float alpha, beta; /* LRN uses these and `window_size`, and keeps its bias in `epsilon`. */
    size_t window_size;
} plan;

static plan plan_around(const pfmt_array *array, unsigned first, unsigned end)
{
    return (plan){pfmt_array_span(array, 0, first), pfmt_array_span(array, first, end),
                  pfmt_array_span(array, end, array->rank)};
}

static pfmt_status emit(const pfmt_call *call, pfmt_action action, size_t units, pfmt_error *error)
{
    action.task_count = pfmt_call_task_count(call, units, call->in[0]->count);
    action.inputs[0] = call->in[0]->buffer;
    return pfmt_call_emit(call, call->out[0], action, sizeof(plan), error);
}

static void scale_row(float *out, const float *in, const plan *self, size_t count, size_t row)
{
    const float scale = self->scales[row % self->channels],
                bias = self->biases[row % self->channels];
    for (size_t at = 0; at < count; at++)
        out[at] = in[at] * scale + bias;
}

static void scale_channels(const pfmt_action *action, size_t index, float *scratch)
{
    (void)scratch;
    const plan *self = action->plan;
    const pfmt_extent rows = pfmt_action_range(action, index, self->outer * self->length);
    for (size_t row = rows.offset; row < pfmt_extent_end(rows); row++)
        scale_row(action->output->data + row * self->inner,
                  action->inputs[0]->data + row * self->inner, self, self->inner, row);
}

/* Copies the scales and the biases. Every input after the first must be a constant. */
static pfmt_status read_channels(plan *self, float **numbers, const pfmt_call *call,
                                 pfmt_error *error)
{
    self->channels = call->in[0]->shape[1];
    for (size_t input = 1; input < call->rule.node->data_count; input++)
        if (!call->in[input]->buffer->is_constant)
            return pfmt_fail_call(call, error);
    *numbers = pfmt_call_allocate(call, 2 * self->channels, sizeof(float));
    if (!*numbers)
        return pfmt_fail_memory(error);
    self->scales = memcpy(*numbers, call->in[1]->buffer->data, self->channels * sizeof(float));
    self->biases = memcpy(*numbers + self->channels, call->in[2]->buffer->data,
                          self->channels * sizeof(float));
    return PFMT_OK;
}

pfmt_status pfmt_lower_batch_norm(const pfmt_call *call, pfmt_error *error)
{
    plan self = plan_around(call->in[0], 1, 2);
    float *numbers;
    PFMT_TRY(read_channels(&self, &numbers, call, error));
    const float epsilon = pfmt_call_float(call, "epsilon", DEFAULT_EPSILON);
    for (size_t channel = 0; channel < self.channels; channel++) {
        numbers[channel] /= sqrtf(call->in[4]->buffer->data[channel] + epsilon);
        numbers[self.channels + channel] -= call->in[3]->buffer->data[channel] * numbers[channel];
    }
    if (pfmt_epilogue_fuse_norm(call, self.scales, self.biases))
        return PFMT_OK;
    return emit(call, (pfmt_action){scale_channels, &self}, self.outer * self.length, error);
}

static void normalize_rows(const pfmt_action *action, size_t index, float *scratch)
{
    (void)scratch;
    const plan *self = action->plan;
    const pfmt_buffer *scales = action->inputs[1], *biases = action->inputs[2];
    const pfmt_extent rows = pfmt_action_range(action, index, action->wanted_rows);
    for (size_t row = rows.offset; row < pfmt_extent_end(rows); row++) {
        float *out = action->output->data + row * self->length;
        action->kernels->normalize(out, action->inputs[0]->data + row * self->length, self->length,
                                   scales ? scales->data : NULL, biases ? biases->data : NULL,
                                   self->epsilon);
        if (self->channels)
            scale_row(out, out, self, self->length, row);
    }
}

pfmt_status pfmt_lower_row_norm(const pfmt_call *call, pfmt_error *error)
{
    const bool is_by_instance = pfmt_call_is(call, "InstanceNormalization");
    unsigned first = 2;
    if ((!is_by_instance && !pfmt_call_axis(&first, call, -1)) ||
        call->out[0]->count != call->in[0]->count)
        return pfmt_fail_call(call, error);
    plan self = plan_around(call->in[0], first, call->in[0]->rank);
    pfmt_action action = {normalize_rows, &self, .row_count = self.outer};
    float *numbers;
    self.epsilon = pfmt_call_float(call, "epsilon", DEFAULT_EPSILON);
    if (is_by_instance)
        PFMT_TRY(read_channels(&self, &numbers, call, error));
    for (size_t input = 1; !is_by_instance && input <= 2 && call->in[input]; input++) {
        const pfmt_array *vector = call->in[input];
        const unsigned rank = (unsigned)pfmt_min(vector->rank, call->in[0]->rank - first);
        if (vector->count != self.length ||
            pfmt_array_span(vector, vector->rank - rank, vector->rank) != self.length)
            return pfmt_fail_call(call, error);
        action.inputs[input] = vector->buffer;
    }
    return emit(call, action, self.outer, error);
}

static void log_softmax(float *row, size_t count)
{
    float peak = -INFINITY, sum = 0;
    for (size_t at = 0; at < count; at++)
        peak = fmaxf(peak, row[at]);
    for (size_t at = 0; at < count; at++)
        sum += expf(row[at] -= peak);
    for (size_t at = 0; at < count; at++)
        row[at] -= logf(sum);
}

static void softmax_rows(const pfmt_action *action, size_t index, float *scratch)
{
    const plan *self = action->plan;
    const pfmt_extent rows = pfmt_action_range(action, index, self->outer * self->inner);
    for (size_t row = rows.offset; row < pfmt_extent_end(rows); row++) {
        const size_t start = row / self->inner * self->length * self->inner + row % self->inner;
        const float *in = action->inputs[0]->data + start;
        float *out = action->output->data + start;
        if (self->inner == 1 && !self->is_logarithmic) {
            action->kernels->softmax(out, in, self->length, 1);
            continue;
        }
        for (size_t at = 0; at < self->length; at++)
            scratch[at] = in[at * self->inner];
        if (self->is_logarithmic)
            log_softmax(scratch, self->length);
        else
            action->kernels->softmax(scratch, scratch, self->length, 1);
        for (size_t at = 0; at < self->length; at++)
            out[at * self->inner] = scratch[at];
    }
}

/* Before operator set 13, Softmax flattens all the axes from "axis" on into one. */
pfmt_status pfmt_lower_softmax(const pfmt_call *call, pfmt_error *error)
{
    const bool is_flat = call->opset < 13;
    unsigned axis;
    if (!pfmt_call_axis(&axis, call, is_flat ? 1 : -1))
        return pfmt_fail_call(call, error);
    plan self = plan_around(call->in[0], axis, is_flat ? call->in[0]->rank : axis + 1);
    self.is_logarithmic = pfmt_call_is(call, "LogSoftmax");
    return emit(call, (pfmt_action){softmax_rows, &self, .scratch_count = self.length},
                self.outer * self.inner, error);
}

static void local_response_norm(const pfmt_action *action, size_t index, float *scratch)
{
    const plan *self = action->plan;
    const float *in = action->inputs[0]->data;
    const pfmt_extent rows = pfmt_action_range(action, index, self->outer * self->length);
    for (size_t row = rows.offset; row < pfmt_extent_end(rows); row++) {
        const size_t channel = row % self->length;
        const size_t last = row + pfmt_min(self->window_size / 2, self->length - 1 - channel);
        memset(scratch, 0, self->inner * sizeof *scratch);
        for (size_t near = row - pfmt_min((self->window_size - 1) / 2, channel); near <= last;
             near++)
            for (size_t at = 0; at < self->inner; at++)
                scratch[at] += in[near * self->inner + at] * in[near * self->inner + at];
        for (size_t at = 0; at < self->inner; at++)
            action->output->data[row * self->inner + at] =
                in[row * self->inner + at] /
                powf(self->epsilon + self->alpha / (float)self->window_size * scratch[at],
                     self->beta);
    }
}

pfmt_status pfmt_lower_response_norm(const pfmt_call *call, pfmt_error *error)
{
    const int64_t window_size = pfmt_step_integer(&call->rule, "size", 0);
    if (call->in[0]->rank < 2 || window_size < 1)
        return pfmt_fail_call(call, error);
    plan self = plan_around(call->in[0], 1, 2);
    self.epsilon = pfmt_call_float(call, "bias", 1);
    self.alpha = pfmt_call_float(call, "alpha", 1e-4F);
    self.beta = pfmt_call_float(call, "beta", 0.75F);
    self.window_size = (size_t)window_size;
    const pfmt_action action = {local_response_norm, &self, .scratch_count = self.inner,
                                .cost = (double)call->in[0]->count * (double)window_size};
    return emit(call, action, self.outer * self.length, error);
}
