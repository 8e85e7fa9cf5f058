/*
 * The encoders and decoders that have fairseq's names: BART (Lewis et al., 2020) and its relatives,
 * Whisper (Radford et al., 2022), and DETR (Carion et al., 2020). All return their encoder's
 * states, so that stream keeps its order. In such a stream it does not matter where the norms
 * stand.
 */
#include "model/arch/families.h"
#include "model/arch/pointwise.h"
#include "model/arch/transformer.h"

static const pfmt_block block = {
    "layers.",
    {"self_attn_layer_norm",
     {"self_attn.q_proj", "self_attn.k_proj", "self_attn.v_proj"},
     "self_attn.o_proj|self_attn.out_proj"},
    {"final_layer_norm", {"mlp.fc1|fc1"}, "mlp.fc2|fc2"},
    {"encoder_attn_layer_norm",
     {"encoder_attn.q_proj|", "encoder_attn.k_proj", "encoder_attn.v_proj"},
     "encoder_attn.o_proj|encoder_attn.out_proj"},
};

static bool find_stack(pfmt_builder *builder, bool is_decoder)
{
    pfmt_builder_enter(builder, "%s", "");
    return pfmt_builder_find_prefix(builder, is_decoder
                                                 ? "decoder.layers.0.final_layer_norm.weight"
                                                 : "encoder.layers.0.final_layer_norm.weight");
}

static size_t build_stack(pfmt_builder *builder, size_t stream, bool is_decoder,
                          const pfmt_settings *settings)
{
    const char *key = is_decoder ? "decoder_attention_heads" : "encoder_attention_heads";
    const pfmt_stack stack = {is_decoder ? "decoder." : "encoder.",
                              pfmt_builder_heads(builder, settings, key)};
    return pfmt_build_blocks(builder, stream, &block, stack);
}

static void build_fixed_stack(pfmt_builder *builder, bool is_decoder, const pfmt_settings *settings)
{
    build_stack(builder, pfmt_build_fixed_stream(builder), is_decoder, settings);
    pfmt_builder_leave(builder, "embed_tokens.", "embed_positions.", "layernorm_embedding.",
                       "layer_norm.", "layernorm.", "version");
    pfmt_builder_enter(builder, "%s", "");
}

/* The decoder shares the encoder's embedding, so its stream keeps its order too. */
static void describe_bart(pfmt_builder *builder, const pfmt_settings *settings)
{
    if (find_stack(builder, false))
        build_fixed_stack(builder, false, settings);
    find_stack(builder, true);
    build_fixed_stack(builder, true, settings);
    pfmt_builder_leave(builder, "shared.");
    pfmt_builder_pop_prefix(builder);
    pfmt_builder_leave(builder, "lm_head.", "output_projection.", "final_logits_bias",
                       "classification_head.", "qa_outputs.");
}

static void describe_whisper(pfmt_builder *builder, const pfmt_settings *settings)
{
    const bool has_encoder = find_stack(builder, false);
    if (has_encoder) {
        const size_t hidden =
            pfmt_build_mixing(builder, pfmt_build_positions(builder), "encoder.conv1");
        pfmt_build_output(builder,
                          pfmt_build_mixing(builder, pfmt_build_any_activation(builder, hidden),
                                            "encoder.conv2"));
        build_fixed_stack(builder, false, settings);
    }
    if (!find_stack(builder, true) && has_encoder) {
        pfmt_builder_leave(builder, "layer_weights", "projector.", "classifier.");
        return;
    }
    const size_t table = pfmt_builder_take(builder, "decoder.embed_tokens", ".weight", 2);
    const size_t positions = pfmt_builder_take(builder, "decoder.embed_positions", ".weight", 2);
    size_t stream = pfmt_build_embedding(builder, table);
    stream = pfmt_build_add(builder, stream, pfmt_build_embedding(builder, positions));
    stream = build_stack(builder, stream, true, settings);
    pfmt_build_decoder_heads(builder, pfmt_build_block_norm(builder, stream, &block, "layer_norm"),
                             table, settings);
}

/* The backbone is named in one of three ways, and its other options do not matter to KCR. */
static pfmt_settings read_backbone(pfmt_builder *builder, const json_t *config)
{
    const json_t *own = json_object_get(config, "backbone_config");
    const char *type = pfmt_json_text(own, "model_type");
    const bool is_transformers = type && strcmp(type, "resnet") == 0;
    const char *name = pfmt_json_text(type ? own : config, "backbone");
    pfmt_builder_require(builder,
                         is_transformers ||
                             (name ? pfmt_matches(name, pfmt_resnet_family.timm_names) : !type),
                         "its backbone is not a plain ResNet");
    pfmt_builder_require(builder,
                         !json_object_get(json_object_get(config, "backbone_kwargs"), "act_layer"),
                         "its backbone has another activation than ReLU");
    return (pfmt_settings){is_transformers ? own : NULL, pfmt_json_text(own, "hidden_act")};
}

static void describe_detr(pfmt_builder *builder, const pfmt_settings *settings)
{
    const pfmt_settings backbone = read_backbone(builder, settings->config);
    const size_t features = pfmt_build_resnet_trunk(builder, &backbone);
    find_stack(builder, false);
    pfmt_build_output(builder, pfmt_build_convolution(builder, features, "input_projection", 1));
    build_fixed_stack(builder, false, settings);
    build_fixed_stack(builder, true, settings);
    pfmt_builder_leave(builder, "query_position_embeddings.", "position_embedding.",
                       "backbone.position_embedding.");
    pfmt_builder_pop_prefix(builder);
    pfmt_builder_leave(builder, "class_labels_classifier.", "bbox_predictor.");
}

const pfmt_family pfmt_bart_family = {
    "bart",
    describe_bart,
    .model_types = "bart|mbart|marian|pegasus|m2m_100|trocr",
    .classes = "(Bart|MBart|Marian|Pegasus|M2M100|TrOCR)(Model|MTModel|ForCausalLM|"
               "ForConditionalGeneration|ForSequenceClassification|ForQuestionAnswering)",
};

const pfmt_family pfmt_whisper_family = {
    "whisper",
    describe_whisper,
    .model_types = "whisper",
    .classes = "Whisper(Model|ForConditionalGeneration|ForCausalLM|ForAudioClassification)",
};

const pfmt_family pfmt_detr_family = {
    "detr",
    describe_detr,
    .model_types = "detr",
    .classes = "Detr(Model|ForObjectDetection)",
};
