#include "graph/resnet.h"

typedef struct {
    uint64_t stem_kernel;
    const char *wrong_stem;
    bool halves_at_stem;
    bool pads_shortcuts;
} family;

static size_t normalized(pfmt_builder *builder, size_t input, const char *convolution,
                         const char *norm, uint64_t stride)
{
    return pfmt_build_batch_norm(builder,
                                 pfmt_build_convolution(builder, input, convolution, stride), norm);
}

static size_t activated(pfmt_builder *builder, size_t input, const char *convolution,
                        const char *norm, uint64_t stride)
{
    return pfmt_build_relu(builder, normalized(builder, input, convolution, norm, stride));
}

static size_t branch(pfmt_builder *builder, size_t input, uint64_t stride)
{
    if (!pfmt_builder_peek(builder, "conv3"))
        return normalized(builder, activated(builder, input, "conv1", "bn1", stride), "conv2",
                          "bn2", 1);
    const size_t narrowed = activated(builder, input, "conv1", "bn1", 1);
    return normalized(builder, activated(builder, narrowed, "conv2", "bn2", stride), "conv3", "bn3",
                      1);
}

static size_t shortcut(pfmt_builder *builder, const family *kind, size_t input, uint64_t outputs,
                       uint64_t stride)
{
    if (pfmt_builder_peek(builder, "downsample.0"))
        return normalized(builder, input, "downsample.0", "downsample.1", stride);
    if (pfmt_builder_peek(builder, "shortcut.0"))
        return normalized(builder, input, "shortcut.0", "shortcut.1", stride);
    const uint64_t inputs = pfmt_builder_channels(builder, input);
    const size_t sampled = stride > 1 ? pfmt_build_max_pool(builder, input, 1, stride) : input;
    if (kind->pads_shortcuts && outputs > inputs)
        return pfmt_build_pad_channels(builder, sampled, (outputs - inputs) / 2);
    return sampled;
}

static bool enter_block(pfmt_builder *builder, unsigned stage, unsigned block)
{
    pfmt_builder_enter(builder, "layer%u.%u", stage, block);
    return pfmt_builder_peek(builder, "conv1") != NULL;
}

static void describe(pfmt_builder *builder, const family *kind)
{
    pfmt_builder_find_prefix(builder, "conv1.weight");
    const pfmt_tensor *stem = pfmt_builder_peek(builder, "conv1");
    pfmt_builder_require(builder, !stem || stem->shape[2] == kind->stem_kernel, kind->wrong_stem);
    size_t value = pfmt_build_input(builder, stem ? stem->shape[1] : 0);
    value = activated(builder, value, "conv1", "bn1", kind->halves_at_stem ? 2 : 1);
    if (kind->halves_at_stem)
        value = pfmt_build_max_pool(builder, value, 3, 2);

    pfmt_builder_require(builder, enter_block(builder, 1, 0), "it has no block \"layer1.0\"");
    for (unsigned stage = 1; enter_block(builder, stage, 0); stage++) {
        for (unsigned block = 0; enter_block(builder, stage, block); block++) {
            const uint64_t stride = stage > 1 && block == 0 ? 2 : 1;
            const size_t residual = branch(builder, value, stride);
            const size_t skipped =
                shortcut(builder, kind, value, pfmt_builder_channels(builder, residual), stride);
            value = pfmt_build_relu(builder, pfmt_build_add(builder, residual, skipped));
        }
    }

    /* Without a classifier, the pooled features are the output. */
    pfmt_builder_enter(builder, "%s", "");
    value = pfmt_build_global_average(builder, value);
    const char *classifier = pfmt_builder_peek(builder, "linear") ? "linear" : "fc";
    if (pfmt_builder_peek(builder, classifier))
        pfmt_build_linear(builder, value, classifier);
}

void pfmt_describe_cifar_resnet(pfmt_builder *builder)
{
    describe(builder, &(family){3, "its first convolution is not 3x3", .pads_shortcuts = true});
}

void pfmt_describe_resnet(pfmt_builder *builder)
{
    describe(builder, &(family){7, "its first convolution is not 7x7", .halves_at_stem = true});
}
