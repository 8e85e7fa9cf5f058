#include "support/reference.h"

#include "model/arch/architecture.h"
#include "model/graph/operators.h"

#include <math.h>

#define IMAGE_SIDE 12

/* [channels, side, side], which also serves for a weight with its first two axes as one. */
typedef struct {
    double *values;
    int64_t channels;
    int64_t side;
} image;

typedef struct {
    const pfmt_node *node;
    image inputs[5];
    int64_t kernel, stride, padding, groups, added_channels;
} operation;

static bool is(const operation *step, const char *name)
{
    return strcmp(step->node->op->name, name) == 0;
}

static double pixel(image input, int64_t channel, int64_t y, int64_t x, double outside)
{
    if (channel < 0 || y < 0 || x < 0 || channel >= input.channels || y >= input.side ||
        x >= input.side)
        return outside;
    return input.values[(channel * input.side + y) * input.side + x];
}

static double compute(const operation *step, int64_t outputs, int64_t channel, int64_t y, int64_t x)
{
    const image *inputs = step->inputs;
    const int64_t kernel = step->kernel, width = inputs[0].channels / step->groups;
    const int64_t top = y * step->stride - step->padding, left = x * step->stride - step->padding;
    const double value = pixel(inputs[0], channel - step->added_channels, y, x, 0);
    double result = pixel(inputs[2], channel, 0, 0, 0);
    if (is(step, "Conv") || is(step, "pfmt.Linear")) {
        const int64_t first = channel / (outputs / step->groups) * width;
        for (int64_t from = 0; from < width; from++)
            for (int64_t tap = 0; tap < kernel * kernel; tap++)
                result +=
                    pixel(inputs[1], channel * width + from, tap / kernel, tap % kernel, NAN) *
                    pixel(inputs[0], first + from, top + tap / kernel, left + tap % kernel, 0);
        return result;
    }
    if (is(step, "BatchNormalization"))
        return result + (value - pixel(inputs[3], channel, 0, 0, NAN)) /
                            sqrt(pixel(inputs[4], channel, 0, 0, NAN) + 1e-5) *
                            pixel(inputs[1], channel, 0, 0, NAN);
    if (is(step, "MaxPool")) {
        result = -INFINITY;
        for (int64_t tap = 0; tap < kernel * kernel; tap++)
            result = fmax(result, pixel(inputs[0], channel, top + tap / kernel, left + tap % kernel,
                                        -INFINITY));
        return result;
    }
    if (is(step, "GlobalAveragePool")) {
        const int64_t side = inputs[0].side;
        for (int64_t at = 0; at < side * side; at++)
            result += pixel(inputs[0], channel, at / side, at % side, 0) / (double)(side * side);
        return result;
    }
    if (is(step, "Add"))
        return value + pixel(inputs[1], channel, y, x, 0);
    assert_true(is(step, "Relu") || is(step, "Pad") || is(step, "Flatten"));
    return is(step, "Relu") ? fmax(0, value) : value;
}

static image blank(int64_t channels, int64_t side)
{
    return (image){room((size_t)(channels * side * side) * sizeof(double)), channels, side};
}

static int64_t attribute(const pfmt_node *node, const char *name, int64_t otherwise)
{
    const json_t *value = json_object_get(node->attributes, name);
    return value ? json_integer_value(json_is_array(value) ? json_array_get(value, 0) : value)
                 : otherwise;
}

static int64_t channels_of(const pfmt_graph *graph, size_t value)
{
    return pfmt_axis_size(&graph->axes, graph->values[value].axes[1]).factor;
}

static image run_node(const pfmt_graph *graph, const pfmt_node *node, const image *images)
{
    operation step = {node};
    for (size_t index = 0; index < node->data_count; index++)
        if (node->inputs[index] != PFMT_NONE)
            step.inputs[index] = images[node->inputs[index]];
    step.kernel = attribute(node, "kernel_shape", step.inputs[1].side);
    step.stride = attribute(node, "strides", 1);
    step.padding = attribute(node, "pads", 0);
    step.groups = attribute(node, "group", 1);
    if (is(&step, "Pad"))
        step.added_channels = graph->values[node->inputs[1]].contents[1].factor;

    const int64_t side =
        is(&step, "GlobalAveragePool") ? 1 : (step.inputs[0].side - 1) / step.stride + 1;
    const image output = blank(channels_of(graph, node->output), side);
    for (int64_t at = 0; at < output.channels * side * side; at++)
        output.values[at] =
            compute(&step, output.channels, at / side / side, at / side % side, at % side);
    return output;
}

static image widen(const model *self, size_t index)
{
    const pfmt_tensor *tensor = &self->tensors[index];
    const int64_t side = tensor->rank == 4 ? (int64_t)tensor->shape[3] : 1;
    const image wide = blank((int64_t)tensor->count / side / side, side);
    const float *values = model_floats(self, index);
    for (size_t at = 0; at < tensor->count; at++)
        wide.values[at] = values[at];
    return wide;
}

const double *reference_run(const model *self, const char *architecture)
{
    size_t owners[MAX_MODEL_TENSORS];
    for (size_t index = 0; index < self->count; index++)
        owners[index] = index;
    pfmt_architecture chosen;
    pfmt_graph graph;
    assert_ok(pfmt_architecture_choose(&chosen, architecture, 0, NULL, &here.error));
    assert_ok(pfmt_graph_init(&graph, self->tensors, self->count, &here.error));
    assert_ok(pfmt_architecture_build(&chosen, &graph, owners, &here.error));

    image *images = room(graph.value_count * sizeof *images), last = {0};
    images[0] = blank(channels_of(&graph, 0), IMAGE_SIDE);
    for (int64_t at = 0; at < images[0].channels * IMAGE_SIDE * IMAGE_SIDE; at++)
        images[0].values[at] = sin((double)(at * at));
    for (size_t index = 0; index < graph.value_count; index++)
        if (graph.values[index].tensor != PFMT_NONE)
            images[index] = widen(self, graph.values[index].tensor);
    for (const pfmt_node *node = graph.nodes; node < graph.nodes + graph.node_count; node++)
        last = images[node->output] = run_node(&graph, node, images);
    pfmt_graph_release(&graph);
    return last.values;
}
