/* The graph form: what a model computes, as nodes in the order in which they can run. */
#ifndef PFMT_GRAPH_GRAPH_H
#define PFMT_GRAPH_GRAPH_H

#include "tensor/tensor.h"

/* In place of a node or a tensor. */
#define PFMT_NONE SIZE_MAX

/* Each yields one value of [batch, channels, ...]. Tensors are listed in the order of `weights`. */
typedef enum {
    PFMT_OP_INPUT,
    PFMT_OP_CONVOLUTION, /* weight [outputs, inputs / groups, kernel, kernel], bias */
    PFMT_OP_LINEAR,      /* weight [outputs, inputs], bias */
    PFMT_OP_BATCH_NORM,  /* scale, bias, mean, variance */
    PFMT_OP_RELU,
    PFMT_OP_ADD,
    PFMT_OP_MAX_POOL,
    PFMT_OP_GLOBAL_AVERAGE,
    PFMT_OP_PAD_CHANNELS, /* `padding` channels of zeros on each side */
} pfmt_operator;

enum {
    PFMT_WEIGHT,
    PFMT_BIAS,
    PFMT_MEAN,
    PFMT_VARIANCE,
    PFMT_MAX_WEIGHTS
};

typedef struct {
    pfmt_operator op;
    size_t inputs[2];                 /* earlier nodes */
    size_t weights[PFMT_MAX_WEIGHTS]; /* tensors */
    uint64_t channels;
    uint64_t kernel;
    uint64_t stride;
    uint64_t padding;
    uint64_t groups;
} pfmt_node;

/* The last node is the output. The tensors are borrowed. A zeroed graph is empty. */
typedef struct {
    const pfmt_tensor *tensors;
    size_t tensor_count;
    pfmt_node *nodes;
    size_t node_count;
} pfmt_graph;

/* Fails with PFMT_ERR_USAGE if the name is not known, or the tensors are not that architecture's.
 */
PFMT_MUST_CHECK pfmt_status pfmt_graph_build(pfmt_graph *graph, const char *architecture,
                                             const pfmt_tensor *tensors, size_t count,
                                             pfmt_error *error);
void pfmt_graph_release(pfmt_graph *graph);

/* The known architectures; NULL past the last. */
const char *pfmt_graph_architecture(size_t index);

/* The first architecture whose names and shapes the tensors have, or NULL. That is no proof. */
const char *pfmt_graph_suggest(const pfmt_tensor *tensors, size_t count);

#endif
