/*
 * Convolutional layers as KCR sees them, on values of [positions, channels]. Strides and padding do
 * not appear, so the executor cannot run such a graph.
 */
#ifndef PFMT_MODEL_ARCH_POINTWISE_H
#define PFMT_MODEL_ARCH_POINTWISE_H

#include "model/arch/layers.h"

/* Adds an input whose channels keep their order. */
size_t pfmt_build_positions(pfmt_builder *builder);

/* Adds a linear layer, or a convolution of any rank and grouping. The input may also have tokens.
 */
size_t pfmt_build_mixing(pfmt_builder *builder, size_t input, const char *layer);

/* Multiplies or adds a tensor with one number for each channel, if the layer has it. */
size_t pfmt_build_per_channel(pfmt_builder *builder, size_t input, const char *op,
                              const char *layer, const char *role);

#endif
