#include "model/arch/families.h"

#include <regex.h>
#include <stdio.h>

#define MAX_NAME_SIZE 200

/* Where tensors fit several families, the first is suggested. */
const pfmt_family *const pfmt_families[] = {
    &pfmt_cifar_resnet_family, &pfmt_resnet_family,
    &pfmt_vgg_family,          &pfmt_vit_family,
    &pfmt_gpt2_family,         &pfmt_bert_family,
    &pfmt_llama_family,        &pfmt_convnext_family,
    &pfmt_mobilenet_family,    &pfmt_efficientnet_family,
    &pfmt_mpnet_family,        &pfmt_deberta_family,
    &pfmt_modernbert_family,   &pfmt_qwen3_family,
    &pfmt_mixtral_family,      &pfmt_gemma_family,
    &pfmt_phi3_family,         &pfmt_gpt_neox_family,
    &pfmt_t5_family,           &pfmt_bart_family,
    &pfmt_whisper_family,      &pfmt_wav2vec2_family,
    &pfmt_dinov2_family,       &pfmt_clip_family,
    &pfmt_siglip_family,       &pfmt_detr_family,
    &pfmt_composite_family,    NULL,
};

bool pfmt_matches(const char *text, const char *pattern)
{
    char whole[512];
    regex_t compiled;
    if (!text || !pattern || strlen(text) > MAX_NAME_SIZE)
        return false;
    snprintf(whole, sizeof whole, "^(%s)$", pattern);
    if (regcomp(&compiled, whole, REG_EXTENDED | REG_NOSUB) != 0)
        return false;
    const bool found = regexec(&compiled, text, 0, NULL, 0) == 0;
    regfree(&compiled);
    return found;
}
