#include "model/arch/layers.h"

static const struct {
    const char *name;
    const char *op;
    const char *approximation;
} activations[] = {
    {"relu", "Relu"},
    {"leaky_relu", "LeakyRelu"},
    {"gelu", "Gelu"},
    {"gelu_python", "Gelu"},
    {"gelu_new", "Gelu", "tanh"},
    {"gelu_fast", "Gelu", "tanh"},
    {"gelu_accurate", "Gelu", "tanh"},
    {"gelu_pytorch_tanh", "Gelu", "tanh"},
    {"silu", "Swish"},
    {"swish", "Swish"},
    {"mish", "Mish"},
    {"sigmoid", "Sigmoid"},
    {"tanh", "Tanh"},
};

bool pfmt_builder_has(pfmt_builder *builder, const char *layer)
{
    return pfmt_builder_peek(builder, layer, ".weight") != NULL;
}

bool pfmt_builder_omits(pfmt_builder *builder, const char *layer)
{
    return !layer || (layer[strlen(layer) - 1] == '|' && !pfmt_builder_has(builder, layer));
}

size_t pfmt_build_image(pfmt_builder *builder, const char *first_layer, int64_t side)
{
    const pfmt_tensor *weight = pfmt_builder_peek(builder, first_layer, ".weight");
    const int64_t colours = weight && weight->rank > 1 ? (int64_t)weight->shape[1] : 0;
    return pfmt_build_input(builder, PFMT_LIST(int64_t, 0, colours, side, side));
}

static size_t convolve(pfmt_builder *builder, size_t input, const char *layer, json_int_t stride,
                       bool pads)
{
    const size_t weight = pfmt_builder_take(builder, layer, ".weight", 4);
    const json_int_t height = pfmt_builder_length(builder, weight, 2);
    const json_int_t width = pfmt_builder_length(builder, weight, 3);
    const json_int_t vertical_pad = pads ? height / 2 : 0, horizontal_pad = pads ? width / 2 : 0;
    const json_int_t group_size = pfmt_builder_length(builder, weight, 1);
    json_t *attributes = pfmt_builder_attributes(
        builder, "{s:I, s:[II], s:[IIII]}", "group",
        group_size ? pfmt_builder_length(builder, input, 1) / group_size : 0, "strides",
        stride ? stride : height, stride ? stride : width, "pads", vertical_pad, horizontal_pad,
        vertical_pad, horizontal_pad);
    const size_t bias = pfmt_builder_take_optional(builder, layer, ".bias", 1);
    return pfmt_build(builder, "Conv", attributes, input, weight, bias);
}

size_t pfmt_build_convolution(pfmt_builder *builder, size_t input, const char *layer,
                              int64_t stride)
{
    return convolve(builder, input, layer, stride, true);
}

size_t pfmt_build_patches(pfmt_builder *builder, size_t input, const char *layer, int64_t stride)
{
    return convolve(builder, input, layer, stride, false);
}

size_t pfmt_build_affine(pfmt_builder *builder, size_t input, size_t weight, size_t bias)
{
    return pfmt_build(builder, "pfmt.Linear", NULL, input, weight, bias);
}

size_t pfmt_build_linear(pfmt_builder *builder, size_t input, const char *layer)
{
    const size_t weight = pfmt_builder_take(builder, layer, ".weight", 2);
    return pfmt_build_affine(builder, input, weight,
                             pfmt_builder_take_optional(builder, layer, ".bias", 1));
}

size_t pfmt_build_batch_norm(pfmt_builder *builder, size_t input, const char *layer)
{
    static const char *const roles[] = {".weight", ".bias", ".running_mean", ".running_var"};
    size_t inputs[1 + PFMT_COUNT_OF(roles)] = {input};
    for (size_t role = 0; role < PFMT_COUNT_OF(roles); role++)
        inputs[1 + role] = pfmt_builder_take(builder, layer, roles[role], 1);
    pfmt_builder_ignore(builder, layer, ".num_batches_tracked");
    return pfmt_build_node(builder, "BatchNormalization", NULL, 1, PFMT_COUNT_OF(inputs), inputs);
}

size_t pfmt_build_layer_norm(pfmt_builder *builder, size_t input, const char *layer, double epsilon)
{
    /* Models that came from TensorFlow keep its names. */
    const bool has_tf_names = pfmt_builder_peek(builder, layer, ".gamma") != NULL;
    const size_t scale = pfmt_builder_take(builder, layer, has_tf_names ? ".gamma" : ".weight", 1);
    const size_t bias =
        pfmt_builder_take_optional(builder, layer, has_tf_names ? ".beta" : ".bias", 1);
    return pfmt_build(builder, "LayerNormalization",
                      pfmt_builder_attributes(builder, "{s:f}", "epsilon", epsilon), input, scale,
                      bias);
}

size_t pfmt_build_activation(pfmt_builder *builder, size_t input, const pfmt_settings *settings,
                             const char *fallback)
{
    const char *name = settings->activation ? settings->activation : fallback;
    for (size_t index = 0; index < PFMT_COUNT_OF(activations); index++)
        if (strcmp(activations[index].name, name) == 0)
            return pfmt_build(builder, activations[index].op,
                              pfmt_builder_attributes(builder, "{s:s*}", "approximate",
                                                      activations[index].approximation),
                              input);
    pfmt_builder_require(builder, false, "the activation \"%.200s\" is not known", name);
    return PFMT_NONE;
}

size_t pfmt_build_any_activation(pfmt_builder *builder, size_t input)
{
    return pfmt_build(builder, "Tanh", NULL, input);
}

size_t pfmt_build_max_pool(pfmt_builder *builder, size_t input, int64_t kernel, int64_t stride,
                           int64_t padding)
{
    const json_int_t side = kernel, step = stride, pad = padding;
    return pfmt_build(builder, "MaxPool",
                      pfmt_builder_attributes(builder, "{s:[II], s:[II], s:[IIII]}", "kernel_shape",
                                              side, side, "strides", step, step, "pads", pad, pad,
                                              pad, pad),
                      input);
}

size_t pfmt_build_add(pfmt_builder *builder, size_t left, size_t right)
{
    return pfmt_build(builder, "Add", NULL, left, right);
}

size_t pfmt_build_global_pool(pfmt_builder *builder, size_t input, const pfmt_settings *settings)
{
    if (settings->pooling && strcmp(settings->pooling, "avg") != 0)
        pfmt_builder_set_caveat(builder, "it pools its features in an unusual way");
    return pfmt_build(builder, "Flatten", NULL,
                      pfmt_build(builder, "GlobalAveragePool", NULL, input));
}

size_t pfmt_build_token(pfmt_builder *builder, size_t input, int64_t place)
{
    const size_t indices = pfmt_build_integers(builder, 1, &place);
    const size_t picked = pfmt_build(
        builder, "Gather", pfmt_builder_attributes(builder, "{s:i}", "axis", 1), input, indices);
    return pfmt_build(builder, "Flatten", NULL, picked);
}

size_t pfmt_build_embedding(pfmt_builder *builder, size_t table)
{
    const size_t indices = pfmt_build_input(builder, PFMT_LIST(int64_t, 0, 0));
    return pfmt_build_shown(builder, pfmt_build(builder, "Gather", NULL, table, indices));
}

size_t pfmt_build_fixed_stream(pfmt_builder *builder)
{
    return pfmt_build_input(builder, PFMT_LIST(int64_t, 0, 0, 0));
}

size_t pfmt_build_attention(pfmt_builder *builder, const size_t query_key_value[3], size_t bias,
                            uint64_t heads, bool is_rotary)
{
    const size_t inputs[] = {query_key_value[0], query_key_value[1], query_key_value[2], bias};
    if (heads == 0)
        pfmt_builder_miss_heads(builder);
    for (size_t index = 0; index < 3; index++)
        pfmt_build_shown(builder, query_key_value[index]);
    json_t *attributes = pfmt_builder_attributes(builder, "{s:I, s:i}", "heads", (json_int_t)heads,
                                                 "rotary", is_rotary);
    return pfmt_build_node(builder, "pfmt.Attention", attributes, 1, bias == PFMT_NONE ? 3 : 4,
                           inputs);
}

size_t pfmt_build_fused_attention(pfmt_builder *builder, size_t input,
                                  const pfmt_settings *settings)
{
    const size_t first = pfmt_build_node(
        builder, "Split", pfmt_builder_attributes(builder, "{s:i}", "axis", -1), 3, 1, &input);
    return pfmt_build_attention(builder, (size_t[]){first, first + 1, first + 2}, PFMT_NONE,
                                settings->heads, false);
}

bool pfmt_build_any_heads(pfmt_builder *builder, size_t features, size_t count,
                          const char *const *layers)
{
    bool found = false;
    for (size_t index = 0; index < count; index++) {
        if (pfmt_builder_has(builder, layers[index])) {
            pfmt_build_output(builder, pfmt_build_linear(builder, features, layers[index]));
            found = true;
        }
    }
    return found;
}

void pfmt_build_lm_bias(pfmt_builder *builder, const char *layer)
{
    if (pfmt_builder_peek(builder, layer, ".bias"))
        pfmt_build_output(builder, pfmt_builder_take(builder, layer, ".bias", 1));
}

/* A loader that ties the layer to the table may use either, so both must fit the same features. */
void pfmt_build_lm_head(pfmt_builder *builder, size_t features, const char *layer, size_t table,
                        const pfmt_settings *settings)
{
    if (!pfmt_build_heads(builder, features, layer) ||
        !json_is_false(json_object_get(settings->config, "tie_word_embeddings")))
        pfmt_build_output(builder, pfmt_build_affine(builder, features, table, PFMT_NONE));
    pfmt_build_lm_bias(builder, layer);
}

void pfmt_build_features(pfmt_builder *builder, size_t features, bool found_head,
                         const pfmt_settings *settings)
{
    pfmt_build_shown(builder, features);
    if (!found_head)
        pfmt_builder_set_caveat(builder, "it has no classifier");
    if (!found_head || settings->outputs_features)
        pfmt_build_output(builder, features);
}

void pfmt_build_decoder_heads(pfmt_builder *builder, size_t features, size_t table,
                              const pfmt_settings *settings)
{
    pfmt_builder_pop_prefix(builder);
    const bool classifies =
        pfmt_build_heads(builder, features, "score", "classifier", "qa_outputs");
    const char *lm_head = "embed_out|proj_out|lm_head";
    const bool found = classifies || settings->has_head || pfmt_builder_has(builder, lm_head);
    if (!classifies || pfmt_builder_has(builder, lm_head))
        pfmt_build_lm_head(builder, features, lm_head, table, settings);
    pfmt_build_features(builder, features, found, settings);
}
