/*
 * Operators that only move elements. Except in Concat, each axis of the result has a table of input
 * offsets, and an element is read from the sum of the table entries for its indices.
 */
#include "model/infer/lowerings.h"

/* This table entry marks padding. It is so negative that any sum with it stays negative. */
#define OUTSIDE (-((int64_t)1 << 48))

typedef struct {
    unsigned rank;
    size_t shape[PFMT_MAX_RANK + 1];
    int64_t *tables[PFMT_MAX_RANK + 1];
    size_t run; /* The length of the blocks that are copied whole; `shape` counts blocks. */
    float filler;
} plan;

static void copy_line(float *out, const float *in, int64_t start, const plan *self)
{
    const size_t count = self->shape[self->rank - 1];
    const int64_t *table = self->tables[self->rank - 1];
    for (size_t place = 0; place < count; place++, out += self->run) {
        const int64_t from = start + table[place];
        if (from < 0)
            for (size_t at = 0; at < self->run; at++)
                out[at] = self->filler;
        else if (self->run == 1)
            *out = in[from];
        else
            memcpy(out, in + from, self->run * sizeof *out);
    }
}

static void copy_elements(const pfmt_action *action, size_t index, float *scratch)
{
    (void)scratch;
    const plan *self = action->plan;
    const size_t length = self->shape[self->rank - 1] * self->run;
    const pfmt_extent lines = pfmt_action_range(action, index, action->output->count / length);
    for (size_t line = lines.offset; line < pfmt_extent_end(lines); line++) {
        int64_t start = 0;
        for (size_t axis = self->rank - 1, rest = line; axis-- > 0; rest /= self->shape[axis])
            start += self->tables[axis][rest % self->shape[axis]];
        copy_line(action->output->data + line * length, action->inputs[0]->data, start, self);
    }
}

/* Adds an axis whose entry i is (first + i * step) * stride. */
static pfmt_status add_axis(plan *self, const pfmt_call *call, size_t length, size_t stride,
                            int64_t first, int64_t step, pfmt_error *error)
{
    int64_t *table = pfmt_call_allocate(call, length, sizeof *table);
    if (!table)
        return pfmt_fail_memory(error);
    for (size_t place = 0; place < length; place++)
        table[place] = (first + (int64_t)place * step) * (int64_t)stride;
    self->shape[self->rank] = length;
    self->tables[self->rank++] = table;
    return PFMT_OK;
}

static size_t stride_of(const pfmt_array *array, unsigned axis)
{
    return pfmt_array_span(array, axis + 1, array->rank);
}

static bool is_contiguous(const plan *self)
{
    for (size_t place = 1; place < self->shape[self->rank - 1]; place++)
        if (self->tables[self->rank - 1][place] !=
            self->tables[self->rank - 1][0] + (int64_t)(place * self->run))
            return false;
    return true;
}

/* Checks that no offset is past the end of the input, so that callers need not check. */
static pfmt_status emit(plan *self, const pfmt_call *call, const pfmt_array *input, pfmt_array *out,
                        pfmt_error *error)
{
    int64_t farthest = 0;
    if (self->rank == 0)
        PFMT_TRY(add_axis(self, call, 1, 0, 0, 0, error));
    for (unsigned axis = 0; axis < self->rank; axis++) {
        int64_t largest = OUTSIDE;
        for (size_t place = 0; place < self->shape[axis]; place++)
            largest = self->tables[axis][place] > largest ? self->tables[axis][place] : largest;
        farthest += largest;
    }
    if (farthest >= (int64_t)input->count)
        return pfmt_fail_call(call, error);
    for (self->run = 1; out->count > 0 && self->rank > 1 && is_contiguous(self); self->rank--) {
        self->run *= self->shape[self->rank - 1];
        for (size_t place = 0; place < self->shape[self->rank - 2]; place++)
            self->tables[self->rank - 2][place] += self->tables[self->rank - 1][0];
    }
    const size_t lines = out->count / pfmt_max(1, self->shape[self->rank - 1] * self->run);
    const pfmt_action action = {copy_elements, self, pfmt_call_task_count(call, lines, out->count),
                                .inputs = {input->buffer},
                                .reach = farthest < 0 ? 0 : (size_t)farthest + 1};
    return pfmt_call_emit(call, out, action, sizeof *self, error);
}

pfmt_status pfmt_lower_alias(const pfmt_call *call, pfmt_error *error)
{
    const pfmt_array *is_training = pfmt_call_is(call, "Dropout") ? call->in[2] : NULL;
    if (call->out[0]->count != call->in[0]->count || call->needs_more_outputs ||
        (is_training && (!is_training->buffer->is_constant || is_training->buffer->data[0] != 0)))
        return pfmt_fail_call(call, error);
    call->out[0]->buffer = call->in[0]->buffer;
    return PFMT_OK;
}

pfmt_status pfmt_call_transpose(const pfmt_call *call, pfmt_array *transposed,
                                const pfmt_array *matrix, pfmt_error *error)
{
    plan self = {0};
    *transposed = (pfmt_array){2, {matrix->shape[1], matrix->shape[0]}, matrix->count};
    PFMT_TRY(add_axis(&self, call, matrix->shape[1], 1, 0, 1, error));
    PFMT_TRY(add_axis(&self, call, matrix->shape[0], matrix->shape[1], 0, 1, error));
    PFMT_TRY(emit(&self, call, matrix, transposed, error));
    transposed->buffer->ref_count++;
    return PFMT_OK;
}

pfmt_status pfmt_lower_transpose(const pfmt_call *call, pfmt_error *error)
{
    const pfmt_array *input = call->in[0];
    plan self = {0};
    pfmt_size_list order = {0};
    pfmt_step_list(&order, &call->rule, "perm", PFMT_NONE);
    for (unsigned axis = 0, from = 0; axis < input->rank; axis++) {
        pfmt_value_find_axis(&from, pfmt_step_input(&call->rule, 0),
                             pfmt_size_list_number(&order, axis, input->rank - 1 - axis));
        PFMT_TRY(
            add_axis(&self, call, call->out[0]->shape[axis], stride_of(input, from), 0, 1, error));
    }
    return emit(&self, call, input, call->out[0], error);
}

pfmt_status pfmt_lower_expand(const pfmt_call *call, pfmt_error *error)
{
    pfmt_array *out = call->out[0];
    plan self = {0};
    size_t strides[PFMT_MAX_RANK];
    if (!pfmt_array_strides(strides, call->in[0], out))
        return pfmt_fail_call(call, error);
    for (unsigned axis = 0; axis < out->rank; axis++)
        PFMT_TRY(add_axis(&self, call, out->shape[axis], strides[axis], 0, 1, error));
    return emit(&self, call, call->in[0], out, error);
}

/* Copies a slice of the input that starts at the indices `firsts`. `steps` may be NULL. */
static pfmt_status emit_slice(const pfmt_call *call, pfmt_array *out, const int64_t *firsts,
                              const int64_t *steps, pfmt_error *error)
{
    plan self = {0};
    for (unsigned axis = 0; axis < out->rank; axis++)
        PFMT_TRY(add_axis(&self, call, out->shape[axis], stride_of(call->in[0], axis), firsts[axis],
                          steps && steps[axis] && out->shape[axis] > 1 ? steps[axis] : 1, error));
    return emit(&self, call, call->in[0], out, error);
}

pfmt_status pfmt_lower_slice(const pfmt_call *call, pfmt_error *error)
{
    int64_t firsts[PFMT_MAX_RANK] = {0}, steps[PFMT_MAX_RANK] = {0};
    pfmt_size_list starts, axes, strides;
    if (!pfmt_step_list(&starts, &call->rule, "starts", 1) ||
        !pfmt_step_list(&axes, &call->rule, "axes", 3) ||
        !pfmt_step_list(&strides, &call->rule, "steps", 4))
        return pfmt_fail_call(call, error);
    for (size_t index = 0; index < starts.count; index++) {
        unsigned axis;
        if (!pfmt_value_find_axis(&axis, pfmt_step_input(&call->rule, 0),
                                  pfmt_size_list_number(&axes, index, (int64_t)index)) ||
            steps[axis] != 0)
            return pfmt_fail_call(call, error);
        steps[axis] = pfmt_size_list_number(&strides, index, 1);
        firsts[axis] = pfmt_slice_start(starts.items[index].factor,
                                        (int64_t)call->in[0]->shape[axis], steps[axis]);
    }
    return emit_slice(call, call->out[0], firsts, steps, error);
}

pfmt_status pfmt_lower_split(const pfmt_call *call, pfmt_error *error)
{
    int64_t firsts[PFMT_MAX_RANK] = {0};
    unsigned axis;
    if (!pfmt_call_axis(&axis, call, 0))
        return pfmt_fail_call(call, error);
    for (size_t index = 0; index < call->rule.node->output_count; index++) {
        PFMT_TRY(emit_slice(call, call->out[index], firsts, NULL, error));
        firsts[axis] += (int64_t)call->out[index]->shape[axis];
    }
    return PFMT_OK;
}

pfmt_status pfmt_lower_gather(const pfmt_call *call, pfmt_error *error)
{
    const pfmt_array *input = call->in[0], *indices = call->in[1];
    plan self = {0};
    unsigned gather_axis;
    if (!pfmt_call_axis(&gather_axis, call, 0) || !indices->buffer->is_constant)
        return pfmt_fail_call(call, error);
    for (unsigned axis = 0; axis < input->rank; axis++)
        PFMT_TRY(add_axis(&self, call, axis == gather_axis ? indices->count : input->shape[axis],
                          stride_of(input, axis), 0, 1, error));
    const int64_t length = (int64_t)input->shape[gather_axis];
    for (size_t place = 0; place < indices->count; place++) {
        const float position = indices->buffer->data[place];
        if (!(position >= (float)-length && position < (float)length))
            return pfmt_fail_call(call, error);
        self.tables[gather_axis][place] = ((int64_t)position + (position < 0 ? length : 0)) *
                                          (int64_t)stride_of(input, gather_axis);
    }
    return emit(&self, call, input, call->out[0], error);
}

/*
 * Maps an index, which may lie in the padding, to its input index, or to -1 for constant padding.
 */
static int64_t pad_source_index(const pfmt_call *call, int64_t place, int64_t length)
{
    if (place >= 0 && place < length)
        return place;
    if (length == 0 || pfmt_step_string_is(&call->rule, "mode", "constant", true))
        return -1;
    if (pfmt_step_string_is(&call->rule, "mode", "wrap", false))
        return (place % length + length) % length;
    if (length == 1 || pfmt_step_string_is(&call->rule, "mode", "edge", false))
        return place < 0 ? 0 : length - 1;
    place = llabs(place) % (2 * length - 2);
    return place < length ? place : 2 * length - 2 - place;
}

pfmt_status pfmt_lower_pad(const pfmt_call *call, pfmt_error *error)
{
    const pfmt_array *input = call->in[0], *filler = call->in[2];
    plan self = {0};
    pfmt_size_list pads;
    if (!pfmt_step_list(&pads, &call->rule, "pads", 1) || (filler && !filler->buffer->is_constant))
        return pfmt_fail_call(call, error);
    self.filler = filler ? filler->buffer->data[0] : pfmt_call_float(call, "value", 0);
    for (unsigned axis = 0; axis < input->rank; axis++) {
        PFMT_TRY(add_axis(&self, call, call->out[0]->shape[axis], 1, -pads.items[axis].factor, 1,
                          error));
        for (int64_t *entry = self.tables[axis]; entry < self.tables[axis] + self.shape[axis];
             entry++) {
            const int64_t place = pad_source_index(call, *entry, (int64_t)input->shape[axis]);
            *entry = place < 0 ? OUTSIDE : place * (int64_t)stride_of(input, axis);
        }
    }
    return emit(&self, call, input, call->out[0], error);
}

typedef struct {
    size_t width; /* The length of an input row; `stride` is the length of an output row. */
    size_t stride;
    size_t offset;
} concat_plan;

static void copy_concat_part(const pfmt_action *action, size_t index, float *scratch)
{
    (void)scratch;
    const concat_plan *self = action->plan;
    const pfmt_extent part = pfmt_action_range(action, index, action->inputs[0]->count);
    for (size_t at = part.offset, count; at < pfmt_extent_end(part); at += count) {
        count = pfmt_min(self->width - at % self->width, pfmt_extent_end(part) - at);
        memcpy(action->output->data + at / self->width * self->stride + self->offset +
                   at % self->width,
               action->inputs[0]->data + at, count * sizeof(float));
    }
}

pfmt_status pfmt_lower_concat(const pfmt_call *call, pfmt_error *error)
{
    pfmt_array *out = call->out[0];
    unsigned axis;
    if (!pfmt_call_axis(&axis, call, 0))
        return pfmt_fail_call(call, error);
    out->buffer = pfmt_program_add_buffer(call->program, out->count, call->is_constant);
    if (!out->buffer)
        return pfmt_fail_memory(error);
    concat_plan self = {.stride = pfmt_array_span(out, axis, out->rank)};
    for (size_t index = 0; index < call->rule.node->input_count;
         index++, self.offset += self.width) {
        const pfmt_array *part = call->in[index];
        self.width = pfmt_array_span(part, axis, part->rank);
        const pfmt_action action = {copy_concat_part, &self,
                                    pfmt_call_task_count(call, part->count, part->count),
                                    .inputs = {part->buffer}};
        PFMT_TRY(pfmt_call_emit(call, out, action, sizeof self, error));
    }
    return PFMT_OK;
}
