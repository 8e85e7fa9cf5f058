/* ConvNeXt (Liu et al., 2022) and its second version, under the names of timm and transformers. */
#include "model/arch/families.h"
#include "model/arch/pointwise.h"

/* A LayerNorm and an RMSNorm differ only in their bias, which is optional. */
static size_t normalize(pfmt_builder *builder, size_t input, const char *layer)
{
    return pfmt_builder_omits(builder, layer) ? input
                                              : pfmt_build_layer_norm(builder, input, layer, 0);
}

/* The second version's response norm treats all channels alike, apart from its two vectors. */
static size_t block(pfmt_builder *builder, size_t stream)
{
    size_t value = pfmt_build_mixing(builder, stream, "dwconv|conv_dw");
    value =
        pfmt_build_mixing(builder, normalize(builder, value, "layernorm|norm"), "pwconv1|mlp.fc1");
    value = pfmt_build_per_channel(builder, value, "Add", "grn|mlp.grn", ".weight");
    value = pfmt_build_per_channel(builder, value, "Add", "grn|mlp.grn", ".bias");
    value =
        pfmt_build_mixing(builder, pfmt_build_any_activation(builder, value), "pwconv2|mlp.fc2");
    value = pfmt_build_per_channel(builder, value, "Mul", "layer_scale_parameter|gamma", "");
    return pfmt_build_any_activation(builder, pfmt_build_add(builder, stream, value));
}

/* Some of timm's stems have a second convolution, with or without an activation before it. */
static size_t stem(pfmt_builder *builder)
{
    const char *second = "stem.1|stem.2";
    size_t value = pfmt_build_mixing(builder, pfmt_build_positions(builder),
                                     "embeddings.patch_embeddings|stem.0");
    const pfmt_tensor *weight = pfmt_builder_peek(builder, second, ".weight");
    if (weight && weight->rank > 1)
        value = pfmt_build_mixing(builder, pfmt_build_any_activation(builder, value), second);
    return normalize(builder, value, "embeddings.layernorm|stem.3|stem.2|stem.1");
}

static bool enter_block(pfmt_builder *builder, bool is_timm, unsigned stage, unsigned number)
{
    pfmt_builder_enter(builder, "%sstages.%u.%s.%u.", is_timm ? "" : "encoder.", stage,
                       is_timm ? "blocks" : "layers", number);
    return pfmt_builder_has(builder, "dwconv|conv_dw");
}

static void describe(pfmt_builder *builder, const pfmt_settings *settings)
{
    const bool is_timm = pfmt_builder_find_prefix(builder, "stem.0.weight");
    pfmt_builder_find_prefix(builder, "embeddings.patch_embeddings.weight");
    size_t value = pfmt_build_shown(builder, stem(builder));
    pfmt_builder_require(builder, enter_block(builder, is_timm, 0, 0), "it has no block");
    for (unsigned stage = 0; enter_block(builder, is_timm, stage, 0); stage++) {
        pfmt_builder_enter(builder, "%sstages.%u.", is_timm ? "" : "encoder.", stage);
        value = normalize(builder, value, "downsampling_layer.0|downsample.0|");
        if (pfmt_builder_has(builder, "downsampling_layer.1|downsample.1"))
            value = pfmt_build_mixing(builder, value, "downsampling_layer.1|downsample.1");
        for (unsigned number = 0; enter_block(builder, is_timm, stage, number); number++)
            value = block(builder, value);
        pfmt_build_shown(builder, value);
    }
    pfmt_builder_enter(builder, "%s", "");
    value = normalize(builder, value, "layernorm|norm_pre|head.norm");
    if (pfmt_builder_has(builder, "head.pre_logits.fc"))
        value = pfmt_build_any_activation(builder,
                                          pfmt_build_linear(builder, value, "head.pre_logits.fc"));
    if (!is_timm)
        pfmt_builder_pop_prefix(builder);
    pfmt_build_features(builder, value, pfmt_build_heads(builder, value, "classifier|head.fc"),
                        settings);
}

const pfmt_family pfmt_convnext_family = {
    "convnext",
    describe,
    .model_types = "convnext|convnextv2",
    .classes = "ConvNext(V2)?(Model|ForImageClassification)",
    .timm_names = "convnext(v2)?_(zepto|atto|femto|pico|nano|tiny|small|base|x*large|huge)"
                  "(_rms)?(_ols|_hnf|_mlp)?",
    .lookalikes = "variants whose norms work on groups of channels",
};
