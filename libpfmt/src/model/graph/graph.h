/*
 * The graph form: what a model computes, as ONNX's operators in an order in which they can run.
 * Adding a node works out the axes of its outputs, and so both their shapes and which of their
 * channels must keep the same order.
 */
#ifndef PFMT_MODEL_GRAPH_GRAPH_H
#define PFMT_MODEL_GRAPH_GRAPH_H

#include "core/base/memory.h"
#include "core/base/name_map.h"
#include "core/tensor/tensor.h"
#include "model/graph/axes.h"

#define PFMT_MAX_VALUES 2000000

/* The elements of a constant are followed only if it is as small as a shape or its padding. */
#define PFMT_MAX_CONTENTS (2 * PFMT_MAX_RANK)

typedef struct {
    unsigned rank;
    bool open; /* frozen axes, of which nothing is known, may come before these */
    pfmt_axis axes[PFMT_MAX_RANK];
    const pfmt_size *contents; /* of a small scalar or vector, or NULL */
    bool holds_reals;          /* so `contents` has only its whole numbers, and is not folded */
    const float *literal;      /* all the elements of a small constant that is no tensor, or NULL */
    bool is_input;
    size_t tensor; /* that holds it, if it is a constant */
    size_t uses;   /* by nodes, and as an output */
} pfmt_value;

/* What an operator does when channels are multiplied by positive factors. */
typedef enum {
    PFMT_SCALE_BLOCKED, /* it computes something else */
    PFMT_SCALE_IGNORED, /* it looks at no element */
    PFMT_SCALE_MOVED,   /* each element keeps its factor */
    PFMT_SCALE_SUMMED,  /* the same, if the elements that it combines have one factor */
    PFMT_SCALE_PRODUCT, /* it passes on the factors of either input */
    PFMT_SCALE_RATIO,   /* of the first */
    PFMT_SCALE_MIXED,   /* of the third, as attention does */
    PFMT_SCALE_NORM,    /* of its scale and bias, which are the second and the third */
    PFMT_SCALE_LAYER,   /* its weight can undo the input's factors, and apply new ones */
} pfmt_scaling;

typedef struct {
    const char *name;
    const struct pfmt_operator *op; /* NULL if the node is not understood, and so freezes all */
    const size_t *inputs;           /* values; PFMT_NONE for one that is left out */
    size_t input_count;
    size_t data_count; /* the later inputs are settings, such as a shape */
    size_t output;     /* the first value; the others follow it */
    size_t output_count;
    json_t *attributes; /* an object, or NULL */
    pfmt_scaling scaling;
    unsigned weight_input_axis; /* these three are of a layer, whose weight is its second input */
    unsigned weight_output_axis;
    bool grouped;
} pfmt_node;

/* The tensors are borrowed. A zeroed graph is empty. */
typedef struct {
    const pfmt_tensor *tensors;
    size_t tensor_count;
    size_t *tensor_values; /* PFMT_NONE for a tensor that the model does not compute with */
    pfmt_value *values;
    size_t value_count;
    pfmt_node *nodes;
    size_t node_count;
    size_t *results; /* the outputs of the model, with its scores first */
    size_t result_count;
    int64_t opset;
    const char *caveat; /* why it serves KCR, but cannot be run to classify images; or NULL */
    pfmt_axes axes;
    pfmt_arena arena;
} pfmt_graph;

PFMT_MUST_CHECK pfmt_status pfmt_graph_init(pfmt_graph *graph, const pfmt_tensor *tensors,
                                            size_t count, pfmt_error *error);
void pfmt_graph_release(pfmt_graph *graph);

/* A value that comes from outside, in an order that is not ours. NULL for an unknown shape. */
PFMT_MUST_CHECK pfmt_status pfmt_graph_add_input(size_t *value, pfmt_graph *graph,
                                                 const pfmt_size *shape, unsigned rank,
                                                 pfmt_error *error);

/* A short constant vector that is no tensor. */
PFMT_MUST_CHECK pfmt_status pfmt_graph_add_integers(size_t *value, pfmt_graph *graph,
                                                    const int64_t *numbers, size_t count,
                                                    pfmt_error *error);

/* The value of a tensor; the same one each time. */
PFMT_MUST_CHECK pfmt_status pfmt_graph_add_tensor(size_t *value, pfmt_graph *graph, size_t tensor,
                                                  pfmt_error *error);

/*
 * Adds a node, of which the caller fills in the inputs, `output_count` and the attributes. It takes
 * over the attributes, and fills in the rest. The name is copied.
 */
PFMT_MUST_CHECK pfmt_status pfmt_graph_add_node(pfmt_graph *graph, const char *name,
                                                pfmt_node *node, pfmt_error *error);

/* Says that something outside the graph reads the value, so that it must stay as it is. */
void pfmt_graph_expose(pfmt_graph *graph, size_t value);

/* Exposes it as the next output of the model. */
PFMT_MUST_CHECK pfmt_status pfmt_graph_add_result(pfmt_graph *graph, size_t value,
                                                  pfmt_error *error);

#endif
