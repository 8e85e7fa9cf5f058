/*
 * Attention runs as one task per head and chunk of queries, so that the scores stay in the cache.
 */
#include "model/infer/lowerings.h"

#include <math.h>

/* A task holds the scores of this many queries at once. */
#define QUERY_COUNT 32

typedef struct {
    size_t tokens, heads, width;
    size_t chunks;     /* The number of chunks that one head's queries are split into. */
    size_t row_length; /* The row length of the transposed keys and of the scores. */
    const uint32_t *key_offsets, *value_offsets;
} plan;

static void attend(const pfmt_action *action, size_t index, float *scratch)
{
    const plan *self = action->plan;
    const pfmt_infer_kernels *kernels = action->kernels;
    const pfmt_kernel_epilogue plain = {.low = -INFINITY, .high = INFINITY};
    const size_t stride = self->heads * self->width, head = index / self->chunks,
                 chunk = index % self->chunks;
    const size_t start =
        head / self->heads * self->tokens * stride + head % self->heads * self->width;
    float *keys = scratch, *values = keys + self->width * self->row_length;
    float *scores = values + self->tokens * self->width + PFMT_SLACK;
    kernels->transpose(keys, self->row_length, action->inputs[1]->data + start, stride,
                       self->tokens, self->width);
    for (size_t token = 0; token < self->tokens; token++)
        memcpy(values + token * self->width, action->inputs[2]->data + start + token * stride,
               self->width * sizeof *values);

    const size_t earlier = head / self->heads * self->tokens; /* the rows of earlier images */
    const size_t queries =
        pfmt_min(self->tokens, action->wanted_rows - pfmt_min(action->wanted_rows, earlier));
    const size_t end = queries * (chunk + 1) / self->chunks;
    for (size_t first = queries * chunk / self->chunks; first < end; first += QUERY_COUNT) {
        const size_t count = pfmt_min(QUERY_COUNT, end - first), at = start + first * stride;
        kernels->multiply(&(pfmt_product){count, self->tokens, self->width,
                                          action->inputs[0]->data + at, stride, keys,
                                          self->key_offsets, scores, self->row_length, plain});
        for (float *row = scores; row < scores + count * self->row_length; row += self->row_length)
            kernels->softmax(row, row, self->tokens, 1 / sqrtf((float)self->width));
        kernels->multiply(&(pfmt_product){count, self->width, self->tokens, scores,
                                          self->row_length, values, self->value_offsets,
                                          action->output->data + at, stride, plain});
    }
}

pfmt_status pfmt_lower_attention(const pfmt_call *call, pfmt_error *error)
{
    const pfmt_array *query = call->in[0];
    const size_t heads = (size_t)pfmt_step_integer(&call->rule, "heads", 0);
    const size_t threads = pfmt_thread_pool_size(call->program->thread_pool),
                 size = 3 * sizeof *query->shape;
    if (heads == 0 || call->in[3] || query->count == 0 ||
        pfmt_step_integer(&call->rule, "rotary", 0) ||
        memcmp(query->shape, call->in[1]->shape, size) != 0 ||
        memcmp(query->shape, call->in[2]->shape, size) != 0)
        return pfmt_fail_call(call, error);
    plan self = {query->shape[1], heads, query->shape[2] / heads,
                 query->shape[0] * heads % threads ? threads : 1,
                 pfmt_spread_stride(query->shape[1])};
    uint32_t *offsets = pfmt_call_allocate(call, self.width + self.tokens, sizeof *offsets);
    if (!offsets)
        return pfmt_fail_memory(error);
    self.key_offsets = offsets;
    for (size_t channel = 0; channel < self.width; channel++)
        *offsets++ = (uint32_t)(channel * self.row_length);
    self.value_offsets = offsets;
    for (size_t token = 0; token < self.tokens; token++)
        *offsets++ = (uint32_t)(token * self.width);
    const pfmt_action action = {attend,
                                &self,
                                query->shape[0] * heads * self.chunks,
                                .inputs = {query->buffer, call->in[1]->buffer, call->in[2]->buffer},
                                (2 * self.width + QUERY_COUNT) * self.row_length + PFMT_SLACK,
                                2.0 * (double)query->count * (double)self.tokens,
                                .row_count = query->shape[0] * self.tokens};
    return pfmt_call_emit(call, call->out[0], action, sizeof self, error);
}
