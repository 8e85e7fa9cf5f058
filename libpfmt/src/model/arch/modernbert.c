/* ModernBERT (Warner et al., 2024). */
#include "model/arch/families.h"
#include "model/arch/transformer.h"

static const pfmt_block block = {
    "layers.",
    {"attn_norm|", {"attn.Wqkv"}, "attn.Wo"},
    {"mlp_norm", {"mlp.Wi"}, "mlp.Wo"},
    .may_fuse_gate = true,
    .is_rotary = true,
};

static void describe(pfmt_builder *builder, const pfmt_settings *settings)
{
    pfmt_builder_find_prefix(builder, "embeddings.tok_embeddings.weight");
    const size_t table = pfmt_builder_take(builder, "embeddings.tok_embeddings", ".weight", 2);
    size_t stream = pfmt_build_block_norm(builder, pfmt_build_embedding(builder, table), &block,
                                          "embeddings.norm");
    stream = pfmt_build_blocks(builder, stream, &block, (pfmt_stack){"", settings->heads});
    stream = pfmt_build_block_norm(builder, stream, &block, "final_norm");

    pfmt_builder_pop_prefix(builder);
    const bool has_head = pfmt_builder_has(builder, "head.dense");
    if (has_head) {
        size_t value =
            pfmt_build_any_activation(builder, pfmt_build_linear(builder, stream, "head.dense"));
        value = pfmt_build_block_norm(builder, value, &block, "head.norm");
        if (!pfmt_build_heads(builder, value, "classifier"))
            pfmt_build_lm_head(builder, value, "decoder", table, settings);
    }
    pfmt_build_features(builder, stream, has_head, settings);
}

const pfmt_family pfmt_modernbert_family = {
    "modernbert",
    describe,
    .model_types = "modernbert",
    .classes = "ModernBert(Model|ForMaskedLM|ForMultipleChoice|" PFMT_TEXT_TASKS ")",
};
