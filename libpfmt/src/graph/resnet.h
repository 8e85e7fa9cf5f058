/* The residual networks of He et al. (2015), with ReLU, under the names that PyTorch code gives. */
#ifndef PFMT_GRAPH_RESNET_H
#define PFMT_GRAPH_RESNET_H

#include "graph/builder.h"

/* A 3x3 stem. A shortcut without weights takes every second pixel, and pads both sides alike. */
void pfmt_describe_cifar_resnet(pfmt_builder *builder);

/* A 7x7 stem and a pool, as in torchvision and timm. Every widening shortcut has weights. */
void pfmt_describe_resnet(pfmt_builder *builder);

#endif
