/*
 * MobileNet (Howard et al., 2017) in its versions 1 to 4, and EfficientNet (Tan and Le, 2019),
 * under the names of timm and transformers. All are chains of convolutions, each with a BatchNorm.
 */
#include "model/arch/families.h"
#include "model/arch/pointwise.h"

#include <stdio.h>

typedef enum {
    ACTIVATED, /* an activation may follow the norm */
    LINEAR,    /* none follows */
    GATE,      /* squeeze and excitation, whose two layers take the place of the others */
} unit_kind;

/* As in transformer.h, a unit is optional if its first name ends in "|". */
typedef struct {
    const char *convolution, *norm;
    unit_kind kind;
} unit;

#define MAX_UNITS 5
#define TIMM_GATE                                 \
    {                                             \
        "se.conv_reduce|", "se.conv_expand", GATE \
    }
#define UNIT(name, kind)                                 \
    {                                                    \
        name ".convolution", name ".normalization", kind \
    }

/* The first kind of block whose required units all exist is taken. */
static const unit blocks[][MAX_UNITS] = {
    /* timm */
    {{"conv_pw", "bn1"}, {"conv_dw", "bn2"}, TIMM_GATE, {"conv_pwl", "bn3", LINEAR}},
    {{"conv_exp", "bn1"}, TIMM_GATE, {"conv_pwl", "bn2", LINEAR}},
    {{"conv_dw", "bn1"}, TIMM_GATE, {"conv_pw", "bn2"}},
    {{"dw_start.conv|", "dw_start.bn"},
     {"pw_exp.conv", "pw_exp.bn"},
     {"dw_mid.conv|", "dw_mid.bn"},
     TIMM_GATE,
     {"pw_proj.conv", "pw_proj.bn", LINEAR}},
    {{"conv", "bn1"}},

    /* transformers */
    {UNIT("expand_1x1", ACTIVATED), UNIT("conv_3x3", ACTIVATED), UNIT("reduce_1x1", LINEAR)},
    {{"expansion.expand_conv|", "expansion.expand_bn"},
     {"depthwise_conv.depthwise_conv", "depthwise_conv.depthwise_norm"},
     {"squeeze_excite.reduce", "squeeze_excite.expand", GATE},
     {"projection.project_conv", "projection.project_bn", LINEAR}},
    {{"convolution", "normalization"}},
};

static const unit stem[MAX_UNITS] = {
    {"embeddings.convolution|conv_stem.convolution|conv_stem.first_conv.convolution|conv_stem|",
     "embeddings.batchnorm|conv_stem.normalization|conv_stem.first_conv.normalization|bn1"},
    {"conv_stem.expand_1x1.convolution|", "conv_stem.expand_1x1.normalization"},
    {"conv_stem.conv_3x3.convolution|", "conv_stem.conv_3x3.normalization"},
    {"conv_stem.reduce_1x1.convolution|", "conv_stem.reduce_1x1.normalization"},
};

static const unit top[MAX_UNITS] = {
    {"encoder.top_conv|conv_1x1.convolution|conv_head|",
     "encoder.top_bn|conv_1x1.normalization|norm_head|bn2|"},
};

static size_t build_unit(pfmt_builder *builder, size_t input, const unit *names)
{
    size_t value = pfmt_build_mixing(builder, input, names->convolution);
    if (names->kind == GATE) {
        value = pfmt_build_mixing(builder, pfmt_build_any_activation(builder, value), names->norm);
        return pfmt_build(builder, "Mul", NULL, input, pfmt_build_any_activation(builder, value));
    }
    if (!pfmt_builder_omits(builder, names->norm))
        value = pfmt_build_batch_norm(builder, value, names->norm);
    return names->kind == LINEAR ? value : pfmt_build_any_activation(builder, value);
}

typedef struct {
    size_t output;
    size_t expansion; /* the input of the last unit */
} block_values;

static block_values build_units(pfmt_builder *builder, size_t input, const unit *units)
{
    block_values values = {input, input};
    for (const unit *names = units; names < units + MAX_UNITS; names++)
        if (!pfmt_builder_omits(builder, names->convolution))
            values = (block_values){build_unit(builder, values.output, names), values.output};
    return values;
}

static bool have_same_width(const pfmt_builder *builder, size_t left, size_t right)
{
    return pfmt_builder_length(builder, left, -1) == pfmt_builder_length(builder, right, -1);
}

/*
 * No tensor shows whether a block has a shortcut. Assuming one wherever the widths allow it only
 * gives two sets of channels the same order.
 */
static size_t assume_shortcut(pfmt_builder *builder, size_t input, size_t output)
{
    return have_same_width(builder, input, output) ? pfmt_build_add(builder, input, output)
                                                   : output;
}

static size_t build_shown_block(pfmt_builder *builder, size_t input, const unit *units)
{
    return pfmt_build_shown(
        builder, assume_shortcut(builder, input, build_units(builder, input, units).output));
}

static const unit *find_block(pfmt_builder *builder)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(blocks); index++) {
        bool fits = true;
        for (const unit *names = blocks[index]; names < blocks[index] + MAX_UNITS; names++)
            fits &= pfmt_builder_omits(builder, names->convolution) ||
                    pfmt_builder_has(builder, names->convolution);
        if (fits)
            return blocks[index];
    }
    return NULL;
}

static const unit *enter_block(pfmt_builder *builder, const char *start, unsigned number)
{
    pfmt_builder_enter(builder, "%s%u.", start, number);
    return find_block(builder);
}

/* Adds transformers' blocks, each of which gives a hidden state. Returns false if there are none.
 */
static bool build_layers(size_t *value, pfmt_builder *builder, const char *start)
{
    unsigned number = 0;
    for (const unit *units; (units = enter_block(builder, start, number)); number++)
        *value = build_shown_block(builder, *value, units);
    return number > 0;
}

/*
 * Adds one of timm's stages, or returns false. As a feature, timm gives the last block's output or
 * its expansion.
 *
 * In MobileNet 1 that expansion has the order of the block before, so the assumed shortcuts would
 * leave nothing to move. It has none, and the last two blocks are kept apart from the others.
 */
static bool build_stage(size_t *value, pfmt_builder *builder, unsigned stage,
                        const pfmt_settings *settings)
{
    const bool splits =
        !settings->moves_hidden &&
        pfmt_matches(pfmt_json_text(settings->config, "architecture"), "mobilenetv1_.*");
    char start[32];
    unsigned count = 0;
    snprintf(start, sizeof start, "blocks.%u.", stage);
    while (enter_block(builder, start, count))
        count++;
    for (unsigned number = 0; number < count; number++) {
        const unit *units = enter_block(builder, start, number);
        if (!units)
            break;
        const block_values block = build_units(builder, *value, units);
        if (splits && number + 2 == count && have_same_width(builder, *value, block.output)) {
            /* An output is no group, so the groups keep the numbers that they have in the full
             * form. */
            pfmt_build_output(builder, block.output);
            *value = block.output;
        } else {
            *value = assume_shortcut(builder, *value, block.output);
        }
        if (number + 1 == count) {
            pfmt_build_shown(builder, *value);
            pfmt_build_shown(builder, block.expansion);
        }
    }
    return count > 0;
}

static void describe(pfmt_builder *builder, const pfmt_settings *settings)
{
    const bool is_timm = pfmt_builder_find_prefix(builder, "conv_stem.weight");
    pfmt_builder_find_prefix(builder, "conv_stem.convolution.weight");
    pfmt_builder_find_prefix(builder, "conv_stem.conv_3x3.convolution.weight");
    pfmt_builder_find_prefix(builder, "embeddings.convolution.weight");
    size_t value = build_shown_block(builder, pfmt_build_positions(builder), stem);
    unsigned stages = 0;
    while (build_stage(&value, builder, stages, settings))
        stages++;
    pfmt_builder_require(builder,
                         stages > 0 || build_layers(&value, builder, "layer.") ||
                             build_layers(&value, builder, "encoder.blocks."),
                         "it has no block");
    pfmt_builder_enter(builder, "%s", "");
    value = build_shown_block(builder, value, top);
    if (!is_timm)
        pfmt_builder_pop_prefix(builder);
    pfmt_build_features(builder, value, pfmt_build_heads(builder, value, "classifier"), settings);
}

#define LOOKALIKES "variants that shuffle their channels, or cut them into groups"

const pfmt_family pfmt_mobilenet_family = {
    "mobilenet",
    describe,
    .model_types = "mobilenet_v1|mobilenet_v2",
    .classes = "MobileNetV[12](Model|ForImageClassification)",
    .timm_names = "(tf_)?mobilenetv(1|2|3|3_small|3_large)(_minimal)?_([0-9]+[dh]?|rw)|"
                  "mobilenetv4_conv_(aa_|blur_)?(small|medium|large)(_[0-9]+)?",
    .lookalikes = LOOKALIKES,
};

const pfmt_family pfmt_efficientnet_family = {
    "efficientnet",
    describe,
    .model_types = "efficientnet",
    .classes = "EfficientNet(Model|ForImageClassification)",
    .timm_names = "(tf_)?efficientnet(_(b[0-8]|l2|e[sml]|lite[0-4])|v2_(rw_)?([tsml]|xl|b[0-3]))",
    .lookalikes = LOOKALIKES,
};
