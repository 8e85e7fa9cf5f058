/*
 * Describing an architecture, layer by layer, over the tensors of a checkpoint. The builder keeps
 * the first mismatch, and every later call does nothing, so a description needs no checks.
 */
#ifndef PFMT_GRAPH_BUILDER_H
#define PFMT_GRAPH_BUILDER_H

#include "graph/graph.h"

typedef struct pfmt_builder pfmt_builder;

/* Runs a description. It must account for every tensor, or KCR could break an unseen layer. */
PFMT_MUST_CHECK pfmt_status pfmt_builder_run(pfmt_graph *graph, void (*describe)(pfmt_builder *),
                                             pfmt_error *error);

/* Takes what precedes the shortest name that ends like this, such as "module.", as every name's. */
void pfmt_builder_find_prefix(pfmt_builder *builder, const char *ending);

/* Later layer names are taken within this module. "" is the top. */
PFMT_PRINTF(2, 3) void pfmt_builder_enter(pfmt_builder *builder, const char *format, ...);

/* The weight of a layer, or NULL if there is none or the builder has failed. */
const pfmt_tensor *pfmt_builder_peek(pfmt_builder *builder, const char *layer);

uint64_t pfmt_builder_channels(const pfmt_builder *builder, size_t node);

/* Records a mismatch unless the condition holds. */
void pfmt_builder_require(pfmt_builder *builder, bool condition, const char *otherwise);

/* Each adds a node, and returns it. A convolution and a pool pad by half their kernel. */
size_t pfmt_build_input(pfmt_builder *builder, uint64_t channels);
size_t pfmt_build_convolution(pfmt_builder *builder, size_t input, const char *layer,
                              uint64_t stride);
size_t pfmt_build_linear(pfmt_builder *builder, size_t input, const char *layer);
size_t pfmt_build_batch_norm(pfmt_builder *builder, size_t input, const char *layer);
size_t pfmt_build_relu(pfmt_builder *builder, size_t input);
size_t pfmt_build_add(pfmt_builder *builder, size_t left, size_t right);
size_t pfmt_build_max_pool(pfmt_builder *builder, size_t input, uint64_t kernel, uint64_t stride);
size_t pfmt_build_global_average(pfmt_builder *builder, size_t input);
size_t pfmt_build_pad_channels(pfmt_builder *builder, size_t input, uint64_t each_side);

#endif
