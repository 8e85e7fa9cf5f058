/* BERT (Devlin et al., 2018) and its relatives, under the names of transformers. */
#include "model/arch/families.h"
#include "model/arch/pointwise.h"
#include "model/arch/transformer.h"

static const pfmt_block bert = {
    "encoder.layer.",
    {"attention.output.LayerNorm",
     {"attention.self.query", "attention.self.key", "attention.self.value"},
     "attention.output.dense"},
    {"output.LayerNorm", {"intermediate.dense"}, "output.dense"},
    .norms_last = true,
};

static const pfmt_block distilbert = {
    "transformer.layer.",
    {"sa_layer_norm",
     {"attention.q_lin", "attention.k_lin", "attention.v_lin"},
     "attention.out_lin"},
    {"output_layer_norm", {"ffn.lin1"}, "ffn.lin2"},
    .norms_last = true,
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
    {"lm_predictions.lm_head.dense", "lm_predictions.lm_head.LayerNorm", "lm_predictions.lm_head",
     "lm_predictions.lm_head"},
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
    if (pfmt_builder_has(builder, "embeddings.embed_proj"))
        value = pfmt_build_linear(builder, value, "embeddings.embed_proj");
    return pfmt_build_block_norm(builder, value, &bert, "embeddings.LayerNorm");
}

static bool build_mlm_head(pfmt_builder *builder, size_t tokens, size_t embeddings,
                           const pfmt_settings *settings)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(mlm_heads); index++) {
        if (!pfmt_builder_has(builder, mlm_heads[index].dense))
            continue;
        size_t value = pfmt_build_linear(builder, tokens, mlm_heads[index].dense);
        value = pfmt_build_any_activation(builder, value);
        value = pfmt_build_block_norm(builder, value, &bert, mlm_heads[index].norm);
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
        pfmt_build_any_activation(builder, pfmt_build_linear(builder, tokens, layer));
    return pfmt_build_add(builder, tokens, pooled);
}

static size_t take_embeddings(pfmt_builder *builder)
{
    pfmt_builder_find_prefix(builder, "embeddings.word_embeddings.weight");
    return pfmt_builder_take(builder, "embeddings.word_embeddings", ".weight", 2);
}

static void build_heads(pfmt_builder *builder, size_t tokens, size_t embeddings,
                        const pfmt_settings *settings)
{
    pfmt_builder_enter(builder, "%s", "");
    size_t pooled = pool(builder, tokens, "pooler.dense");
    pfmt_builder_pop_prefix(builder);
    pooled =
        pool(builder, pool(builder, pooled, "pooler.dense|pre_classifier"), "classifier.dense");
    const bool classifies = pfmt_build_heads(builder, pooled, "classifier", "classifier.out_proj",
                                             "cls.seq_relationship", "qa_outputs");
    const bool has_mlm_head = build_mlm_head(builder, tokens, embeddings, settings);
    pfmt_build_features(builder, tokens, classifies || has_mlm_head, settings);
}

static void describe_bert(pfmt_builder *builder, const pfmt_settings *settings)
{
    const char *positions = pfmt_json_text(settings->config, "position_embedding_type");
    pfmt_builder_require(builder, !positions || strcmp(positions, "absolute") == 0,
                         "its positions are not absolute");
    const size_t embeddings = take_embeddings(builder);
    const pfmt_block *block =
        pfmt_builder_has(builder, "transformer.layer.0.attention.q_lin") ? &distilbert : &bert;
    const pfmt_stack stack = {"", settings->heads, settings->activation};
    build_heads(builder, pfmt_build_blocks(builder, embed(builder, embeddings), block, stack),
                embeddings, settings);
}

static void describe_mpnet(pfmt_builder *builder, const pfmt_settings *settings)
{
    pfmt_block block = bert;
    block.attention = (pfmt_branch){"attention.LayerNorm",
                                    {"attention.attn.q", "attention.attn.k", "attention.attn.v"},
                                    "attention.attn.o"};
    block.head_bias = "encoder.relative_attention_bias";
    const size_t embeddings = take_embeddings(builder);
    const pfmt_stack stack = {"", settings->heads};
    build_heads(builder, pfmt_build_blocks(builder, embed(builder, embeddings), &block, stack),
                embeddings, settings);
}

/*
 * Each block projects the embeddings of distances as it does the tokens, and a convolution may join
 * the stream after the first block. Both need only the stream's order, which a sum gives them.
 */
static size_t join_deberta_parts(pfmt_builder *builder, size_t tokens)
{
    if (pfmt_builder_has(builder, "encoder.rel_embeddings")) {
        const size_t distances = pfmt_build_embedding(
            builder, pfmt_builder_take(builder, "encoder.rel_embeddings", ".weight", 2));
        tokens =
            pfmt_build_add(builder, tokens,
                           pfmt_build_block_norm(builder, distances, &bert, "encoder.LayerNorm|"));
    }
    /* Without distances, their norm is there all the same, and is not used. */
    pfmt_builder_leave(builder, "encoder.LayerNorm.");
    if (!pfmt_builder_has(builder, "encoder.conv.conv"))
        return tokens;
    const size_t sum =
        pfmt_build_add(builder, tokens, pfmt_build_mixing(builder, tokens, "encoder.conv.conv"));
    return pfmt_build_add(builder, sum,
                          pfmt_build_block_norm(builder, sum, &bert, "encoder.conv.LayerNorm"));
}

static void describe_deberta(pfmt_builder *builder, const pfmt_settings *settings)
{
    pfmt_block block = bert;
    block.attention.inputs[0] = "attention.self.query_proj";
    block.attention.inputs[1] = "attention.self.key_proj";
    block.attention.inputs[2] = "attention.self.value_proj";
    const size_t embeddings = take_embeddings(builder);
    size_t tokens = join_deberta_parts(builder, embed(builder, embeddings));
    tokens = pfmt_build_blocks(builder, tokens, &block, (pfmt_stack){"", settings->heads});
    /* With one block, the last norm is not the one that it seems to be, so it gets no scales. */
    tokens = pfmt_build_any_activation(builder, tokens);
    build_heads(builder, tokens, embeddings, settings);
}

#define CLASSES(names) "(" names ")(Model|ForMaskedLM|ForMultipleChoice|" PFMT_TEXT_TASKS ")"

const pfmt_family pfmt_bert_family = {
    "bert",
    describe_bert,
    .model_types = "bert|distilbert|roberta|xlm-roberta|camembert",
    .classes = "(Bert|DistilBert|Roberta|XLMRoberta|Camembert)(Model|LMHeadModel|" PFMT_TEXT_TASKS
               "|For(MaskedLM|CausalLM|PreTraining|NextSentencePrediction|MultipleChoice))",
    .lookalikes = "RoFormer, BigBird and others that attend in another way",
};

const pfmt_family pfmt_mpnet_family = {
    "mpnet",
    describe_mpnet,
    .model_types = "mpnet",
    .classes = CLASSES("MPNet"),
};

const pfmt_family pfmt_deberta_family = {
    "deberta-v2",
    describe_deberta,
    .model_types = "deberta-v2",
    .classes = CLASSES("DebertaV2"),
};
