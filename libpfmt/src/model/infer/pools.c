/* Pools and reductions. */
#include "model/infer/window.h"

#include <math.h>

/* The input indices that one window covers along an axis, and the divisor for its average. */
typedef struct {
    int64_t first, end, step;
    float count;
} window_range;

typedef struct {
    pfmt_window rows, columns;
    const window_range *row_ranges, *column_ranges;
    size_t planes;
    bool takes_max;
    int64_t inner_first, inner_end; /* The windows of these columns lie wholly inside the image. */
} pool_plan;

static inline void merge_row(float *restrict merged, const float *restrict row, int64_t count,
                             int64_t step, bool takes_max)
{
    if (takes_max)
        for (int64_t at = 0; at < count; at++)
            merged[at] = row[at * step] > merged[at] ? row[at * step] : merged[at];
    else
        for (int64_t at = 0; at < count; at++)
            merged[at] += row[at * step];
}

/* The inner columns go tap by tap, which compilers vectorize if the stride is a constant. */
static void merge_columns(float *out, const float *merged, const pool_plan *self)
{
    const pfmt_window *window = &self->columns;
    const int64_t count = self->inner_end - self->inner_first;
    for (int64_t tap = 0; count > 0 && tap < window->kernel; tap++) {
        const float *from =
            merged + self->column_ranges[self->inner_first].first + tap * window->dilation;
        if (window->stride == 2)
            merge_row(out + self->inner_first, from, count, 2, self->takes_max);
        else
            merge_row(out + self->inner_first, from, count, window->stride, self->takes_max);
    }
    for (int64_t column = 0; column < window->outputs; column++) {
        if (column == self->inner_first)
            column = self->inner_end;
        if (column == window->outputs)
            break;
        const window_range *across = &self->column_ranges[column];
        for (int64_t x = across->first; x < across->end; x += across->step)
            merge_row(out + column, merged + x, 1, 1, self->takes_max);
    }
}

static void pool(const pfmt_action *action, size_t index, float *merged)
{
    const pool_plan *self = action->plan;
    const pfmt_extent planes = pfmt_action_range(action, index, self->planes);
    const int64_t width = self->columns.inputs, out_width = self->columns.outputs;
    const float *in = action->inputs[0]->data + (int64_t)planes.offset * self->rows.inputs * width;
    float *out = action->output->data + (int64_t)planes.offset * self->rows.outputs * out_width;
    const float identity = self->takes_max ? -INFINITY : 0;
    for (size_t plane = 0; plane < planes.size; plane++, in += self->rows.inputs * width) {
        for (const window_range *down = self->row_ranges; down < self->column_ranges;
             down++, out += out_width) {
            for (int64_t x = 0; x < width; x++)
                merged[x] = identity;
            for (int64_t x = 0; x < out_width; x++)
                out[x] = identity;
            for (int64_t y = down->first; y < down->end; y += down->step)
                merge_row(merged, in + y * width, width, 1, self->takes_max);
            merge_columns(out, merged, self);
            for (int64_t x = 0; !self->takes_max && x < out_width; x++)
                out[x] /= down->count * self->column_ranges[x].count;
        }
    }
}

static int64_t count_steps(int64_t from, int64_t end, int64_t step)
{
    return end > from ? (end - from + step - 1) / step : 0;
}

static window_range range_of(const pfmt_call *call, const pfmt_window *window, int64_t place)
{
    if (pfmt_call_is(call, "pfmt.AdaptiveAveragePool")) {
        const int64_t first = place * window->inputs / window->outputs;
        const int64_t end = count_steps(0, (place + 1) * window->inputs, window->outputs);
        return (window_range){first, end, 1, (float)(end - first)};
    }
    const int64_t start = place * window->stride - window->before, step = window->dilation;
    const int64_t end = start + window->kernel * step, padded = window->inputs + window->after;
    window_range found = {start + count_steps(start, 0, step) * step,
                          end < window->inputs ? end : window->inputs, step};
    found.count = (float)(pfmt_step_integer(&call->rule, "count_include_pad", 0)
                              ? count_steps(start, end < padded ? end : padded, step)
                              : count_steps(found.first, found.end, step));
    return found;
}

static void find_inner_columns(pool_plan *self)
{
    const pfmt_window *window = &self->columns;
    for (int64_t column = 0; column < window->outputs; column++) {
        const window_range *range = &self->column_ranges[column];
        if (count_steps(range->first, range->end, range->step) < window->kernel)
            continue;
        self->inner_first = self->inner_end ? self->inner_first : column;
        self->inner_end = column + 1;
    }
}

pfmt_status pfmt_lower_pool(const pfmt_call *call, pfmt_error *error)
{
    const pfmt_array *input = call->in[0];
    pfmt_size_list sides;
    pfmt_window windows[2];
    if (!pfmt_step_list(&sides, &call->rule, "kernel_shape", PFMT_NONE) ||
        call->out[0]->count == 0 ||
        !pfmt_window_read(windows, call,
                          (size_t[]){(size_t)pfmt_size_list_number(&sides, 0, 1),
                                     (size_t)pfmt_size_list_number(&sides, 1, 1)}))
        return pfmt_fail_call(call, error);
    window_range *ranges =
        pfmt_call_allocate(call, (size_t)(windows[0].outputs + windows[1].outputs), sizeof *ranges);
    if (!ranges)
        return pfmt_fail_memory(error);
    pool_plan self = {windows[0],
                      windows[1],
                      ranges,
                      ranges + windows[0].outputs,
                      pfmt_array_span(input, 0, 2),
                      pfmt_call_is(call, "MaxPool")};
    for (const pfmt_window *window = windows; window < windows + 2; window++)
        for (int64_t place = 0; place < window->outputs; place++)
            *ranges++ = range_of(call, window, place);
    if (!pfmt_call_is(call, "pfmt.AdaptiveAveragePool"))
        find_inner_columns(&self);
    const pfmt_action action = {pool,
                                &self,
                                pfmt_call_task_count(call, self.planes, input->count),
                                .inputs = {input->buffer},
                                (size_t)windows[1].inputs,
                                (double)(input->count + call->out[0]->count) *
                                    (double)(windows[0].kernel + windows[1].kernel)};
    return pfmt_call_emit(call, call->out[0], action, sizeof self, error);
}

typedef enum {
    SUM,
    MEAN,
    L2_NORM,
    MAX,
} reduction;

/* A subset of the input's axes. */
typedef struct {
    unsigned rank;
    size_t shape[PFMT_MAX_RANK];
    size_t strides[PFMT_MAX_RANK];
    size_t count;
} axis_set;

typedef struct {
    reduction kind;
    axis_set kept, reduced;
    size_t run; /* The element count of the trailing reduced axes, which are in neither set. */
} reduce_plan;

static size_t offset_in(const axis_set *set, size_t index)
{
    size_t offset = 0;
    for (unsigned axis = set->rank; axis-- > 0; index /= set->shape[axis])
        offset += index % set->shape[axis] * set->strides[axis];
    return offset;
}

static void reduce(const pfmt_action *action, size_t index, float *scratch)
{
    (void)scratch;
    const reduce_plan *self = action->plan;
    const pfmt_extent part = pfmt_action_range(action, index, self->kept.count);
    for (size_t place = part.offset; place < pfmt_extent_end(part); place++) {
        const float *start = action->inputs[0]->data + offset_in(&self->kept, place);
        double result = self->kind == MAX ? -INFINITY : 0;
        for (size_t number = 0; number < self->reduced.count; number++) {
            const float *run = start + offset_in(&self->reduced, number);
            /* With fmax, GCC 12 crashes here on aarch64. */
            for (size_t at = 0; at < self->run; at++)
                result = self->kind == MAX
                             ? (run[at] > result ? run[at] : result)
                             : result + run[at] * (self->kind == L2_NORM ? run[at] : 1.0);
        }
        if (self->kind == MEAN)
            result /= (double)(self->reduced.count * self->run);
        action->output->data[place] = (float)(self->kind == L2_NORM ? sqrt(result) : result);
    }
}

pfmt_status pfmt_lower_reduce(const pfmt_call *call, pfmt_error *error)
{
    const pfmt_array *input = call->in[0];
    reduce_plan self = {strstr(call->op, "Max")   ? MAX
                        : strstr(call->op, "Sum") ? SUM
                        : strstr(call->op, "L2")  ? L2_NORM
                                                  : MEAN,
                        .kept.count = 1, .reduced.count = 1};
    uint32_t reduced = ~3U;
    pfmt_size_list axes;
    if (!strstr(call->op, "Global") &&
        (!pfmt_step_list(&axes, &call->rule, "axes", 1) ||
         !pfmt_value_find_axes(&reduced, pfmt_step_input(&call->rule, 0), &axes)))
        return pfmt_fail_call(call, error);
    if (input->count == 0 && input->is_integer)
        return pfmt_fail_call(call, error);
    reduced = reduced ? reduced : UINT32_MAX;
    unsigned end = input->rank;
    while (end > 0 && reduced >> (end - 1) & 1)
        end--;
    self.run = pfmt_array_span(input, end, input->rank);
    for (unsigned axis = 0; axis < end; axis++) {
        axis_set *set = reduced >> axis & 1 ? &self.reduced : &self.kept;
        set->strides[set->rank] = pfmt_array_span(input, axis + 1, input->rank);
        set->count *= set->shape[set->rank++] = input->shape[axis];
    }
    const pfmt_action action = {reduce, &self,
                                pfmt_call_task_count(call, self.kept.count, input->count),
                                .inputs = {input->buffer}, .cost = (double)input->count};
    return pfmt_call_emit(call, call->out[0], action, sizeof self, error);
}
