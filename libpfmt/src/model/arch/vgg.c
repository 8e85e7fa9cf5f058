/*
 * The networks of Simonyan and Zisserman (2014), with BatchNorm or without. Their layers are
 * numbered, and a gap in the numbers is a layer without weights: a ReLU, and then a pool or
 * dropout.
 */
#include "model/arch/families.h"

#include <math.h>
#include <stdio.h>

#define MAX_GAP 4

/* Finds the next layer with weights from the number `*next` on, and writes its number to `name`. */
static bool find_layer(pfmt_builder *builder, unsigned *next, char name[static 16])
{
    for (unsigned number = *next; number <= *next + MAX_GAP; number++) {
        snprintf(name, 16, "%u", number);
        if (pfmt_builder_has(builder, name)) {
            *next = number + 1;
            return true;
        }
    }
    return false;
}

static size_t optional_batch_norm(pfmt_builder *builder, size_t input, unsigned *next)
{
    char name[16];
    snprintf(name, sizeof name, "%u", *next);
    if (!pfmt_builder_peek(builder, name, ".running_mean"))
        return input;
    ++*next;
    return pfmt_build_batch_norm(builder, input, name);
}

static size_t features(pfmt_builder *builder, const pfmt_settings *settings)
{
    /* DataParallel is often put around the features alone. */
    const bool is_wrapped = pfmt_builder_find_prefix(builder, "features.module.0.weight");
    pfmt_builder_find_prefix(builder, "features.0.weight");
    pfmt_builder_enter(builder, "features.%s", is_wrapped ? "module." : "");
    size_t value = pfmt_build_image(builder, "0", 0);
    char name[16] = "0";
    for (unsigned next = 1, more = true; more;) {
        const pfmt_tensor *weight = pfmt_builder_peek(builder, name, ".weight");
        pfmt_builder_require(builder, !weight || weight->shape[2] == 3,
                             "its convolutions are not all 3x3");
        value = pfmt_build_convolution(builder, value, name, 1);
        value = optional_batch_norm(builder, value, &next);
        value = pfmt_build_activation(builder, value, settings, "relu");
        const unsigned next_if_unpooled = next + 2;
        more = find_layer(builder, &next, name);
        if (!more || next > next_if_unpooled)
            value = pfmt_build_max_pool(builder, pfmt_build_shown(builder, value), 2, 2, 0);
    }
    return value;
}

/* Pools to the square that the first linear layer expects. */
static size_t flatten_for(pfmt_builder *builder, size_t input, const char *layer)
{
    const pfmt_tensor *weight = pfmt_builder_peek(builder, layer, ".weight");
    const double channels = (double)pfmt_builder_length(builder, input, 1);
    const json_int_t side = weight ? lround(sqrt((double)weight->shape[1] / channels)) : 1;
    const size_t pooled =
        pfmt_build(builder, "pfmt.AdaptiveAveragePool",
                   pfmt_builder_attributes(builder, "{s:[II]}", "output_shape", side, side), input);
    return pfmt_build(builder, "Flatten", NULL, pooled);
}

/* timm's first two classifier layers are convolutions. */
static void timm_classifier(pfmt_builder *builder, size_t value, const pfmt_settings *settings)
{
    value = pfmt_build_activation(builder, pfmt_build_patches(builder, value, "pre_logits.fc1", 1),
                                  settings, "relu");
    value = pfmt_build_activation(builder, pfmt_build_patches(builder, value, "pre_logits.fc2", 1),
                                  settings, "relu");
    value = pfmt_build_global_pool(builder, value, settings);
    pfmt_build_features(builder, value, pfmt_build_heads(builder, value, "head.fc"), settings);
}

static void classifier(pfmt_builder *builder, size_t value, const pfmt_settings *settings)
{
    char name[16];
    unsigned next = 0;
    pfmt_builder_enter(builder, "classifier.");
    if (!find_layer(builder, &next, name)) {
        pfmt_builder_enter(builder, "%s", "");
        value = flatten_for(builder, value, "classifier");
        pfmt_build_features(builder, value, pfmt_build_heads(builder, value, "classifier"),
                            settings);
        return;
    }
    size_t last_input = flatten_for(builder, value, name);
    value = pfmt_build_linear(builder, last_input, name);
    for (value = optional_batch_norm(builder, value, &next); find_layer(builder, &next, name);
         value = optional_batch_norm(builder, value, &next)) {
        last_input = pfmt_build_activation(builder, value, settings, "relu");
        value = pfmt_build_linear(builder, last_input, name);
    }
    pfmt_build_shown(builder, last_input);
    pfmt_build_output(builder, value);
}

static void describe_vgg(pfmt_builder *builder, const pfmt_settings *settings)
{
    const size_t value = features(builder, settings);
    pfmt_builder_enter(builder, "%s", "");
    if (pfmt_builder_has(builder, "pre_logits.fc1"))
        timm_classifier(builder, value, settings);
    else
        classifier(builder, value, settings);
}

const pfmt_family pfmt_vgg_family = {
    "vgg",
    describe_vgg,
    .timm_names = "vgg[0-9]+(_bn)?",
    .lookalikes = "a network with another activation than ReLU, or other pooling",
};
