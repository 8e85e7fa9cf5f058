/* The vision transformer of Dosovitskiy et al. (2020), and DeiT with its distillation token. */
#include "graph/families.h"

typedef struct {
    const char *patches;
    const char *tokens[2]; /* class, and distillation */
    const char *positions;
    const char *block; /* before its number */
    const char *norms[2];
    const char *fused; /* a weight and a bias are this, and then "weight" or "bias" */
    const char *separate[3];
    const char *attended;
    const char *hidden[2];
    const char *last_norm;
} naming;

static const naming namings[] = {
    {
        /* timm, and the first DeiT code */
        "patch_embed.proj",
        {"cls_token", "dist_token"},
        "pos_embed",
        "blocks.",
        {"norm1", "norm2"},
        .fused = "attn.qkv.",
        .attended = "attn.proj",
        {"mlp.fc1", "mlp.fc2"},
        "norm",
    },
    {
        /* torchvision */
        "conv_proj",
        {"class_token"},
        "encoder.pos_embedding",
        "encoder.layers.encoder_layer_",
        {"ln_1", "ln_2"},
        .fused = "self_attention.in_proj_",
        .attended = "self_attention.out_proj",
        {"mlp.0", "mlp.3"},
        "encoder.ln",
    },
    {
        /* transformers */
        "embeddings.patch_embeddings.projection",
        {"embeddings.cls_token", "embeddings.distillation_token"},
        "embeddings.position_embeddings",
        "encoder.layer.",
        {"layernorm_before", "layernorm_after"},
        .separate = {"attention.attention.query", "attention.attention.key",
                     "attention.attention.value"},
        "attention.output.dense",
        {"intermediate.dense", "output.dense"},
        "layernorm",
    },
};

static const naming *find_naming(pfmt_builder *builder)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(namings); index++)
        if (pfmt_builder_find_prefix(builder, namings[index].positions))
            return &namings[index];
    return &namings[0];
}

/* Puts a learnt token before each image's. */
static size_t prepend(pfmt_builder *builder, size_t tokens, const char *name)
{
    const size_t token = name ? pfmt_builder_take_if_there(builder, name, "", 3) : PFMT_NONE;
    if (token == PFMT_NONE)
        return tokens;
    const size_t batch =
        pfmt_build(builder, "Shape", pfmt_builder_attributes(builder, "{s:i}", "end", 1), tokens);
    const size_t ones = pfmt_build_integers(builder, PFMT_LIST(int64_t, 1, 1));
    const size_t shape = pfmt_build(
        builder, "Concat", pfmt_builder_attributes(builder, "{s:i}", "axis", 0), batch, ones);
    const size_t repeated = pfmt_build(builder, "Expand", NULL, token, shape);
    return pfmt_build(builder, "Concat", pfmt_builder_attributes(builder, "{s:i}", "axis", 1),
                      repeated, tokens);
}

static size_t embed(pfmt_builder *builder, const naming *names)
{
    size_t value =
        pfmt_build_patches(builder, pfmt_build_image(builder, names->patches), names->patches);
    const size_t shape = pfmt_build_integers(builder, PFMT_LIST(int64_t, 0, 0, -1));
    value = pfmt_build(builder, "Reshape", NULL, value, shape);
    value = pfmt_build(builder, "Transpose",
                       pfmt_builder_attributes(builder, "{s:[iii]}", "perm", 0, 2, 1), value);
    value = prepend(builder, prepend(builder, value, names->tokens[1]), names->tokens[0]);
    return pfmt_build_add(builder, value, pfmt_builder_take(builder, names->positions, "", 3));
}

static size_t attend(pfmt_builder *builder, size_t input, const naming *names,
                     const pfmt_settings *settings)
{
    if (names->fused) {
        const size_t weight = pfmt_builder_take(builder, names->fused, "weight", 2);
        const size_t bias = pfmt_builder_take_if_there(builder, names->fused, "bias", 1);
        return pfmt_build_fused_attention(builder, pfmt_build_affine(builder, input, weight, bias),
                                          settings);
    }
    size_t projected[3];
    for (size_t index = 0; index < PFMT_COUNT_OF(projected); index++)
        projected[index] = pfmt_build_linear(builder, input, names->separate[index]);
    return pfmt_build_attention(builder, projected, settings, false);
}

/* Adds a branch to the stream, through a LayerScale if there is one. */
static size_t rejoin(pfmt_builder *builder, size_t stream, size_t branch, const char *layer_scale)
{
    const size_t scale = pfmt_builder_take_if_there(builder, layer_scale, ".gamma", 1);
    if (scale != PFMT_NONE)
        branch = pfmt_build(builder, "Mul", NULL, branch, scale);
    return pfmt_build_add(builder, stream, branch);
}

static size_t block(pfmt_builder *builder, size_t stream, const naming *names,
                    const pfmt_settings *settings)
{
    size_t value = pfmt_build_layer_norm(builder, stream, names->norms[0]);
    value = pfmt_build_linear(builder, attend(builder, value, names, settings), names->attended);
    stream = rejoin(builder, stream, value, "ls1");

    /* The files that torchvision publishes have older names than its code. */
    value = pfmt_build_layer_norm(builder, stream, names->norms[1]);
    value = pfmt_build_linear(builder, value,
                              pfmt_builder_either(builder, "mlp.linear_1", names->hidden[0]));
    value = pfmt_build_activation(builder, value, settings, "gelu");
    value = pfmt_build_linear(builder, value,
                              pfmt_builder_either(builder, "mlp.linear_2", names->hidden[1]));
    return rejoin(builder, stream, value, "ls2");
}

static bool classify(pfmt_builder *builder, size_t tokens, const naming *names)
{
    size_t first = pfmt_build_token(builder, tokens, 0);
    const size_t second = pfmt_build_token(builder, tokens, 1);
    pfmt_build_heads(builder, first, "pooler.dense");
    if (pfmt_builder_has(builder, "heads.pre_logits"))
        first = pfmt_build(builder, "Tanh", NULL,
                           pfmt_build_linear(builder, first, "heads.pre_logits"));
    if (!names->fused)
        pfmt_builder_ascend(builder);
    pfmt_build_heads(builder, second, "head_dist", "distillation_classifier");
    const bool found =
        pfmt_build_heads(builder, first, "head", "heads.head", "classifier", "cls_classifier");
    if (!found)
        pfmt_build_output(builder, first);
    return found;
}

void pfmt_describe_vit(pfmt_builder *builder, const pfmt_settings *settings)
{
    const naming *names = find_naming(builder);
    size_t value = embed(builder, names);
    for (unsigned number = 0;; number++) {
        pfmt_builder_enter(builder, "%s%u.", names->block, number);
        if (number > 0 && !pfmt_builder_has(builder, names->norms[0]))
            break;
        value = block(builder, value, names, settings);
    }
    pfmt_builder_enter(builder, "%s", "");
    value = pfmt_build_layer_norm(builder, value,
                                  pfmt_builder_either(builder, "fc_norm", names->last_norm));
    pfmt_build_features(builder, value, classify(builder, value, names), settings);
}
