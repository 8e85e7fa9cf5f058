/* The table of the families that KCR knows. docs/architecture.md says how to add one. */
#ifndef PFMT_MODEL_ARCH_FAMILIES_H
#define PFMT_MODEL_ARCH_FAMILIES_H

#include "model/arch/layers.h"

/*
 * The patterns are regular expressions for whole names. They match only models for which `describe`
 * is known to be correct.
 */
typedef struct {
    const char *name;
    pfmt_description *describe;
    const char *model_types; /* Matches "model_type" in a transformers config. */
    const char *classes;
    const char *timm_names;

    /*
     * Other networks whose tensors have the same names and shapes. If this is NULL, the family
     * needs a config, and --arch cannot name it.
     */
    const char *lookalikes;
} pfmt_family;

#define PFMT_TEXT_TASKS "For(SequenceClassification|TokenClassification|QuestionAnswering)"

/* NULL ends the table. */
extern const pfmt_family *const pfmt_families[];

extern const pfmt_family pfmt_cifar_resnet_family, pfmt_resnet_family, pfmt_vgg_family,
    pfmt_vit_family, pfmt_gpt2_family, pfmt_bert_family, pfmt_llama_family, pfmt_convnext_family,
    pfmt_mobilenet_family, pfmt_efficientnet_family, pfmt_mpnet_family, pfmt_deberta_family,
    pfmt_modernbert_family, pfmt_qwen3_family, pfmt_mixtral_family, pfmt_gemma_family,
    pfmt_phi3_family, pfmt_gpt_neox_family, pfmt_t5_family, pfmt_bart_family, pfmt_whisper_family,
    pfmt_wav2vec2_family, pfmt_dinov2_family, pfmt_clip_family, pfmt_siglip_family,
    pfmt_detr_family, pfmt_composite_family;

/* Returns false if either is NULL. */
bool pfmt_matches(const char *text, const char *pattern);

/* In resnet.c: adds a ResNet up to its last feature map, wherever its tensors are. */
size_t pfmt_build_resnet_trunk(pfmt_builder *builder, const pfmt_settings *settings);

#endif
