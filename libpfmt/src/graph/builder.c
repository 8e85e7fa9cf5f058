#include "graph/builder.h"

#include "base/memory.h"

#include <stdarg.h>
#include <stdio.h>

#define MAX_PART_SIZE 256

struct pfmt_builder {
    pfmt_graph *graph;
    json_t *unused; /* the index of each tensor that no node has taken, by name */
    char prefix[MAX_PART_SIZE];
    char module[MAX_PART_SIZE];
    char name[3 * MAX_PART_SIZE]; /* the last one that was looked for */
    pfmt_status status;
    pfmt_error *error;
};

/* Blames the tensor that was looked for last. */
static void require_of_tensor(pfmt_builder *builder, bool condition, const char *otherwise)
{
    if (builder->status == PFMT_OK && !condition)
        builder->status = pfmt_fail(builder->error, PFMT_ERR_USAGE, "the tensor \"%s\" %s",
                                    builder->name, otherwise);
}

void pfmt_builder_require(pfmt_builder *builder, bool condition, const char *otherwise)
{
    if (builder->status == PFMT_OK && !condition)
        builder->status = pfmt_fail(builder->error, PFMT_ERR_USAGE, "%s", otherwise);
}

pfmt_status pfmt_builder_run(pfmt_graph *graph, void (*describe)(pfmt_builder *), pfmt_error *error)
{
    pfmt_builder builder = {graph, json_object(), .error = error};
    for (size_t index = 0; builder.status == PFMT_OK && index < graph->tensor_count; index++)
        builder.status = pfmt_json_set(builder.unused, graph->tensors[index].name,
                                       json_integer((json_int_t)index), error);
    describe(&builder);
    if (json_object_size(builder.unused) > 0) {
        snprintf(builder.name, sizeof builder.name, "%s",
                 json_object_iter_key(json_object_iter(builder.unused)));
        require_of_tensor(&builder, false, "has no place in it");
    }
    json_decref(builder.unused);
    return builder.status;
}

void pfmt_builder_find_prefix(pfmt_builder *builder, const char *ending)
{
    size_t shortest = MAX_PART_SIZE;
    for (size_t index = 0; index < builder->graph->tensor_count; index++) {
        const char *name = builder->graph->tensors[index].name;
        const size_t length = strlen(name) - pfmt_min(strlen(name), strlen(ending));
        if (length < shortest && strcmp(name + length, ending) == 0) {
            shortest = length;
            snprintf(builder->prefix, sizeof builder->prefix, "%.*s", (int)length, name);
        }
    }
}

void pfmt_builder_enter(pfmt_builder *builder, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(builder->module, sizeof builder->module, format, arguments);
    va_end(arguments);
}

static size_t find(pfmt_builder *builder, const char *layer, const char *role)
{
    snprintf(builder->name, sizeof builder->name, "%s%s%s%s.%s", builder->prefix, builder->module,
             builder->module[0] ? "." : "", layer, role);
    const json_t *index = json_object_get(builder->unused, builder->name);
    return index && builder->status == PFMT_OK ? (size_t)json_integer_value(index) : PFMT_NONE;
}

const pfmt_tensor *pfmt_builder_peek(pfmt_builder *builder, const char *layer)
{
    const size_t index = find(builder, layer, "weight");
    return index == PFMT_NONE ? NULL : &builder->graph->tensors[index];
}

/* Returns PFMT_NONE unless the tensor is there, and holds floats of this rank. */
static size_t take(pfmt_builder *builder, const char *layer, const char *role, unsigned rank)
{
    const size_t index = find(builder, layer, role);
    require_of_tensor(builder, index != PFMT_NONE, "is missing");
    if (index == PFMT_NONE)
        return PFMT_NONE;
    const pfmt_tensor *tensor = &builder->graph->tensors[index];
    require_of_tensor(builder, pfmt_dtype_is_weight(tensor->dtype), "does not hold wide floats");
    require_of_tensor(builder, tensor->rank == rank && tensor->count > 0, "has the wrong shape");
    json_object_del(builder->unused, builder->name);
    return builder->status == PFMT_OK ? index : PFMT_NONE;
}

static size_t take_vector(pfmt_builder *builder, const char *layer, const char *role,
                          uint64_t length)
{
    const size_t index = take(builder, layer, role, 1);
    if (index != PFMT_NONE)
        require_of_tensor(builder, builder->graph->tensors[index].count == length,
                          "has the wrong length");
    return index;
}

uint64_t pfmt_builder_channels(const pfmt_builder *builder, size_t node)
{
    return node == PFMT_NONE ? 0 : builder->graph->nodes[node].channels;
}

static pfmt_node node_after(const pfmt_builder *builder, pfmt_operator op, size_t input)
{
    return (pfmt_node){op,
                       {input, PFMT_NONE},
                       {PFMT_NONE, PFMT_NONE, PFMT_NONE, PFMT_NONE},
                       pfmt_builder_channels(builder, input),
                       .kernel = 1,
                       .stride = 1,
                       .groups = 1};
}

static size_t add(pfmt_builder *builder, pfmt_node node)
{
    pfmt_graph *graph = builder->graph;
    if (builder->status == PFMT_OK && !PFMT_APPEND(graph->nodes, graph->node_count))
        builder->status = pfmt_fail_memory(builder->error);
    if (builder->status != PFMT_OK)
        return PFMT_NONE;
    graph->nodes[graph->node_count - 1] = node;
    return graph->node_count - 1;
}

size_t pfmt_build_input(pfmt_builder *builder, uint64_t channels)
{
    pfmt_node node = node_after(builder, PFMT_OP_INPUT, PFMT_NONE);
    node.channels = channels;
    return add(builder, node);
}

static size_t add_weighted(pfmt_builder *builder, pfmt_node node, const char *layer, unsigned rank)
{
    node.weights[PFMT_WEIGHT] = take(builder, layer, "weight", rank);
    if (node.weights[PFMT_WEIGHT] == PFMT_NONE)
        return PFMT_NONE;
    const uint64_t *shape = builder->graph->tensors[node.weights[PFMT_WEIGHT]].shape;
    const bool is_convolution = node.op == PFMT_OP_CONVOLUTION;
    if (is_convolution) {
        node.groups = pfmt_max(1, node.channels / shape[1]);
        node.kernel = shape[2];
        node.padding = node.kernel / 2;
    }
    require_of_tensor(builder,
                      node.groups * shape[1] == node.channels && shape[0] % node.groups == 0 &&
                          (!is_convolution || shape[2] == shape[3]),
                      "does not fit the layer before it");
    node.channels = shape[0];
    if (find(builder, layer, "bias") != PFMT_NONE)
        node.weights[PFMT_BIAS] = take_vector(builder, layer, "bias", node.channels);
    return add(builder, node);
}

size_t pfmt_build_convolution(pfmt_builder *builder, size_t input, const char *layer,
                              uint64_t stride)
{
    pfmt_node node = node_after(builder, PFMT_OP_CONVOLUTION, input);
    node.stride = stride;
    return add_weighted(builder, node, layer, 4);
}

size_t pfmt_build_linear(pfmt_builder *builder, size_t input, const char *layer)
{
    return add_weighted(builder, node_after(builder, PFMT_OP_LINEAR, input), layer, 2);
}

size_t pfmt_build_batch_norm(pfmt_builder *builder, size_t input, const char *layer)
{
    static const char *const roles[] = {"weight", "bias", "running_mean", "running_var"};
    pfmt_node node = node_after(builder, PFMT_OP_BATCH_NORM, input);
    for (size_t role = 0; role < PFMT_COUNT_OF(roles); role++)
        node.weights[role] = take_vector(builder, layer, roles[role], node.channels);
    if (find(builder, layer, "num_batches_tracked") != PFMT_NONE)
        json_object_del(builder->unused, builder->name);
    return add(builder, node);
}

size_t pfmt_build_relu(pfmt_builder *builder, size_t input)
{
    return add(builder, node_after(builder, PFMT_OP_RELU, input));
}

size_t pfmt_build_add(pfmt_builder *builder, size_t left, size_t right)
{
    pfmt_node node = node_after(builder, PFMT_OP_ADD, left);
    node.inputs[1] = right;
    if (builder->status == PFMT_OK && node.channels != pfmt_builder_channels(builder, right))
        builder->status =
            pfmt_fail(builder->error, PFMT_ERR_USAGE,
                      "the shortcut of \"%s\" has the wrong number of channels", builder->module);
    return add(builder, node);
}

size_t pfmt_build_max_pool(pfmt_builder *builder, size_t input, uint64_t kernel, uint64_t stride)
{
    pfmt_node node = node_after(builder, PFMT_OP_MAX_POOL, input);
    node.kernel = kernel;
    node.stride = stride;
    node.padding = kernel / 2;
    return add(builder, node);
}

size_t pfmt_build_global_average(pfmt_builder *builder, size_t input)
{
    return add(builder, node_after(builder, PFMT_OP_GLOBAL_AVERAGE, input));
}

size_t pfmt_build_pad_channels(pfmt_builder *builder, size_t input, uint64_t each_side)
{
    pfmt_node node = node_after(builder, PFMT_OP_PAD_CHANNELS, input);
    node.padding = each_side;
    node.channels += 2 * each_side;
    return add(builder, node);
}
