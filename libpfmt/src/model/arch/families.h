/* Each family is described in the file of its name; cifar-resnet is in resnet.c. */
#ifndef PFMT_MODEL_ARCH_FAMILIES_H
#define PFMT_MODEL_ARCH_FAMILIES_H

#include "model/arch/layers.h"

pfmt_description pfmt_describe_cifar_resnet, pfmt_describe_resnet, pfmt_describe_vgg,
    pfmt_describe_vit, pfmt_describe_gpt2, pfmt_describe_bert, pfmt_describe_llama;

#endif
