/*
 * A convolution is computed as the matrix product of its weights with windows of the image; the
 * result needs no reordering. A task copies its part of each channel once per kernel column,
 * shifted, padded and as wide as the result. All kernel rows read the same copy, each starting a
 * row further down. With a vertical stride, the kernel rows cycle through up to `stride` copies,
 * which are called phases.
 */
#include "model/infer/epilogue.h"
#include "model/infer/winograd.h"

/* A task copies about this many floats, so that they stay in the L2 cache beside the weights. */
#define COPY_COUNT (48 * PFMT_KIB)

/* With fewer tiles per thread than this, the work is split by channels instead of by pixels. */
#define MIN_TILES 2

typedef struct {
    pfmt_window rows, columns;
    size_t groups;
    size_t inputs; /* `inputs` and `outputs` count the channels of one group. */
    size_t outputs;
    size_t pixels;
    size_t pixel_blocks, channel_blocks;
    size_t phases; /* 0 if the image is read in place, without a copy. */
    size_t plane_rows, plane_size;
    const uint32_t *offsets;
} plan;

static void copy_windows(const pfmt_action *action, const float *image, size_t first_row,
                         float *copy)
{
    const plan *self = action->plan;
    const size_t taps = (size_t)self->columns.kernel;
    for (size_t plane = 0; plane < self->phases * taps; plane++) {
        const int64_t phase = (int64_t)(plane / taps) * self->rows.dilation % self->rows.stride;
        const pfmt_sampling sampling = {
            self->rows.inputs,
            self->columns.inputs,
            (int64_t)self->plane_rows,
            self->columns.outputs,
            (int64_t)first_row * self->rows.stride + phase - self->rows.before,
            (int64_t)(plane % taps) * self->columns.dilation - self->columns.before,
            self->rows.stride,
            self->columns.stride,
        };
        action->kernels->sample(copy + plane * self->plane_size,
                                self->phases * taps * self->plane_size, image, self->inputs,
                                &sampling);
    }
}

static void convolve(const pfmt_action *action, size_t index, float *scratch)
{
    const plan *self = action->plan;
    const size_t lanes = action->kernels->tile_columns / 3, width = (size_t)self->columns.outputs;
    const pfmt_extent channels = pfmt_part_of(self->outputs, action->kernels->tile_rows,
                                              self->channel_blocks, index % self->channel_blocks);
    index /= self->channel_blocks;
    const pfmt_extent pixels =
        pfmt_part_of(self->pixels, lanes, self->pixel_blocks, index % self->pixel_blocks);
    const size_t image = index / self->pixel_blocks; /* Indexes the groups of the whole batch. */
    const size_t channel = image % self->groups * self->outputs + channels.offset;
    const size_t depth = self->inputs * (size_t)(self->rows.kernel * self->columns.kernel);
    const size_t offset = (image * self->outputs + channels.offset) * self->pixels + pixels.offset;

    const float *input = action->inputs[0]->data +
                         image * self->inputs * (size_t)(self->rows.inputs * self->columns.inputs);
    if (self->phases > 0)
        copy_windows(action, input, pixels.offset / width, scratch);
    action->kernels->multiply(&(pfmt_product){
        channels.size, pixels.size, depth, action->inputs[1]->data + channel * depth, depth,
        self->phases ? scratch + pixels.offset % width : input + pixels.offset, self->offsets,
        action->output->data + offset, self->pixels,
        pfmt_epilogue_for_kernel(action, offset, channel)});
}

static bool is_pointwise(const pfmt_window *window)
{
    return window->kernel == 1 && window->stride == 1 && window->before == 0 && window->after == 0;
}

/* Returns the distance between kernel rows that read the same image rows, modulo the stride. */
static size_t count_phases(const pfmt_window *rows)
{
    int64_t period = 1;
    while (period < rows->kernel && period * rows->dilation % rows->stride != 0)
        period++;
    return (size_t)period;
}

static void split_into_tasks(plan *self, const pfmt_call *call, size_t images)
{
    const pfmt_infer_kernels *kernels = &call->program->kernels;
    const size_t threads =
        pfmt_divide_up(pfmt_thread_pool_size(call->program->thread_pool), images);
    const size_t lanes = kernels->tile_columns / 3, width = (size_t)self->columns.outputs;
    const size_t planes = self->inputs * pfmt_max(1, self->phases * (size_t)self->columns.kernel);
    const size_t tiles = pfmt_divide_up(self->pixels, kernels->tile_columns);
    const size_t widest = pfmt_max(COPY_COUNT / planes, MIN_TILES * kernels->tile_columns);
    self->pixel_blocks = pfmt_divide_up(self->pixels, widest);
    self->channel_blocks = 1;
    if (tiles >= MIN_TILES * threads)
        self->pixel_blocks = pfmt_round_up(self->pixel_blocks, threads);
    else
        self->channel_blocks = pfmt_min(threads, pfmt_divide_up(self->outputs, kernels->tile_rows));
    self->pixel_blocks = pfmt_min(self->pixel_blocks, pfmt_divide_up(self->pixels, lanes));

    for (size_t block = 0; block < self->pixel_blocks; block++) {
        const pfmt_extent part = pfmt_part_of(self->pixels, lanes, self->pixel_blocks, block);
        self->plane_rows =
            pfmt_max(self->plane_rows, pfmt_divide_up(part.offset % width + part.size, width));
    }
    self->plane_rows += (size_t)((self->rows.kernel - 1) * self->rows.dilation / self->rows.stride);
    self->plane_size =
        pfmt_spread_stride(pfmt_min(self->plane_rows, INT32_MAX) * width + PFMT_SLACK);
}

static void list_offsets(uint32_t *offsets, const plan *self)
{
    const size_t taps = (size_t)self->columns.kernel;
    for (size_t channel = 0; channel < self->inputs; channel++) {
        for (int64_t row = 0; row < self->rows.kernel; row++) {
            const size_t shift =
                (size_t)(row * self->rows.dilation / self->rows.stride * self->columns.outputs);
            for (size_t tap = 0; tap < taps; tap++)
                *offsets++ =
                    (uint32_t)(self->phases == 0
                                   ? channel * self->pixels
                                   : ((channel * self->phases + (size_t)row % self->phases) * taps +
                                      tap) * self->plane_size +
                                         shift);
        }
    }
}

static pfmt_status emit(const pfmt_call *call, const pfmt_window windows[2], pfmt_action action,
                        pfmt_error *error)
{
    const pfmt_array *input = call->in[0], *weight = call->in[1];
    const size_t groups = input->shape[1] / weight->shape[1];
    plan self = {windows[0],
                 windows[1],
                 groups,
                 weight->shape[1],
                 weight->shape[0] / groups,
                 action.epilogue->pixels};
    if (!is_pointwise(&self.rows) || !is_pointwise(&self.columns))
        self.phases = count_phases(&self.rows);
    split_into_tasks(&self, call, input->shape[0] * groups);

    uint32_t *offsets = pfmt_call_allocate(call, weight->count / weight->shape[0], sizeof *offsets);
    if (!offsets)
        return pfmt_fail_memory(error);
    list_offsets(offsets, &self);
    self.offsets = offsets;
    action.run = convolve;
    action.plan = &self;
    action.task_count = input->shape[0] * groups * self.pixel_blocks * self.channel_blocks;
    if (!pfmt_multiply(&action.scratch_count,
                       self.inputs * self.phases * (size_t)self.columns.kernel, self.plane_size))
        action.scratch_count = SIZE_MAX;
    return pfmt_call_emit(call, call->out[0], action, sizeof self, error);
}

pfmt_status pfmt_lower_convolution(const pfmt_call *call, pfmt_error *error)
{
    const pfmt_array *input = call->in[0], *weight = call->in[1], *bias = call->in[2],
                     *out = call->out[0];
    pfmt_window windows[2];
    if (!pfmt_window_read(windows, call, weight->shape + 2) || weight->count == 0 ||
        (bias && !bias->buffer->is_constant))
        return pfmt_fail_call(call, error);
    const size_t depth = weight->count / weight->shape[0];
    const pfmt_action action = {
        .inputs = {input->buffer, weight->buffer},
        .cost = (double)out->count * (double)depth,
        .epilogue = pfmt_epilogue_new(call, weight->shape[0], pfmt_array_span(out, 2, out->rank))};
    if (!action.epilogue)
        return pfmt_fail_memory(error);
    if (bias)
        memcpy(action.epilogue->row_biases, bias->buffer->data, weight->shape[0] * sizeof(float));
    weight->buffer->is_weight |= weight->buffer->is_constant && !call->is_constant;
    return pfmt_winograd_pays(call, windows) ? pfmt_winograd_emit(call, windows, action, error)
                                             : emit(call, windows, action, error);
}
