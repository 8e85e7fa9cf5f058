/* BERT (Devlin et al., 2018), RoBERTa and DistilBERT, under the names of transformers. */
#include "model/arch/families.h"

#define EPSILON 1e-12

typedef struct {
    const char *block; /* The name of a block, up to its number. */
    const char *projections[3];
    const char *attention_output;
    const char *norms[2];
    const char *hidden[2];
} naming;

static const naming bert_names = {
    "encoder.layer.",
    {"attention.self.query", "attention.self.key", "attention.self.value"},
    "attention.output.dense",
    {"attention.output.LayerNorm", "output.LayerNorm"},
    {"intermediate.dense", "output.dense"},
};

static const naming distilbert_names = {
    "transformer.layer.",     {"attention.q_lin", "attention.k_lin", "attention.v_lin"},
    "attention.out_lin",      {"sa_layer_norm", "output_layer_norm"},
    {"ffn.lin1", "ffn.lin2"},
};

/* These are the layer names of the masked language model (MLM) head in each variant. */
static const struct {
    const char *dense;
    const char *norm;
    const char *scores;
    const char *bias;
} mlm_heads[] = {
    {"cls.predictions.transform.dense", "cls.predictions.transform.LayerNorm",
     "cls.predictions.decoder", "cls.predictions"},
    {"lm_head.dense", "lm_head.layer_norm", "lm_head.decoder", "lm_head"},
    {"vocab_transform", "vocab_layer_norm", "vocab_projector", "vocab_projector"},
};

static size_t embed(pfmt_builder *builder, size_t embeddings)
{
    static const char *const others[] = {"embeddings.position_embeddings",
                                         "embeddings.token_type_embeddings"};
    size_t value = pfmt_build_embedding(builder, embeddings);
    for (size_t index = 0; index < PFMT_COUNT_OF(others); index++) {
        const size_t table = pfmt_builder_take_optional(builder, others[index], ".weight", 2);
        if (table != PFMT_NONE)
            value = pfmt_build_add(builder, value, pfmt_build_embedding(builder, table));
    }
    pfmt_builder_ignore(builder, "embeddings", ".position_ids");
    pfmt_builder_ignore(builder, "embeddings", ".token_type_ids");
    return pfmt_build_layer_norm(builder, value, "embeddings.LayerNorm", EPSILON);
}

static size_t block(pfmt_builder *builder, size_t stream, const naming *names,
                    const pfmt_settings *settings)
{
    size_t projected[3];
    for (size_t index = 0; index < PFMT_COUNT_OF(projected); index++)
        projected[index] = pfmt_build_linear(builder, stream, names->projections[index]);
    size_t value = pfmt_build_attention(builder, projected, settings, false);
    value = pfmt_build_linear(builder, value, names->attention_output);
    stream = pfmt_build_layer_norm(builder, pfmt_build_add(builder, stream, value), names->norms[0],
                                   EPSILON);

    value = pfmt_build_linear(builder, stream, names->hidden[0]);
    value = pfmt_build_activation(builder, value, settings, "gelu");
    value = pfmt_build_linear(builder, value, names->hidden[1]);
    return pfmt_build_layer_norm(builder, pfmt_build_add(builder, stream, value), names->norms[1],
                                 EPSILON);
}

static bool build_mlm_head(pfmt_builder *builder, size_t tokens, size_t embeddings,
                           const pfmt_settings *settings)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(mlm_heads); index++) {
        if (!pfmt_builder_has(builder, mlm_heads[index].dense))
            continue;
        size_t value = pfmt_build_linear(builder, tokens, mlm_heads[index].dense);
        value = pfmt_build_activation(builder, value, settings, "gelu");
        value = pfmt_build_layer_norm(builder, value, mlm_heads[index].norm, EPSILON);
        pfmt_build_lm_head(builder, value, mlm_heads[index].scores, embeddings, settings);
        pfmt_build_lm_bias(builder, mlm_heads[index].bias);
        return true;
    }
    return false;
}

/*
 * "classifier" reads the pooled token in some model classes, and every token in others. Each
 * pooling layer is square, so an Add can give its output the channel order of the residual stream,
 * which suits both cases.
 */
static size_t pool(pfmt_builder *builder, size_t tokens, const char *layer)
{
    if (!pfmt_builder_has(builder, layer))
        return tokens;
    const size_t pooled =
        pfmt_build(builder, "Tanh", NULL, pfmt_build_linear(builder, tokens, layer));
    return pfmt_build_add(builder, tokens, pooled);
}

void pfmt_describe_bert(pfmt_builder *builder, const pfmt_settings *settings)
{
    const char *positions =
        json_string_value(json_object_get(settings->config, "position_embedding_type"));
    pfmt_builder_require(builder, !positions || strcmp(positions, "absolute") == 0,
                         "its positions are not absolute");
    pfmt_builder_find_prefix(builder, "embeddings.word_embeddings.weight");
    const naming *names = pfmt_builder_has(builder, "transformer.layer.0.attention.q_lin")
                              ? &distilbert_names
                              : &bert_names;
    const size_t embeddings =
        pfmt_builder_take(builder, "embeddings.word_embeddings", ".weight", 2);
    size_t tokens = embed(builder, embeddings);
    for (unsigned number = 0;; number++) {
        pfmt_builder_enter(builder, "%s%u.", names->block, number);
        if (number > 0 && !pfmt_builder_has(builder, names->projections[0]))
            break;
        tokens = block(builder, tokens, names, settings);
    }

    pfmt_builder_enter(builder, "%s", "");
    size_t pooled = pool(builder, tokens, "pooler.dense");
    pfmt_builder_pop_prefix(builder);
    pooled = pool(builder, pool(builder, pooled, "pre_classifier"), "classifier.dense");
    const bool classifies = pfmt_build_heads(builder, pooled, "classifier", "classifier.out_proj",
                                             "cls.seq_relationship", "qa_outputs");
    const bool has_mlm_head = build_mlm_head(builder, tokens, embeddings, settings);
    pfmt_build_features(builder, tokens, classifies || has_mlm_head, settings);
}
