/* GPT-2 (Radford et al., 2019), under the names of transformers. */
#include "model/arch/families.h"

#define EPSILON 1e-5

/* GPT-2's linear layers store their weights as [inputs, outputs]. */
static size_t project(pfmt_builder *builder, size_t input, const char *layer)
{
    const size_t weight = pfmt_builder_take(builder, layer, ".weight", 2);
    const size_t product = pfmt_build(builder, "MatMul", NULL, input, weight);
    return pfmt_build_add(builder, product, pfmt_builder_take(builder, layer, ".bias", 1));
}

static size_t block(pfmt_builder *builder, size_t stream, const pfmt_settings *settings)
{
    pfmt_builder_ignore(builder, "attn", ".bias");
    pfmt_builder_ignore(builder, "attn", ".masked_bias");
    size_t value =
        project(builder, pfmt_build_layer_norm(builder, stream, "ln_1", EPSILON), "attn.c_attn");
    value = project(builder, pfmt_build_fused_attention(builder, value, settings), "attn.c_proj");
    stream = pfmt_build_add(builder, stream, value);

    value = project(builder, pfmt_build_layer_norm(builder, stream, "ln_2", EPSILON), "mlp.c_fc");
    value = pfmt_build_activation(builder, value, settings, "gelu_new");
    return pfmt_build_add(builder, stream, project(builder, value, "mlp.c_proj"));
}

static void describe_gpt2(pfmt_builder *builder, const pfmt_settings *settings)
{
    pfmt_builder_find_prefix(builder, "wte.weight");
    const size_t embeddings = pfmt_builder_take(builder, "wte", ".weight", 2);
    const size_t positions = pfmt_builder_take(builder, "wpe", ".weight", 2);
    size_t value = pfmt_build_embedding(builder, embeddings);
    value = pfmt_build_add(builder, value, pfmt_build_embedding(builder, positions));
    for (unsigned number = 0;; number++) {
        pfmt_builder_enter(builder, "h.%u.", number);
        if (number > 0 && !pfmt_builder_has(builder, "ln_1"))
            break;
        value = block(builder, value, settings);
    }
    pfmt_builder_enter(builder, "%s", "");
    value = pfmt_build_layer_norm(builder, value, "ln_f", EPSILON);
    pfmt_build_decoder_heads(builder, value, embeddings, settings);
}

const pfmt_family pfmt_gpt2_family = {
    "gpt2",
    describe_gpt2,
    .model_types = "gpt2",
    .classes = "GPT2(Model|LMHeadModel|" PFMT_TEXT_TASKS ")",
    .lookalikes = "StarCoder (GPTBigCode) and others that attend in another way",
};
