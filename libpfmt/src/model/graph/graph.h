/*
 * The computation graph of a model, as ONNX operators in topological order. Adding a node infers
 * the axes of its outputs. The axes give the outputs' shapes, and tell which channels must keep the
 * same order.
 */
#ifndef PFMT_MODEL_GRAPH_GRAPH_H
#define PFMT_MODEL_GRAPH_GRAPH_H

#include "core/base/memory.h"
#include "core/base/name_map.h"
#include "core/tensor/tensor.h"
#include "model/graph/axes.h"

#define PFMT_MAX_VALUES 2000000

/* The elements of a constant are tracked only if it is as short as a shape or a list of pads. */
#define PFMT_MAX_CONTENTS (2 * PFMT_MAX_RANK)

typedef struct {
    unsigned rank;
    bool open; /* The rank is unknown: more axes, all frozen, may precede `axes`. */
    pfmt_axis axes[PFMT_MAX_RANK];
    const pfmt_size *contents; /* The elements of a scalar or short vector, or NULL. */
    bool is_float;        /* If set, `contents` has only the whole numbers, and is not folded. */
    const float *literal; /* The elements of a small constant, or NULL. */
    bool is_input;
    bool is_shown; /* The model's library can return it, as it does a hidden state. */
    size_t tensor; /* The index of the tensor that holds this constant, or PFMT_NONE. */
    size_t uses;   /* Counts the reads by nodes and from outside the graph. */
} pfmt_value;

/* What an operator does when channels are multiplied by positive factors. */
typedef enum {
    PFMT_SCALE_BLOCKED,   /* Scaling an input would change what is computed. */
    PFMT_SCALE_IGNORED,   /* The operator reads only the shape. */
    PFMT_SCALE_MOVED,     /* Each element keeps its factor. */
    PFMT_SCALE_SUMMED,    /* As MOVED, if the combined elements all have the same factor. */
    PFMT_SCALE_PRODUCT,   /* The output takes the factors of either input. */
    PFMT_SCALE_RATIO,     /* The output takes the factors of the first input. */
    PFMT_SCALE_ATTENTION, /* The output takes the factors of the third input, as in attention. */
    PFMT_SCALE_NORM,      /* The output takes the factors of the scale and the bias. */
    PFMT_SCALE_LAYER,     /* The weight can undo the input's factors, and apply new ones. */
} pfmt_scaling;

typedef struct {
    const char *name;
    const struct pfmt_operator *op; /* NULL for an unsupported node, which freezes all its axes. */
    const size_t *inputs;           /* Value indices; PFMT_NONE for an omitted input. */
    size_t input_count;
    size_t data_count; /* Inputs after this many are settings, such as a shape. */
    size_t output;     /* The index of the first output value; the others follow it. */
    size_t output_count;
    json_t *attributes; /* A JSON object, or NULL. */
    pfmt_scaling scaling;
    /* The last three fields describe a layer, whose weight is its second input. */
    unsigned weight_input_axis;
    unsigned weight_output_axis;
    bool grouped;
} pfmt_node;

/* The tensors are borrowed. A zeroed graph is empty. */
typedef struct {
    const pfmt_tensor *tensors;
    size_t tensor_count;
    size_t *tensor_values; /* The value index of each tensor; PFMT_NONE if it is unused. */
    pfmt_value *values;
    size_t value_count;
    pfmt_node *nodes;
    size_t node_count;
    size_t *results; /* The outputs of the model, with the scores first. */
    size_t result_count;
    int64_t opset;
    const char *caveat; /* Why the graph suits KCR but cannot classify images, or NULL. */
    bool lacks_heads;   /* The number of attention heads was not known. */
    pfmt_axes axes;
    pfmt_arena arena;
} pfmt_graph;

PFMT_MUST_CHECK pfmt_status pfmt_graph_init(pfmt_graph *graph, const pfmt_tensor *tensors,
                                            size_t count, pfmt_error *error);
void pfmt_graph_release(pfmt_graph *graph);

/*
 * Adds a value that comes from outside the graph, so its axes are frozen. `shape` is NULL if the
 * shape is unknown.
 */
PFMT_MUST_CHECK pfmt_status pfmt_graph_add_input(size_t *value, pfmt_graph *graph,
                                                 const pfmt_size *shape, unsigned rank,
                                                 pfmt_error *error);

/* Adds a short constant vector that is not one of the tensors. */
PFMT_MUST_CHECK pfmt_status pfmt_graph_add_integers(size_t *value, pfmt_graph *graph,
                                                    const int64_t *numbers, size_t count,
                                                    pfmt_error *error);

/* Gets the value that stands for a tensor, and adds the value on first use. */
PFMT_MUST_CHECK pfmt_status pfmt_graph_add_tensor(size_t *value, pfmt_graph *graph, size_t tensor,
                                                  pfmt_error *error);

/*
 * Adds a node. The caller fills in the inputs, `output_count` and the attributes, and this function
 * fills in the rest. The graph takes ownership of the attributes, and copies the name.
 */
PFMT_MUST_CHECK pfmt_status pfmt_graph_add_node(pfmt_graph *graph, const char *name,
                                                pfmt_node *node, pfmt_error *error);

/* Marks a value as read from outside the graph, so that KCR leaves the value unchanged. */
void pfmt_graph_expose(pfmt_graph *graph, size_t value);

/* Freezes the axes of every value that is shown. */
void pfmt_graph_freeze_shown(pfmt_graph *graph);

/* Exposes a value, and appends it to the outputs of the model. */
PFMT_MUST_CHECK pfmt_status pfmt_graph_add_result(pfmt_graph *graph, size_t value,
                                                  pfmt_error *error);

#endif
