/*
 * wav2vec 2.0 (Baevski et al., 2020). Its stream keeps its order: the convolution that gives the
 * positions would tie it up in groups, and people train their own heads on it.
 */
#include "model/arch/families.h"
#include "model/arch/pointwise.h"
#include "model/arch/transformer.h"

static const pfmt_block block = {
    "encoder.layers.",
    {"layer_norm",
     {"attention.q_proj", "attention.k_proj", "attention.v_proj"},
     "attention.out_proj"},
    {"final_layer_norm", {"feed_forward.intermediate_dense"}, "feed_forward.output_dense"},
};

/* A norm here is over all channels or over each alone, and both let the channels move. */
static void extract_features(pfmt_builder *builder)
{
    size_t value = pfmt_build_positions(builder);
    for (unsigned number = 0;; number++) {
        pfmt_builder_enter(builder, "feature_extractor.conv_layers.%u.", number);
        if (number > 0 && !pfmt_builder_has(builder, "conv"))
            break;
        value = pfmt_build_mixing(builder, value, "conv");
        value = pfmt_build_any_activation(
            builder, pfmt_build_block_norm(builder, value, &block, "layer_norm|"));
    }
    pfmt_build_output(builder, value);
}

static void describe(pfmt_builder *builder, const pfmt_settings *settings)
{
    pfmt_builder_find_prefix(builder, "feature_projection.projection.weight");
    extract_features(builder);
    pfmt_build_blocks(builder, pfmt_build_fixed_stream(builder), &block,
                      (pfmt_stack){"", settings->heads});
    pfmt_builder_leave(builder, "feature_projection.", "masked_spec_embed",
                       "encoder.pos_conv_embed.", "encoder.layer_norm.", "adapter.");
    pfmt_builder_pop_prefix(builder);
    pfmt_builder_leave(builder, "lm_head.", "layer_weights", "projector.", "classifier.",
                       "quantizer.", "project_hid.", "project_q.", "tdnn.",
                       "feature_extractor.weight", "feature_extractor.bias", "objective.");
}

const pfmt_family pfmt_wav2vec2_family = {
    "wav2vec2",
    describe,
    .model_types = "wav2vec2",
    .classes = "Wav2Vec2(Model|For(CTC|PreTraining|XVector|(Sequence|AudioFrame)Classification))",
};
