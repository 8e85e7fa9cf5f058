/*
 * Llama (Touvron et al., 2023), and its relatives with the same layers, under the names of
 * transformers: RMSNorm, a gated MLP, and rotary, grouped-query attention.
 */
#include "model/arch/families.h"

static size_t normalize(pfmt_builder *builder, size_t input, const char *layer)
{
    const size_t scale = pfmt_builder_take(builder, layer, ".weight", 1);
    return pfmt_build(builder, "RMSNormalization", NULL, input, scale);
}

static size_t attend(pfmt_builder *builder, size_t input, const pfmt_settings *settings)
{
    static const char *const layers[] = {"self_attn.q_proj", "self_attn.k_proj",
                                         "self_attn.v_proj"};
    size_t projected[PFMT_COUNT_OF(layers)];
    for (size_t index = 0; index < PFMT_COUNT_OF(layers); index++)
        projected[index] = pfmt_build_linear(builder, input, layers[index]);
    pfmt_builder_ignore(builder, "self_attn.rotary_emb", ".inv_freq");
    return pfmt_build_linear(builder, pfmt_build_attention(builder, projected, settings, true),
                             "self_attn.o_proj");
}

static size_t gated_mlp(pfmt_builder *builder, size_t input, const pfmt_settings *settings)
{
    const size_t gate = pfmt_build_activation(
        builder, pfmt_build_linear(builder, input, "mlp.gate_proj"), settings, "silu");
    const size_t up = pfmt_build_linear(builder, input, "mlp.up_proj");
    return pfmt_build_linear(builder, pfmt_build(builder, "Mul", NULL, up, gate), "mlp.down_proj");
}

void pfmt_describe_llama(pfmt_builder *builder, const pfmt_settings *settings)
{
    pfmt_builder_find_prefix(builder, "embed_tokens.weight");
    const size_t embeddings = pfmt_builder_take(builder, "embed_tokens", ".weight", 2);
    size_t stream = pfmt_build_embedding(builder, embeddings);
    for (unsigned number = 0;; number++) {
        pfmt_builder_enter(builder, "layers.%u.", number);
        if (number > 0 && !pfmt_builder_has(builder, "input_layernorm"))
            break;
        size_t value = normalize(builder, stream, "input_layernorm");
        stream = pfmt_build_add(builder, stream, attend(builder, value, settings));
        value = normalize(builder, stream, "post_attention_layernorm");
        stream = pfmt_build_add(builder, stream, gated_mlp(builder, value, settings));
    }
    pfmt_builder_enter(builder, "%s", "");
    pfmt_build_decoder_heads(builder, normalize(builder, stream, "norm"), embeddings, settings);
}
