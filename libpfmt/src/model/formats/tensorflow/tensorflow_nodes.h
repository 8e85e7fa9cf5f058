/* The nodes of a TensorFlow graph and of its functions, and how they are connected. */
#ifndef PFMT_MODEL_FORMATS_TENSORFLOW_TENSORFLOW_NODES_H
#define PFMT_MODEL_FORMATS_TENSORFLOW_TENSORFLOW_NODES_H

#include "model/formats/auditor.h"
#include "model/formats/syntax/wire.h"

/* Field numbers from TensorFlow's .proto files. A map is a list of entries. */
enum {
    PFMT_TF_MODEL_META_GRAPH = 2,
    PFMT_TF_META_GRAPH = 2,
    PFMT_TF_META_SAVER = 3,
    PFMT_TF_META_OBJECTS = 7,
    PFMT_TF_OBJECTS_NODE = 1,
    PFMT_TF_GRAPH_NODE = 1,
    PFMT_TF_GRAPH_LIBRARY = 2,
    PFMT_TF_LIBRARY_FUNCTION = 1,
    PFMT_TF_FUNCTION_NODE = 3,
    PFMT_TF_NODE_OPERATION = 2,
    PFMT_TF_NODE_ATTRIBUTE = 5,
    PFMT_TF_ENTRY_KEY = 1,
    PFMT_TF_ENTRY_VALUE = 2,
    PFMT_TF_VALUE_STRING = 2,
    PFMT_TF_VALUE_TENSOR = 8,
    PFMT_TF_VALUE_PLACEHOLDER = 9, /* the value is given where the function is called */
    PFMT_TF_TENSOR_CONTENT = 4,
};

typedef struct pfmt_tf_node pfmt_tf_node;

typedef struct {
    size_t first_argument, argument_count; /* among the graph's nodes */
    pfmt_tf_node *calls;                   /* the nodes whose inputs are its arguments */
    bool has_other_callers;                /* such as a loop, or a dataset that maps it */
    bool has_captures;                     /* for tensorflow_paths.c */
} pfmt_tf_function;

/* A function's argument is a node without an operation. */
struct pfmt_tf_node {
    const char *name, *operation;
    const char **inputs; /* those that start with "^" only order the nodes */
    size_t input_count;
    pfmt_extent message;
    size_t function; /* PFMT_NONE in the main graph */
    pfmt_tf_node *next_call;
    bool has_namesake;

    /* These fields are for tensorflow_paths.c. */
    unsigned marks, origins;
    pfmt_tf_node *assignment, *next_to_visit;
};

/* Set `wire`, which keeps the first failure, and zero the rest. */
typedef struct {
    pfmt_wire *wire;
    pfmt_arena arena;
    pfmt_tf_node *nodes;
    size_t node_count, link_count;
    pfmt_tf_function *functions;
    size_t function_count;
    pfmt_name_map node_numbers, function_numbers;
} pfmt_tf_graph;

/* Adds a GraphDef. Parsers merge a message that comes in several parts, and so does this. */
void pfmt_tf_graph_add(pfmt_tf_graph *graph, pfmt_extent message);

/* Finds the callers of the functions. Call it once, after the last part. */
void pfmt_tf_graph_link(pfmt_tf_graph *graph);
void pfmt_tf_graph_release(pfmt_tf_graph *graph);

/* Returns a string that lives as long as the graph, or "" after a failure. */
const char *pfmt_tf_graph_text(pfmt_tf_graph *graph, pfmt_extent content);

/* Finds the node behind a name such as "add", "add:0" or "^add". These return NULL for none. */
pfmt_tf_node *pfmt_tf_graph_node(const pfmt_tf_graph *graph, size_t function, const char *tensor);
pfmt_tf_node *pfmt_tf_graph_input(const pfmt_tf_graph *graph, const pfmt_tf_node *node,
                                  size_t position);
pfmt_tf_function *pfmt_tf_graph_function(const pfmt_tf_graph *graph, const char *name);

bool pfmt_tf_has_key(pfmt_wire *wire, pfmt_extent entry, const char *key);

/* Runs the statement for each value that a map has under `key`. Parsers may take any of them. */
#define PFMT_TF_EACH_VALUE(value, wire, message, number, key)                              \
    PFMT_WIRE_EACH (value##_entry, wire, message, number)                                  \
        PFMT_WIRE_EACH (value, wire,                                                       \
                        pfmt_tf_has_key(wire, value##_entry, key) ? value##_entry          \
                                                                  : ((pfmt_extent){0, 0}), \
                        PFMT_TF_ENTRY_VALUE)

/* Reads fields 1 and 2 of a message: a type and a shape. Returns false for a type that is not
 * plain. */
bool pfmt_tensorflow_describe(pfmt_tensor *tensor, pfmt_wire *wire, pfmt_extent message);

#endif
