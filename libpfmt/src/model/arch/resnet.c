/* The residual networks of He et al. (2015), with basic or bottleneck blocks, grouped or not. */
#include "model/arch/families.h"

typedef struct {
    const char *convolution;
    const char *norm;
} layer;

typedef struct {
    const char *first_weight;
    layer stem;
    layer branch[3];
    layer shortcuts[2];
    bool is_transformers;
} naming;

/* torchvision, timm and most other PyTorch code use these names. */
static const naming torchvision_names = {
    "conv1.weight",
    {"conv1", "bn1"},
    {{"conv1", "bn1"}, {"conv2", "bn2"}, {"conv3", "bn3"}},
    {{"downsample.0", "downsample.1"}, {"shortcut.0", "shortcut.1"}},
};

static const naming transformers_names = {
    "embedder.embedder.convolution.weight",
    {"embedder.embedder.convolution", "embedder.embedder.normalization"},
    {{"layer.0.convolution", "layer.0.normalization"},
     {"layer.1.convolution", "layer.1.normalization"},
     {"layer.2.convolution", "layer.2.normalization"}},
    {{"shortcut.convolution", "shortcut.normalization"}},
    .is_transformers = true,
};

typedef struct {
    pfmt_builder *builder;
    const pfmt_settings *settings;
    const naming *names;
    bool is_cifar;
} network;

static size_t conv_batch_norm(const network *net, size_t input, layer names, int64_t stride)
{
    const size_t convolved = pfmt_build_convolution(net->builder, input, names.convolution, stride);
    return pfmt_build_batch_norm(net->builder, convolved, names.norm);
}

static size_t activate(const network *net, size_t input)
{
    return pfmt_build_activation(net->builder, input, net->settings, "relu");
}

static bool config_is_true(const network *net, const char *option)
{
    return json_is_true(json_object_get(net->settings->config, option));
}

/* transformers uses the config's activation between blocks, and ReLU within them. */
static size_t branch(const network *net, size_t input, int64_t stride)
{
    const layer *layers = net->names->branch;
    const size_t depth = pfmt_builder_has(net->builder, layers[2].convolution) ? 3 : 2;
    const size_t strided = depth == 3 && !config_is_true(net, "downsample_in_bottleneck");
    size_t value = input;
    for (size_t index = 0; index < depth; index++)
        value = conv_batch_norm(net, index ? pfmt_build(net->builder, "Relu", NULL, value) : value,
                                layers[index], index == strided ? stride : 1);
    return value;
}

/*
 * In a CIFAR ResNet, a shortcut without weights takes every second pixel, and pads the channels
 * equally on both sides.
 */
static size_t shortcut(const network *net, size_t input, int64_t outputs, int64_t stride)
{
    pfmt_builder *builder = net->builder;
    for (size_t index = 0; index < PFMT_COUNT_OF(net->names->shortcuts); index++) {
        const layer names = net->names->shortcuts[index];
        if (names.convolution && pfmt_builder_has(builder, names.convolution))
            return conv_batch_norm(net, input, names, stride);
    }
    const int64_t side = (outputs - pfmt_builder_length(builder, input, 1)) / 2;
    const size_t sampled = stride > 1 ? pfmt_build_max_pool(builder, input, 1, stride, 0) : input;
    if (!net->is_cifar || side <= 0)
        return sampled;
    const size_t pads =
        pfmt_build_integers(builder, PFMT_LIST(int64_t, 0, side, 0, 0, 0, side, 0, 0));
    return pfmt_build(builder, "Pad", NULL, sampled, pads);
}

static bool enter_block(const network *net, unsigned stage, unsigned block)
{
    if (net->names->is_transformers)
        pfmt_builder_enter(net->builder, "encoder.stages.%u.layers.%u.", stage, block);
    else
        pfmt_builder_enter(net->builder, "layer%u.%u.", stage + 1, block);
    return pfmt_builder_has(net->builder, net->names->branch[0].convolution);
}

static size_t stem(const network *net)
{
    pfmt_builder *builder = net->builder;
    const layer names = net->names->stem;
    const pfmt_tensor *weight = pfmt_builder_peek(builder, names.convolution, ".weight");
    const unsigned kernel = net->is_cifar ? 3 : 7;
    pfmt_builder_require(builder, !weight || weight->shape[2] == kernel,
                         "its first convolution is not %ux%u", kernel, kernel);
    const size_t image = pfmt_build_image(builder, names.convolution, 0);
    const size_t value = activate(net, conv_batch_norm(net, image, names, net->is_cifar ? 1 : 2));
    return net->is_cifar ? value : pfmt_build_max_pool(builder, value, 3, 2, 1);
}

static size_t trunk(const network *net)
{
    pfmt_builder *builder = net->builder;
    pfmt_builder_find_prefix(builder, net->names->first_weight);
    size_t value = pfmt_build_shown(builder, stem(net));
    pfmt_builder_require(builder, enter_block(net, 0, 0), "it has no residual block");
    for (unsigned stage = 0; enter_block(net, stage, 0); stage++) {
        const bool halves = stage > 0 || config_is_true(net, "downsample_in_first_stage");
        for (unsigned block = 0; enter_block(net, stage, block); block++) {
            const int64_t stride = halves && block == 0 ? 2 : 1;
            const size_t residual = branch(net, value, stride);
            const size_t skipped =
                shortcut(net, value, pfmt_builder_length(builder, residual, 1), stride);
            value = activate(net, pfmt_build_add(builder, residual, skipped));
        }
        pfmt_build_shown(builder, value);
    }
    pfmt_builder_enter(builder, "%s", "");
    return value;
}

static void describe(const network *net)
{
    pfmt_builder *builder = net->builder;
    const size_t value = pfmt_build_global_pool(builder, trunk(net), net->settings);
    if (net->names->is_transformers)
        pfmt_builder_pop_prefix(builder);
    pfmt_build_features(builder, value,
                        pfmt_build_heads(builder, value, "fc", "linear", "classifier.1"),
                        net->settings);
}

static network find_resnet(pfmt_builder *builder, const pfmt_settings *settings)
{
    const bool is_transformers = pfmt_builder_find_prefix(builder, transformers_names.first_weight);
    return (network){builder, settings, is_transformers ? &transformers_names : &torchvision_names};
}

size_t pfmt_build_resnet_trunk(pfmt_builder *builder, const pfmt_settings *settings)
{
    const network net = find_resnet(builder, settings);
    return trunk(&net);
}

static void describe_resnet(pfmt_builder *builder, const pfmt_settings *settings)
{
    const network net = find_resnet(builder, settings);
    describe(&net);
}

static void describe_cifar_resnet(pfmt_builder *builder, const pfmt_settings *settings)
{
    describe(&(network){builder, settings, &torchvision_names, .is_cifar = true});
}

const pfmt_family pfmt_resnet_family = {
    "resnet",
    describe_resnet,
    .model_types = "resnet",
    .classes = "ResNet(Model|ForImageClassification)",
    .timm_names = "resnet[0-9]+|wide_resnet[0-9]+_[0-9]+|resnext[0-9]+_[0-9]+x[0-9]+d",
    .lookalikes = "a network with another activation than ReLU, or other strides",
};

const pfmt_family pfmt_cifar_resnet_family = {
    "cifar-resnet",
    describe_cifar_resnet,
    .lookalikes = "a network with another activation than ReLU, or other shortcuts",
};
