/*
 * T5 (Raffel et al., 2020), with a plain or a gated MLP. The model returns its encoder's states,
 * and the decoder shares the encoder's embedding, so both streams keep their order.
 */
#include "model/arch/families.h"
#include "model/arch/transformer.h"

static const pfmt_block block = {
    "block.",
    {"layer.0.layer_norm",
     {"layer.0.SelfAttention.q", "layer.0.SelfAttention.k", "layer.0.SelfAttention.v"},
     "layer.0.SelfAttention.o"},
    {"layer.2.layer_norm|layer.1.layer_norm",
     {"layer.2.DenseReluDense.wi_0|layer.1.DenseReluDense.wi_0|layer.2.DenseReluDense.wi|layer.1."
      "DenseReluDense.wi",
      "layer.2.DenseReluDense.wi_1|layer.1.DenseReluDense.wi_1|"},
     "layer.2.DenseReluDense.wo|layer.1.DenseReluDense.wo"},
    {"layer.1.layer_norm",
     {"layer.1.EncDecAttention.q|", "layer.1.EncDecAttention.k", "layer.1.EncDecAttention.v"},
     "layer.1.EncDecAttention.o"},
    .head_bias = "layer.0.SelfAttention.relative_attention_bias",
    /* Old files have this table, which no version of the model reads. */
    .buffers = {"layer.1.EncDecAttention.relative_attention_bias.weight"},
};

static void describe(pfmt_builder *builder, const pfmt_settings *settings)
{
    const uint64_t heads = pfmt_builder_heads(builder, settings, "num_heads");
    const bool has_decoder = pfmt_builder_find_prefix(builder, "decoder.final_layer_norm.weight");
    pfmt_builder_find_prefix(builder, "encoder.final_layer_norm.weight");
    for (int stack = 0; stack <= has_decoder; stack++) {
        pfmt_build_blocks(builder, pfmt_build_fixed_stream(builder), &block,
                          (pfmt_stack){stack ? "decoder." : "encoder.", heads});
        pfmt_builder_leave(builder, "embed_tokens.", "final_layer_norm.");
    }
    pfmt_builder_enter(builder, "%s", "");
    pfmt_builder_leave(builder, "shared.");
    pfmt_builder_pop_prefix(builder);
    pfmt_builder_leave(builder, "lm_head.", "classification_head.", "classifier.", "qa_outputs.");
}

const pfmt_family pfmt_t5_family = {
    "t5",
    describe,
    .model_types = "t5|mt5|umt5",
    .classes =
        "(T5|MT5|UMT5)(Model|EncoderModel|WithLMHeadModel|ForConditionalGeneration|" PFMT_TEXT_TASKS
        ")",
};
