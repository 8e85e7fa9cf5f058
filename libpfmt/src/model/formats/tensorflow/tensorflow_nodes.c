#include "model/formats/tensorflow/tensorflow_nodes.h"

#include "model/formats/base/dtype_codes.h"

#include <stdio.h>

#define MAX_NODES 4000000
#define MAX_LINKS 32000000
#define MAX_NAME_SIZE 4096

enum {
    NODE_NAME = 1,
    NODE_INPUT = 3,
    FUNCTION_SIGNATURE = 1,
    FUNCTION_ATTRIBUTE = 5,
    SIGNATURE_NAME = 1,
    SIGNATURE_ARGUMENT = 2,
    ARGUMENT_NAME = 1,
    ARGUMENT_COUNT = 5,
    ARGUMENT_TYPES = 6,
    VALUE_LIST = 1,
    VALUE_FUNCTION = 10,
    LIST_FUNCTION = 9,
    REFERENCE_NAME = 1,
    REFERENCE_ATTRIBUTE = 2,
};

typedef struct {
    char text[MAX_NAME_SIZE + 32];
} node_key;

static void make_key(node_key *key, size_t function, const char *tensor)
{
    tensor += *tensor == '^';
    snprintf(key->text, sizeof key->text, "%zu %.*s", function + 1, (int)strcspn(tensor, ":"),
             tensor);
}

/* Passes on the result of an allocation. */
static void *require(pfmt_tf_graph *graph, void *memory)
{
    if (!memory && graph->wire->status == PFMT_OK)
        graph->wire->status = pfmt_fail_memory(graph->wire->error);
    return memory;
}

static bool is_within_limits(pfmt_tf_graph *graph, uint64_t name_size)
{
    pfmt_wire *wire = graph->wire;
    if (wire->status == PFMT_OK && (graph->node_count + graph->function_count >= MAX_NODES ||
                                    graph->link_count > MAX_LINKS || name_size > MAX_NAME_SIZE))
        wire->status = pfmt_fail(
            wire->error, PFMT_ERR_LIMIT,
            "its graph has more than %d nodes or %d inputs, or a name longer than %d bytes",
            MAX_NODES, MAX_LINKS, MAX_NAME_SIZE);
    return wire->status == PFMT_OK;
}

const char *pfmt_tf_graph_text(pfmt_tf_graph *graph, pfmt_extent content)
{
    if (content.size == 0 || !is_within_limits(graph, content.size))
        return "";
    const pfmt_bytes bytes = pfmt_wire_view(graph->wire, content).rest;
    char *text = require(graph, pfmt_arena_allocate(&graph->arena, content.size + 1, 1));
    return text ? memcpy(text, bytes.data, bytes.size) : "";
}

static const char *text_of(pfmt_tf_graph *graph, pfmt_extent message, uint32_t number)
{
    return pfmt_tf_graph_text(graph, pfmt_wire_child(graph->wire, message, number));
}

bool pfmt_tf_has_key(pfmt_wire *wire, pfmt_extent entry, const char *key)
{
    return pfmt_wire_child(wire, entry, PFMT_TF_ENTRY_KEY).size == strlen(key) &&
           strcmp(pfmt_wire_string(wire, entry, PFMT_TF_ENTRY_KEY).text, key) == 0;
}

static void add(pfmt_tf_graph *graph, pfmt_tf_node node)
{
    node_key key;
    if (!is_within_limits(graph, 0) ||
        !require(graph, PFMT_APPEND(graph->nodes, graph->node_count)))
        return;
    make_key(&key, node.function, node.name);
    node.has_namesake = pfmt_name_map_has(&graph->node_numbers, key.text);
    graph->nodes[graph->node_count - 1] = node;
    graph->wire->status = pfmt_name_map_set(&graph->node_numbers, key.text, graph->node_count - 1,
                                            graph->wire->error);
}

static void add_node(pfmt_tf_graph *graph, pfmt_extent message, size_t function)
{
    pfmt_tf_node node = {text_of(graph, message, NODE_NAME),
                         text_of(graph, message, PFMT_TF_NODE_OPERATION), .message = message,
                         function};
    size_t count = 0;
    PFMT_WIRE_EACH (input, graph->wire, message, NODE_INPUT)
        count++;
    graph->link_count += count;
    if (count > 0 && is_within_limits(graph, 0))
        node.inputs = require(graph, pfmt_arena_allocate(&graph->arena, count, sizeof(char *)));
    PFMT_WIRE_EACH (input, graph->wire, message, NODE_INPUT)
        if (node.inputs && node.input_count < count)
            node.inputs[node.input_count++] = pfmt_tf_graph_text(graph, input);
    add(graph, node);
}

/* An argument that is a list shifts the others, and Grappler swaps in functions of one API. */
static bool has_plain_arguments(pfmt_wire *wire, pfmt_extent function)
{
    PFMT_WIRE_EACH (signature, wire, function, FUNCTION_SIGNATURE)
        PFMT_WIRE_EACH (argument, wire, signature, SIGNATURE_ARGUMENT)
            if (pfmt_wire_child(wire, argument, ARGUMENT_COUNT).size > 0 ||
                pfmt_wire_child(wire, argument, ARGUMENT_TYPES).size > 0)
                return false;
    PFMT_WIRE_EACH (entry, wire, function, FUNCTION_ATTRIBUTE)
        if (pfmt_tf_has_key(wire, entry, "api_implements"))
            return false;
    return true;
}

static void add_function(pfmt_tf_graph *graph, pfmt_extent message)
{
    pfmt_wire *wire = graph->wire;
    const size_t number = graph->function_count;
    pfmt_tf_function function = {graph->node_count,
                                 .has_other_callers = !has_plain_arguments(wire, message)};
    const char *name = "";
    PFMT_WIRE_EACH (signature, wire, message, FUNCTION_SIGNATURE) {
        PFMT_WIRE_EACH (text, wire, signature, SIGNATURE_NAME)
            name = pfmt_tf_graph_text(graph, text);
        PFMT_WIRE_EACH (argument, wire, signature, SIGNATURE_ARGUMENT)
            add(graph, (pfmt_tf_node){text_of(graph, argument, ARGUMENT_NAME), .function = number});
    }
    function.argument_count = graph->node_count - function.first_argument;
    if (is_within_limits(graph, 0))
        wire->status = PFMT_PUSH(graph->functions, graph->function_count, wire->error, function);
    PFMT_WIRE_TRY(wire, pfmt_name_map_set(&graph->function_numbers, name, number, wire->error));
    PFMT_WIRE_EACH (node, wire, message, PFMT_TF_FUNCTION_NODE)
        add_node(graph, node, number);
}

void pfmt_tf_graph_add(pfmt_tf_graph *graph, pfmt_extent message)
{
    PFMT_WIRE_EACH (node, graph->wire, message, PFMT_TF_GRAPH_NODE)
        add_node(graph, node, PFMT_NONE);
    PFMT_WIRE_EACH (library, graph->wire, message, PFMT_TF_GRAPH_LIBRARY)
        PFMT_WIRE_EACH (function, graph->wire, library, PFMT_TF_LIBRARY_FUNCTION)
            add_function(graph, function);
}

/* `call` is the node whose inputs become the arguments, or NULL. A node can be one call only. */
static void add_caller(pfmt_tf_graph *graph, const char *name, pfmt_tf_node **call)
{
    pfmt_tf_function *function = pfmt_tf_graph_function(graph, name);
    if (function && *call) {
        (*call)->next_call = function->calls;
        function->calls = *call;
        *call = NULL;
    } else if (function) {
        function->has_other_callers = true;
    }
}

static void link_value(pfmt_tf_graph *graph, pfmt_extent value, pfmt_tf_node **call,
                       unsigned depth);

static void link_reference(pfmt_tf_graph *graph, pfmt_extent reference, pfmt_tf_node **call,
                           unsigned depth)
{
    pfmt_wire *wire = graph->wire;
    PFMT_WIRE_EACH (name, wire, reference, REFERENCE_NAME)
        add_caller(graph, pfmt_tf_graph_text(graph, name), call);
    PFMT_WIRE_EACH (entry, wire, reference, REFERENCE_ATTRIBUTE)
        PFMT_WIRE_EACH (value, wire, entry, PFMT_TF_ENTRY_VALUE)
            link_value(graph, value, &(pfmt_tf_node *){NULL}, depth + 1);
}

static void link_value(pfmt_tf_graph *graph, pfmt_extent value, pfmt_tf_node **call, unsigned depth)
{
    pfmt_wire *wire = graph->wire;
    if (!pfmt_wire_may_descend(wire, depth))
        return;
    PFMT_WIRE_EACH (reference, wire, value, VALUE_FUNCTION)
        link_reference(graph, reference, call, depth);
    PFMT_WIRE_EACH (list, wire, value, VALUE_LIST)
        PFMT_WIRE_EACH (reference, wire, list, LIST_FUNCTION)
            link_reference(graph, reference, &(pfmt_tf_node *){NULL}, depth);
}

static void link_node(pfmt_tf_graph *graph, pfmt_tf_node *node)
{
    pfmt_tf_node *call = node;
    add_caller(graph, node->operation, &call);
    if (strcmp(node->operation, "PartitionedCall") != 0 &&
        strcmp(node->operation, "StatefulPartitionedCall") != 0)
        call = NULL;
    PFMT_WIRE_EACH (entry, graph->wire, node->message, PFMT_TF_NODE_ATTRIBUTE)
        PFMT_WIRE_EACH (value, graph->wire, entry, PFMT_TF_ENTRY_VALUE)
            link_value(graph, value, &call, 0);
}

void pfmt_tf_graph_link(pfmt_tf_graph *graph)
{
    for (size_t index = 0; index < graph->node_count && graph->wire->status == PFMT_OK; index++)
        if (graph->nodes[index].operation)
            link_node(graph, &graph->nodes[index]);
}

void pfmt_tf_graph_release(pfmt_tf_graph *graph)
{
    pfmt_name_map_release(&graph->node_numbers);
    pfmt_name_map_release(&graph->function_numbers);
    pfmt_arena_release(&graph->arena);
    free(graph->nodes);
    free(graph->functions);
}

pfmt_tf_node *pfmt_tf_graph_node(const pfmt_tf_graph *graph, size_t function, const char *tensor)
{
    node_key key;
    make_key(&key, function, tensor);
    const size_t number = pfmt_name_map_get(&graph->node_numbers, key.text);
    return number == PFMT_NONE ? NULL : &graph->nodes[number];
}

pfmt_tf_node *pfmt_tf_graph_input(const pfmt_tf_graph *graph, const pfmt_tf_node *node,
                                  size_t position)
{
    return position < node->input_count && node->inputs[position][0] != '^'
               ? pfmt_tf_graph_node(graph, node->function, node->inputs[position])
               : NULL;
}

pfmt_tf_function *pfmt_tf_graph_function(const pfmt_tf_graph *graph, const char *name)
{
    const size_t number = pfmt_name_map_get(&graph->function_numbers, name);
    return number == PFMT_NONE ? NULL : &graph->functions[number];
}

bool pfmt_tensorflow_describe(pfmt_tensor *tensor, pfmt_wire *wire, pfmt_extent message)
{
    enum {
        TYPE = 1,
        SHAPE = 2,
        SHAPE_AXIS = 2,
        AXIS_LENGTH = 1
    };
    static const pfmt_dtype_code types[] = {
        {1, PFMT_F32}, {2, PFMT_F64}, {3, PFMT_I32},   {4, PFMT_U8},    {5, PFMT_I16},
        {6, PFMT_I8},  {9, PFMT_I64}, {10, PFMT_BOOL}, {14, PFMT_BF16}, {19, PFMT_F16}};
    const uint64_t number = pfmt_wire_integer(wire, message, TYPE);
    PFMT_WIRE_EACH (axis, wire, pfmt_wire_child(wire, message, SHAPE), SHAPE_AXIS)
        pfmt_tensor_add_axis(tensor, pfmt_wire_integer(wire, axis, AXIS_LENGTH));
    return PFMT_DTYPE_OF_CODE(&tensor->dtype, number, types);
}
