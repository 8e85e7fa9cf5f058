/*
 * GPT-NeoX (Black et al., 2022) and Pythia. To KCR it makes no difference whether a block's two
 * branches run in parallel.
 */
#include "model/arch/families.h"
#include "model/arch/transformer.h"

static const pfmt_block block = {
    "layers.",
    {"input_layernorm", {"attention.query_key_value"}, "attention.dense"},
    {"post_attention_layernorm", {"mlp.dense_h_to_4h"}, "mlp.dense_4h_to_h"},
    .is_rotary = true,
    .is_interleaved = true,
    .buffers = {"attention.bias", "attention.masked_bias", "attention.rotary_emb.inv_freq"},
};

static void describe(pfmt_builder *builder, const pfmt_settings *settings)
{
    pfmt_builder_find_prefix(builder, "embed_in.weight");
    const size_t table = pfmt_builder_take(builder, "embed_in", ".weight", 2);
    size_t stream = pfmt_build_embedding(builder, table);
    stream = pfmt_build_blocks(builder, stream, &block, (pfmt_stack){"", settings->heads});
    stream = pfmt_build_block_norm(builder, stream, &block, "final_layer_norm");
    pfmt_build_decoder_heads(builder, stream, table, settings);
}

const pfmt_family pfmt_gpt_neox_family = {
    "gpt-neox",
    describe,
    .model_types = "gpt_neox",
    .classes = "GPTNeoX(Model|ForCausalLM|" PFMT_TEXT_TASKS ")",
};
