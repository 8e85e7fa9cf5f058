/*
 * A model that is made of other models, such as a vision tower and a language model. Each part that
 * KCR knows moves within, and keeps the order of its hidden states. All else stays in place. Only
 * types are listed whose parts meet in nothing but those states.
 */
#include "model/arch/architecture.h"
#include "model/arch/families.h"

/* A nested config leaves out what has the default, as LLaVA's does with Llama's heads. */
#define LLAMA_HEADS 32

static const struct {
    const char *config;
    const char *scopes[4];
} parts[] = {
    {"text_config",
     {"language_model.", "model.language_model.", "text_model.", "model.text_model."}},
    {"vision_config",
     {"vision_tower.", "model.vision_tower.", "vision_model.", "model.vision_model."}},
    {"encoder", {"encoder."}},
    {"decoder", {"decoder."}},
};

static bool build_part(pfmt_builder *builder, const json_t *config, const char *const scopes[4],
                       bool moves_hidden)
{
    pfmt_architecture part;
    if (pfmt_architecture_choose(&part, NULL, 0, config, NULL) != PFMT_OK ||
        part.describe == pfmt_composite_family.describe ||
        (moves_hidden && pfmt_architecture_move_hidden(&part, NULL) != PFMT_OK))
        return false;
    part.settings.outputs_features = true;
    if (part.describe == pfmt_llama_family.describe && !part.settings.heads)
        part.settings.heads = LLAMA_HEADS;
    for (size_t index = 0; index < 4 && scopes[index]; index++)
        if (pfmt_builder_try_part(builder, scopes[index], part.describe, &part.settings))
            return true;
    return false;
}

static void describe(pfmt_builder *builder, const pfmt_settings *settings)
{
    bool knows_any = false;
    for (size_t index = 0; index < PFMT_COUNT_OF(parts); index++) {
        const json_t *config = json_object_get(settings->config, parts[index].config);
        const bool is_known =
            config && build_part(builder, config, parts[index].scopes, settings->moves_hidden);
        if (config && !is_known && settings->unmoved_parts)
            pfmt_name_list_add(settings->unmoved_parts, pfmt_bytes_of(parts[index].config));
        knows_any |= is_known;
    }
    pfmt_builder_require(builder, knows_any, "KCR knows none of its parts");
    pfmt_builder_leave(builder, "");
    pfmt_builder_set_caveat(builder, "it is made of several models");
}

const pfmt_family pfmt_composite_family = {
    "composite",
    describe,
    .model_types = "llava|paligemma|gemma3|idefics3|smolvlm|mistral3|"
                   "vision-encoder-decoder|vision-text-dual-encoder",
    .classes = "(Llava|PaliGemma|Gemma3|Idefics3|SmolVLM|Mistral3|VisionEncoderDecoder|"
               "VisionTextDualEncoder)(Model|ForConditionalGeneration|ForSequenceClassification)",
};
