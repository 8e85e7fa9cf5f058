/* The descriptions, each in the file of its name. */
#ifndef PFMT_GRAPH_FAMILIES_H
#define PFMT_GRAPH_FAMILIES_H

#include "graph/parts.h"

pfmt_description pfmt_describe_cifar_resnet, pfmt_describe_resnet, pfmt_describe_vgg,
    pfmt_describe_vit, pfmt_describe_gpt2, pfmt_describe_bert, pfmt_describe_llama;

#endif
