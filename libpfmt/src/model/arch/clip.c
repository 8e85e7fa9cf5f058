/*
 * CLIP (Radford et al., 2021) and SigLIP (Zhai et al., 2023), with both towers or one. Other models
 * read the towers' hidden states, so the streams keep their order.
 */
#include "model/arch/families.h"
#include "model/arch/transformer.h"

static const pfmt_block block = {
    "encoder.layers.",
    {"layer_norm1",
     {"self_attn.q_proj", "self_attn.k_proj", "self_attn.v_proj"},
     "self_attn.out_proj"},
    {"layer_norm2", {"mlp.fc1"}, "mlp.fc2"},
};

typedef struct {
    const char *first_weight;
    const char *old_config; /* where it is set, transformers lets it replace the other */
    const char *config;
    uint64_t default_heads; /* a tower's config leaves out what has the default */
} tower;

static bool build_tower(pfmt_builder *builder, const pfmt_settings *settings, tower names)
{
    const json_t *old = json_object_get(settings->config, names.old_config);
    const json_t *own = json_is_object(old) ? old : json_object_get(settings->config, names.config);
    const pfmt_settings nested = {own};
    const uint64_t heads =
        pfmt_builder_heads(builder, own ? &nested : settings, "num_attention_heads");
    if (!pfmt_builder_find_prefix(builder, names.first_weight))
        return false;
    pfmt_build_blocks(builder, pfmt_build_fixed_stream(builder), &block,
                      (pfmt_stack){"", heads ? heads : names.default_heads});
    pfmt_builder_leave(builder, "embeddings.", "pre_layrnorm.", "post_layernorm.",
                       "final_layer_norm.", "head.");
    return true;
}

static void describe(pfmt_builder *builder, const pfmt_settings *settings, uint64_t text_heads)
{
    const tower text = {"embeddings.token_embedding.weight", "text_config_dict", "text_config",
                        text_heads};
    const tower vision = {"embeddings.patch_embedding.weight", "vision_config_dict",
                          "vision_config", 12};
    const bool has_text = build_tower(builder, settings, text);
    pfmt_builder_require(builder, build_tower(builder, settings, vision) || has_text,
                         "it has neither a text model nor a vision model");
    pfmt_builder_pop_prefix(builder);
    pfmt_builder_leave(builder, "text_projection.", "visual_projection.", "logit_", "classifier.");
}

static void describe_clip(pfmt_builder *builder, const pfmt_settings *settings)
{
    describe(builder, settings, 8);
}

static void describe_siglip(pfmt_builder *builder, const pfmt_settings *settings)
{
    describe(builder, settings, 12);
}

const pfmt_family pfmt_clip_family = {
    "clip",
    describe_clip,
    .model_types = "clip(_text_model|_vision_model)?",
    .classes = "CLIP(Model|(Text|Vision)Model(WithProjection)?|ForImageClassification)",
};

const pfmt_family pfmt_siglip_family = {
    "siglip",
    describe_siglip,
    .model_types = "siglip(_text_model|_vision_model)?",
    .classes = "Siglip((Text|Vision)?Model|ForImageClassification)",
};
