/* Products of matrices. Weights are packed once, into panels that are one tile wide. */
#include "model/infer/epilogue.h"

/* With fewer rows, a product is too short to hide the fetching of the next panel. */
#define MIN_PREFETCH_ROWS 32

typedef struct {
    size_t rows, columns, depth;
    size_t row_blocks;
    size_t panels;          /* The number of weight panels, or of matrices in a batch. */
    const size_t *matrices; /* For a batch, the offsets of each pair of operands; otherwise NULL. */
    const uint32_t *offsets;
    const float *row_scales;
} plan;

static void multiply_part(const pfmt_action *action, size_t index, float *scratch)
{
    (void)scratch;
    const plan *self = action->plan;
    const size_t rows = self->matrices ? self->rows : action->wanted_rows;
    const size_t unit = action->kernels->tile_rows, tiles = pfmt_divide_up(rows, unit);
    const size_t block = index / self->panels, panel = index % self->panels;
    const size_t top = tiles * block / self->row_blocks * unit;
    const size_t bottom = pfmt_min(rows, tiles * (block + 1) / self->row_blocks * unit);
    const size_t width = self->matrices ? self->columns : action->kernels->tile_columns;
    const size_t first = self->matrices ? 0 : panel * width;
    const size_t offset = ((self->matrices ? panel * self->rows : 0) + top) * self->columns + first;
    pfmt_product product = {
        bottom - top,
        pfmt_min(width, self->columns - first),
        self->depth,
        action->inputs[0]->data + top * self->depth +
            (self->matrices ? self->matrices[2 * panel] : 0),
        self->depth,
        action->inputs[1]->data +
            (self->matrices ? self->matrices[2 * panel + 1] : first * self->depth),
        self->offsets,
        action->output->data + offset,
        self->columns,
        pfmt_epilogue_for_kernel(action, offset, first),
    };
    product.finish.row_scales = self->row_scales;
    if (!self->matrices && panel + 1 < self->panels && rows >= MIN_PREFETCH_ROWS) {
        product.upcoming_count = width * self->depth;
        product.upcoming = product.right + product.upcoming_count;
    }
    action->kernels->multiply(&product);
}

static pfmt_buffer *pack(const pfmt_call *call, const plan *self, const float *weights,
                         bool is_transposed)
{
    const size_t width = call->program->kernels.tile_columns;
    pfmt_buffer *packed =
        pfmt_program_add_buffer(call->program, self->panels * self->depth * width, true);
    float *next = packed ? packed->data : NULL;
    for (size_t first = 0; packed && first < self->columns; first += width)
        for (size_t k = 0; k < self->depth; k++)
            for (size_t column = first; column < first + width; column++)
                *next++ = column >= self->columns ? 0
                          : is_transposed         ? weights[column * self->depth + k]
                                                  : weights[k * self->columns + column];
    return packed;
}

static pfmt_status pair_matrices(plan *self, const pfmt_call *call, pfmt_array left,
                                 pfmt_array right, pfmt_error *error)
{
    pfmt_array batch = *call->out[0];
    size_t left_strides[PFMT_MAX_RANK], right_strides[PFMT_MAX_RANK];
    if (left.rank < 2)
        return pfmt_fail_call(call, error);
    batch.rank -= 2, left.rank -= 2, right.rank -= 2;
    if (!pfmt_array_strides(left_strides, &left, &batch) ||
        !pfmt_array_strides(right_strides, &right, &batch))
        return pfmt_fail_call(call, error);
    self->rows = batch.shape[batch.rank];
    self->panels = pfmt_array_span(&batch, 0, batch.rank);
    size_t *starts = pfmt_call_allocate(call, 2 * self->panels, sizeof *starts);
    for (size_t matrix = 0; starts && matrix < self->panels; matrix++) {
        for (size_t axis = batch.rank, rest = matrix; axis-- > 0; rest /= batch.shape[axis]) {
            starts[2 * matrix] +=
                rest % batch.shape[axis] * left_strides[axis] * self->rows * self->depth;
            starts[2 * matrix + 1] +=
                rest % batch.shape[axis] * right_strides[axis] * self->depth * self->columns;
        }
    }
    self->matrices = starts;
    return starts ? PFMT_OK : pfmt_fail_memory(error);
}

/*
 * Gemm's third input can be any matrix that broadcasts. Unless it is one row or a scalar, it is
 * expanded to a full residual.
 */
static pfmt_status add_bias(pfmt_action *action, const pfmt_call *call, pfmt_error *error)
{
    const plan *self = action->plan;
    const pfmt_array *bias = call->in[2], *out = call->out[0];
    const float beta = pfmt_call_float(call, "beta", 1);
    size_t strides[PFMT_MAX_RANK];
    if (!bias->buffer->is_constant || !pfmt_array_strides(strides, bias, out))
        return pfmt_fail_call(call, error);
    const size_t step = strides[out->rank - 1];
    if (bias->count == (step ? self->columns : 1)) {
        for (size_t column = 0; column < self->columns; column++)
            action->epilogue->column_biases[column] = beta * bias->buffer->data[column * step];
        return PFMT_OK;
    }
    if (out->rank != 2)
        return pfmt_fail_call(call, error);
    pfmt_buffer *residual = pfmt_program_add_buffer(call->program, out->count, true);
    for (size_t at = 0; residual && at < out->count; at++)
        residual->data[at] =
            beta * bias->buffer->data[at / self->columns * strides[0] + at % self->columns * step];
    action->inputs[PFMT_RESIDUAL] = residual;
    return residual ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status emit(plan *self, const pfmt_call *call, pfmt_buffer *left, pfmt_buffer *right,
                        pfmt_error *error)
{
    const pfmt_infer_kernels *kernels = &call->program->kernels;
    const size_t threads = pfmt_thread_pool_size(call->program->thread_pool);
    const float alpha = pfmt_call_float(call, "alpha", 1);
    uint32_t *offsets = pfmt_call_allocate(call, self->depth, sizeof *offsets);
    float *scales = pfmt_call_allocate(call, alpha != 1 ? self->rows : 0, sizeof *scales);
    self->row_blocks = self->panels % threads
                           ? pfmt_min(threads, pfmt_divide_up(self->rows, kernels->tile_rows))
                           : 1;
    pfmt_action action = {multiply_part,
                          self,
                          self->panels * self->row_blocks,
                          .inputs = {left, right},
                          .cost = (double)call->out[0]->count * (double)self->depth,
                          .epilogue = pfmt_epilogue_new(call, self->columns, 0),
                          .row_count = self->matrices ? 0 : self->rows};
    if (!offsets || !scales || !action.epilogue)
        return pfmt_fail_memory(error);
    for (size_t k = 0; k < self->depth; k++)
        offsets[k] = (uint32_t)(k * (self->matrices ? self->columns : kernels->tile_columns));
    for (size_t row = 0; alpha != 1 && row < self->rows; row++)
        scales[row] = alpha;
    self->offsets = offsets;
    self->row_scales = alpha != 1 ? scales : NULL;
    if (call->in[2])
        PFMT_TRY(add_bias(&action, call, error));
    return pfmt_call_emit(call, call->out[0], action, sizeof *self, error);
}

static pfmt_status multiply(const pfmt_call *call, const pfmt_array *left, pfmt_array right,
                            bool is_transposed, pfmt_error *error)
{
    const pfmt_array *out = call->out[0];
    plan self = {.columns = right.shape[right.rank - 1 - is_transposed],
                 .depth = left->shape[left->rank - 1]};
    if (self.columns != out->shape[out->rank - 1] ||
        (right.rank == 2 && out->count / self.columns != left->count / self.depth))
        return pfmt_fail_call(call, error);
    if (right.rank == 2 && right.buffer->is_constant) {
        self.rows = left->count / self.depth;
        self.panels = pfmt_divide_up(self.columns, call->program->kernels.tile_columns);
        if (self.depth > UINT32_MAX / call->program->kernels.tile_columns)
            return pfmt_fail_call(call, error);
        right.buffer = pack(call, &self, right.buffer->data, is_transposed);
        if (!right.buffer)
            return pfmt_fail_memory(error);
        right.buffer->is_weight = !call->is_constant;
        right.buffer->ref_count++;
    } else {
        if (is_transposed)
            PFMT_TRY(pfmt_call_transpose(call, &right, call->in[1], error));
        else
            right.buffer->ref_count++;
        PFMT_TRY(pair_matrices(&self, call, *left, right, error));
    }
    const pfmt_status status = emit(&self, call, left->buffer, right.buffer, error);
    pfmt_buffer_release(right.buffer);
    return status;
}

pfmt_status pfmt_lower_matrix_product(const pfmt_call *call, pfmt_error *error)
{
    const bool is_gemm = pfmt_call_is(call, "Gemm");
    const bool is_transposed = is_gemm ? pfmt_step_integer(&call->rule, "transB", 0) != 0
                                       : pfmt_call_is(call, "pfmt.Linear");
    if (call->in[0]->count == 0 || call->in[1]->count == 0 ||
        (is_transposed && call->in[1]->rank != 2) || (call->in[2] && pfmt_call_is(call, "MatMul")))
        return pfmt_fail_call(call, error);
    if (!is_gemm || !pfmt_step_integer(&call->rule, "transA", 0))
        return multiply(call, call->in[0], *call->in[1], is_transposed, error);
    pfmt_array left;
    PFMT_TRY(pfmt_call_transpose(call, &left, call->in[0], error));
    const pfmt_status status = multiply(call, &left, *call->in[1], is_transposed, error);
    pfmt_buffer_release(left.buffer);
    return status;
}
