/* The vision transformer of Dosovitskiy et al. (2020), and DeiT with its distillation token. */
#include "model/arch/families.h"

#include <math.h>

typedef struct {
    const char *patches;
    const char *tokens[2]; /* The class token and the distillation token. */
    const char *positions;
    const char *block; /* The name of a block, up to its number. */
    const char *norms[2];
    const char *fused; /* The name of the fused QKV layer, up to "weight" or "bias". */
    const char *separate[3];
    const char *attention_output;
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
        .attention_output = "attn.proj",
        {"mlp.fc1", "mlp.fc2"},
        "norm",
    },
    {
        /* torchvision, whose published files have older names than its code */
        "conv_proj",
        {"class_token"},
        "encoder.pos_embedding",
        "encoder.layers.encoder_layer_",
        {"ln_1", "ln_2"},
        .fused = "self_attention.in_proj_",
        .attention_output = "self_attention.out_proj",
        {"mlp.linear_1|mlp.0", "mlp.linear_2|mlp.3"},
        "encoder.ln",
    },
    {
        /* transformers, in its files */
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
    {
        /* transformers 5, in a model's state_dict() */
        "embeddings.patch_embeddings.projection",
        {"embeddings.cls_token", "embeddings.distillation_token"},
        "embeddings.position_embeddings",
        "layers.",
        {"layernorm_before", "layernorm_after"},
        .separate = {"attention.q_proj", "attention.k_proj", "attention.v_proj"},
        "attention.o_proj",
        {"mlp.fc1", "mlp.fc2"},
        "layernorm",
    },
};

static const naming *find_naming(pfmt_builder *builder)
{
    const naming *found = namings;
    for (const naming *names = namings; names < namings + PFMT_COUNT_OF(namings); names++) {
        if (!pfmt_builder_find_prefix(builder, names->positions))
            continue;
        found = names;
        pfmt_builder_enter(builder, "%s0.", names->block);
        const bool has_block = pfmt_builder_has(builder, names->norms[0]);
        pfmt_builder_enter(builder, "%s", "");
        if (has_block)
            break;
    }
    return found;
}

/* Prepends the named learnt token, if the model has it, to the tokens of each image. */
static size_t prepend(pfmt_builder *builder, size_t tokens, const char *name)
{
    const size_t token = name ? pfmt_builder_take_optional(builder, name, "", 3) : PFMT_NONE;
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

static int64_t exact_sqrt(int64_t number)
{
    const int64_t root = number > 0 ? lround(sqrt((double)number)) : 0;
    return root * root == number ? root : 0;
}

/*
 * The number of position embeddings gives the side of the square image, and tells whether the
 * learnt tokens have position embeddings too.
 */
static size_t embed(pfmt_builder *builder, const naming *names)
{
    const pfmt_tensor *patch = pfmt_builder_peek(builder, names->patches, ".weight");
    const int64_t learnt =
        names->tokens[1] && pfmt_builder_peek(builder, names->tokens[1], "") ? 2 : 1;
    const size_t positions = pfmt_builder_take(builder, names->positions, "", 3);
    const int64_t count = pfmt_builder_length(builder, positions, 1),
                  patch_only_side = exact_sqrt(count);
    const int64_t side = patch_only_side ? patch_only_side : exact_sqrt(count - learnt);
    size_t value =
        pfmt_build_image(builder, names->patches, patch ? side * (int64_t)patch->shape[2] : 0);
    value = pfmt_build_patches(builder, value, names->patches, 0);
    const size_t shape = pfmt_build_integers(builder, PFMT_LIST(int64_t, 0, 0, -1));
    value = pfmt_build(builder, "Reshape", NULL, value, shape);
    value = pfmt_build(builder, "Transpose",
                       pfmt_builder_attributes(builder, "{s:[iii]}", "perm", 0, 2, 1), value);
    if (patch_only_side)
        value = pfmt_build_add(builder, value, positions);
    value = prepend(builder, prepend(builder, value, names->tokens[1]), names->tokens[0]);
    return patch_only_side ? value : pfmt_build_add(builder, value, positions);
}

static size_t normalize(pfmt_builder *builder, size_t input, const char *layer, const naming *names,
                        const pfmt_settings *settings)
{
    const json_t *given = json_object_get(settings->config, "layer_norm_eps");
    const double fallback = names->fused ? 1e-6 : 1e-12;
    pfmt_builder_require(builder, !json_is_string(given), "its layer_norm_eps is not a number");
    return pfmt_build_layer_norm(builder, input, layer,
                                 json_is_number(given) ? json_number_value(given) : fallback);
}

static size_t attend(pfmt_builder *builder, size_t input, const naming *names,
                     const pfmt_settings *settings)
{
    if (names->fused) {
        const size_t weight = pfmt_builder_take(builder, names->fused, "weight", 2);
        const size_t bias = pfmt_builder_take_optional(builder, names->fused, "bias", 1);
        return pfmt_build_fused_attention(builder, pfmt_build_affine(builder, input, weight, bias),
                                          settings);
    }
    size_t projected[3];
    for (size_t index = 0; index < PFMT_COUNT_OF(projected); index++)
        projected[index] = pfmt_build_linear(builder, input, names->separate[index]);
    return pfmt_build_attention(builder, projected, PFMT_NONE, settings->heads, false);
}

/* Adds a branch to the residual stream, through a LayerScale if there is one. */
static size_t add_residual(pfmt_builder *builder, size_t stream, size_t branch,
                           const char *layer_scale)
{
    const size_t scale = pfmt_builder_take_optional(builder, layer_scale, ".gamma", 1);
    if (scale != PFMT_NONE)
        branch = pfmt_build(builder, "Mul", NULL, branch, scale);
    return pfmt_build_add(builder, stream, branch);
}

static size_t block(pfmt_builder *builder, size_t stream, const naming *names,
                    const pfmt_settings *settings)
{
    size_t value = normalize(builder, stream, names->norms[0], names, settings);
    value = pfmt_build_linear(builder, attend(builder, value, names, settings),
                              names->attention_output);
    stream = add_residual(builder, stream, value, "ls1");

    value = normalize(builder, stream, names->norms[1], names, settings);
    value = pfmt_build_linear(builder, value, names->hidden[0]);
    value = pfmt_build_activation(builder, value, settings, "gelu");
    value = pfmt_build_linear(builder, value, names->hidden[1]);
    return add_residual(builder, stream, value, "ls2");
}

/*
 * timm can average the patches instead of using the class token. The last norm then comes after the
 * average.
 */
static size_t pool_tokens(pfmt_builder *builder, size_t *tokens, const naming *names,
                          const pfmt_settings *settings)
{
    const bool averages = pfmt_builder_has(builder, "fc_norm");
    if (settings->pooling && strcmp(settings->pooling, averages ? "avg" : "token") != 0)
        pfmt_builder_set_caveat(builder, "it pools its tokens in an unusual way");
    if (!averages) {
        *tokens = normalize(builder, *tokens, names->last_norm, names, settings);
        return pfmt_build_token(builder, *tokens, 0);
    }
    const size_t one = pfmt_build_integers(builder, PFMT_LIST(int64_t, 1));
    const size_t end = pfmt_build_integers(builder, PFMT_LIST(int64_t, INT64_MAX));
    size_t value = pfmt_build(builder, "Slice", NULL, *tokens, one, end, one);
    value = pfmt_build(builder, "ReduceMean", NULL, value, one);
    return normalize(builder, pfmt_build(builder, "Flatten", NULL, value), "fc_norm", names,
                     settings);
}

static void classify(pfmt_builder *builder, size_t tokens, const naming *names,
                     const pfmt_settings *settings)
{
    size_t features = pool_tokens(builder, &tokens, names, settings);
    const size_t pooled = pfmt_builder_has(builder, "pooler.dense")
                              ? pfmt_build_linear(builder, features, "pooler.dense")
                              : PFMT_NONE;
    if (pfmt_builder_has(builder, "heads.pre_logits"))
        features = pfmt_build_shown(
            builder, pfmt_build(builder, "Tanh", NULL,
                                pfmt_build_linear(builder, features, "heads.pre_logits")));
    if (!names->fused)
        pfmt_builder_pop_prefix(builder);
    const char *head = "head|heads.head|classifier|cls_classifier";
    const char *distillation_head = "head_dist|distillation_classifier";
    const bool found = pfmt_builder_has(builder, head);
    size_t result = found ? pfmt_build_linear(builder, features, head) : features;
    if (found && pfmt_builder_has(builder, distillation_head)) {
        const size_t second =
            pfmt_build_linear(builder, pfmt_build_token(builder, tokens, 1), distillation_head);
        result = pfmt_build(builder, "Mean", NULL, result, second);
    }
    pfmt_build_output(builder, result);
    if (pooled != PFMT_NONE)
        pfmt_build_output(builder, pooled);
    pfmt_build_features(builder, tokens, found, settings);
}

static void describe_vit(pfmt_builder *builder, const pfmt_settings *settings)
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
    classify(builder, value, names, settings);
}

const pfmt_family pfmt_vit_family = {
    "vit",
    describe_vit,
    .model_types = "vit|deit",
    .classes = "(ViT|DeiT)(Model|ForImageClassification(WithTeacher)?)",
    .timm_names =
        "deit|vit_[blh]_[0-9]+|"
        "(vit|deit|deit3)_(tiny|small|medium|base|large|huge)(_distilled)?_patch[0-9]+_[0-9]+",
    .lookalikes = "variants with rotary positions, or with norms after their layers",
};
