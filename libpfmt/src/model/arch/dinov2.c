/* DINOv2 (Oquab et al., 2023). It is used for its features, so its stream keeps its order. */
#include "model/arch/families.h"
#include "model/arch/transformer.h"

static const pfmt_block block = {
    "encoder.layer.",
    {"norm1",
     {"attention.q_proj|attention.attention.query", "attention.k_proj|attention.attention.key",
      "attention.v_proj|attention.attention.value"},
     "attention.o_proj|attention.output.dense",
     .output_scale = "layer_scale1.lambda1"},
    {"norm2",
     {"mlp.gate_proj|mlp.weights_in|mlp.fc1", "mlp.up_proj|"},
     "mlp.down_proj|mlp.weights_out|mlp.fc2",
     .output_scale = "layer_scale2.lambda1"},
    .may_fuse_gate = true,
};

static void describe(pfmt_builder *builder, const pfmt_settings *settings)
{
    pfmt_builder_find_prefix(builder, "embeddings.cls_token");
    pfmt_build_blocks(builder, pfmt_build_fixed_stream(builder), &block,
                      (pfmt_stack){"", settings->heads});
    pfmt_builder_leave(builder, "embeddings.", "layernorm.");
    pfmt_builder_pop_prefix(builder);
    pfmt_builder_leave(builder, "classifier.");
}

const pfmt_family pfmt_dinov2_family = {
    "dinov2",
    describe,
    .model_types = "dinov2(_with_registers)?",
    .classes = "Dinov2(WithRegisters)?(Model|ForImageClassification)",
};
