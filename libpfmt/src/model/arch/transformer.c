#include "model/arch/transformer.h"

typedef struct {
    pfmt_builder *builder;
    const pfmt_block *names;
    pfmt_stack stack;
    unsigned number;
    size_t head_bias; /* the latest one, which later blocks share; or PFMT_NONE */
} block_state;

size_t pfmt_build_block_norm(pfmt_builder *builder, size_t input, const pfmt_block *block,
                             const char *layer)
{
    if (pfmt_builder_omits(builder, layer))
        return input;
    const size_t output = pfmt_build_layer_norm(builder, input, layer, 0);
    return block->norms_add_one ? pfmt_build_any_activation(builder, output) : output;
}

uint64_t pfmt_builder_heads(pfmt_builder *builder, const pfmt_settings *settings, const char *key)
{
    const json_t *value = json_object_get(settings->config, key);
    const json_int_t heads = json_integer_value(value);
    pfmt_builder_require(builder, !value || heads > 0, "its \"%s\" is not a count", key);
    pfmt_builder_require(builder, !value || !settings->heads || settings->heads == (uint64_t)heads,
                         "it is said to have both %zu and %lld attention heads", settings->heads,
                         heads);
    return value ? (uint64_t)heads : settings->heads;
}

static int64_t count_inputs(pfmt_builder *builder, const char *layer)
{
    const pfmt_tensor *weight = pfmt_builder_peek(builder, layer, ".weight");
    return weight && weight->rank == 2 ? (int64_t)weight->shape[1] : 0;
}

/* Cuts the channels into parts of these lengths, and returns the first. The others follow it. */
static size_t split(pfmt_builder *builder, size_t input, size_t count, const int64_t *lengths)
{
    const size_t inputs[] = {input, pfmt_build_integers(builder, count, lengths)};
    return pfmt_build_node(builder, "Split", pfmt_builder_attributes(builder, "{s:i}", "axis", -1),
                           count, 2, inputs);
}

static size_t reshape(pfmt_builder *builder, size_t input, size_t rank, const int64_t *shape)
{
    return pfmt_build(builder, "Reshape", NULL, input, pfmt_build_integers(builder, rank, shape));
}

/* The queries have as many channels as the output layer reads. */
static void split_fused(size_t parts[3], const block_state *self, size_t fused, int64_t queries)
{
    pfmt_builder *builder = self->builder;
    const int64_t total = pfmt_builder_length(builder, fused, -1), keys = (total - queries) / 2;
    const bool by_head = self->names->is_interleaved;
    const int64_t heads = by_head ? (int64_t)self->stack.heads : 1;
    pfmt_builder_require(builder, heads > 0, "its number of attention heads is not known");
    if (heads <= 0)
        return;
    if (by_head)
        fused = reshape(builder, fused, PFMT_LIST(int64_t, 0, 0, heads, total / heads));
    const size_t first =
        split(builder, fused, PFMT_LIST(int64_t, queries / heads, keys / heads, keys / heads));
    for (size_t index = 0; index < 3; index++)
        parts[index] = by_head ? reshape(builder, first + index, PFMT_LIST(int64_t, 0, 0, queries))
                               : first + index;
}

static void take_head_bias(block_state *self)
{
    const char *layer = self->names->head_bias;
    if (layer && pfmt_builder_has(self->builder, layer))
        self->head_bias = pfmt_build_embedding(
            self->builder, pfmt_builder_take(self->builder, layer, ".weight", 2));
}

/* Rotary channels keep their place in a head, and so do these norms. They show the heads' number.
 */
static uint64_t take_head_norms(const block_state *self, size_t queries)
{
    pfmt_builder *builder = self->builder;
    const int64_t total = pfmt_builder_length(builder, queries, -1);
    uint64_t heads = self->stack.heads;
    for (size_t index = 0;
         index < 2 && !pfmt_builder_omits(builder, self->names->head_norms[index]); index++) {
        const size_t norm =
            pfmt_builder_take(builder, self->names->head_norms[index], ".weight", 1);
        const int64_t width = pfmt_builder_length(builder, norm, 0);
        const uint64_t shown = width > 0 ? (uint64_t)(total / width) : 0;
        pfmt_builder_require(builder, !heads || heads == shown,
                             "its queries are not normed head by head");
        pfmt_build_output(builder, norm);
        heads = shown;
    }
    return heads;
}

static size_t attend(block_state *self, size_t input, const pfmt_branch *names)
{
    pfmt_builder *builder = self->builder;
    const bool is_cross = names == &self->names->cross_attention;
    const size_t memory = is_cross ? pfmt_build_fixed_stream(builder) : input;
    size_t parts[3] = {pfmt_build_linear(builder, input, names->inputs[0])};
    if (!names->inputs[1])
        split_fused(parts, self, parts[0], count_inputs(builder, names->output));
    for (size_t index = 1; index < 3 && names->inputs[index]; index++)
        parts[index] = pfmt_build_linear(builder, memory, names->inputs[index]);
    take_head_bias(self);
    /* Whisper's generation config names heads of the cross-attention, to time its words by. */
    const size_t bias = is_cross ? pfmt_build_fixed_stream(builder) : self->head_bias;
    const uint64_t heads = take_head_norms(self, parts[0]);
    return pfmt_build_linear(
        builder, pfmt_build_attention(builder, parts, bias, heads, self->names->is_rotary),
        names->output);
}

static size_t expand(const block_state *self, size_t input, const pfmt_branch *names)
{
    pfmt_builder *builder = self->builder;
    const int64_t width = count_inputs(builder, names->output);
    size_t hidden = pfmt_build_linear(builder, input, names->inputs[0]), factor = PFMT_NONE;
    if (!pfmt_builder_omits(builder, names->inputs[1])) {
        factor = pfmt_build_linear(builder, input, names->inputs[1]);
    } else if (self->names->may_fuse_gate &&
               pfmt_builder_length(builder, hidden, -1) == 2 * width) {
        hidden = split(builder, hidden, PFMT_LIST(int64_t, width, width));
        factor = hidden + 1;
    }
    hidden = self->stack.activation ? pfmt_build_activation(builder, hidden, &(pfmt_settings){0},
                                                            self->stack.activation)
                                    : pfmt_build_any_activation(builder, hidden);
    return factor == PFMT_NONE ? hidden : pfmt_build(builder, "Mul", NULL, factor, hidden);
}

static void enter_block(const block_state *self)
{
    pfmt_builder_enter(self->builder, "%s%s%u.", self->stack.root, self->names->name, self->number);
}

static bool enter_expert(const block_state *self, unsigned expert)
{
    pfmt_builder_enter(self->builder, "%s%s%u.%s%u.", self->stack.root, self->names->name,
                       self->number, self->names->experts, expert);
    if (pfmt_builder_has(self->builder, self->names->expert.output))
        return true;
    enter_block(self);
    return false;
}

/*
 * The experts are tensors of their own, so they keep their order. Those of one block share an order
 * of their hidden channels; otherwise a large mixture would have more groups than a plan may.
 */
static size_t mix_experts(const block_state *self, size_t input)
{
    pfmt_builder *builder = self->builder;
    const pfmt_branch *names = &self->names->expert;
    size_t hidden = PFMT_NONE, sum = PFMT_NONE;
    pfmt_build_heads(builder, input, self->names->router);
    for (unsigned expert = 0; enter_expert(self, expert); expert++) {
        const size_t own = expand(self, input, names);
        hidden = expert == 0 ? own : pfmt_build_add(builder, hidden, own);
        const size_t output = pfmt_build_linear(builder, hidden, names->output);
        sum = expert == 0 ? output : pfmt_build_add(builder, sum, output);
    }
    pfmt_builder_require(builder, sum != PFMT_NONE,
                         "its experts are not separate tensors, as save_pretrained writes them");
    return sum;
}

static size_t add_branch(block_state *self, size_t stream, const pfmt_branch *names)
{
    pfmt_builder *builder = self->builder;
    const pfmt_block *block = self->names;
    size_t value =
        block->norms_last ? stream : pfmt_build_block_norm(builder, stream, block, names->norm);
    if (names != &block->mlp)
        value = attend(self, value, names);
    else if (!pfmt_builder_omits(builder, block->router))
        value = mix_experts(self, value);
    else
        value = pfmt_build_linear(builder, expand(self, value, names), names->output);
    value = pfmt_build_block_norm(builder, value, block, names->output_norm);
    if (names->output_scale)
        value = pfmt_build(builder, "Mul", NULL, value,
                           pfmt_builder_take(builder, names->output_scale, "", 1));
    stream = pfmt_build_add(builder, stream, value);
    return block->norms_last ? pfmt_build_block_norm(builder, stream, block, names->norm) : stream;
}

size_t pfmt_build_blocks(pfmt_builder *builder, size_t stream, const pfmt_block *block,
                         pfmt_stack stack)
{
    block_state self = {builder, block, stack, .head_bias = PFMT_NONE};
    pfmt_builder_enter(builder, "%s", stack.root);
    take_head_bias(&self);
    for (enter_block(&self);
         self.number == 0 || pfmt_builder_has(builder, block->attention.inputs[0]);
         enter_block(&self)) {
        for (size_t index = 0; index < PFMT_COUNT_OF(block->buffers) && block->buffers[index];
             index++)
            pfmt_builder_ignore(builder, block->buffers[index], "");
        stream = add_branch(&self, stream, &block->attention);
        if (!pfmt_builder_omits(builder, block->cross_attention.inputs[0]))
            stream = add_branch(&self, stream, &block->cross_attention);
        stream = add_branch(&self, stream, &block->mlp);
        self.number++;
    }
    pfmt_builder_enter(builder, "%s", stack.root);
    return pfmt_build_shown(builder, stream);
}
