#include "model/kcr/scaling.h"

/* Two levels cover the channels within attention heads. More would make the scales extreme. */
#define MAX_LEVELS 2

/* Bit masks that select a node's inputs. */
enum {
    FIRST = 1,
    SECOND = 2,
    THIRD = 4,
    LATER = 8,
    EVERY = FIRST | SECOND | THIRD | LATER,
};

/* A union-find node. The root's `blocked` applies to the whole set. */
typedef struct {
    size_t parent;
    bool blocked;
    const pfmt_node *layer; /* set only for a layer's weight, which joins neither of its two sets */
} set_node;

typedef struct {
    const pfmt_graph *graph;
    const uint8_t *levels;
    set_node *sets; /* indexed by graph value */
} scaling_analysis;

static set_node *root_of(const scaling_analysis *self, size_t value)
{
    set_node *sets = self->sets;
    for (; sets[value].parent != value; value = sets[value].parent)
        sets[value].parent = sets[sets[value].parent].parent;
    return &sets[value];
}

static void block(const scaling_analysis *self, size_t value)
{
    if (value != PFMT_NONE)
        root_of(self, value)->blocked = true;
}

static void unite(const scaling_analysis *self, size_t left, size_t right)
{
    set_node *kept = root_of(self, left), *joined = root_of(self, right);
    kept->blocked |= joined->blocked;
    joined->parent = kept->parent;
}

static unsigned levels_of(const scaling_analysis *self, size_t value)
{
    unsigned sum = 0;
    for (unsigned axis = 0; axis < self->graph->values[value].rank; axis++)
        sum += self->levels[self->graph->values[value].axes[axis]];
    return sum;
}

static size_t input_of(const pfmt_node *node, size_t index)
{
    return index < node->data_count ? node->inputs[index] : PFMT_NONE;
}

/*
 * Of the input and the node's output, one has a subset of the other's axes. Their scales are equal
 * only if that subset includes every axis that KCR moves.
 */
static bool has_same_scales(const scaling_analysis *self, size_t input, const pfmt_node *node)
{
    return levels_of(self, input) == levels_of(self, node->output);
}

/* The output takes its scales from the inputs in `carriers`. The other inputs must be unscaled. */
static void propagate_scales(const scaling_analysis *self, const pfmt_node *node, unsigned carriers)
{
    for (size_t index = 0; index < node->input_count; index++) {
        const size_t input = node->inputs[index];
        if (input_of(node, index) == PFMT_NONE || !(carriers >> pfmt_min(index, 3) & 1)) {
            block(self, input);
            continue;
        }
        unite(self, input, node->output);
        if (node->scaling != PFMT_SCALE_MOVED && !has_same_scales(self, input, node))
            block(self, input);
    }
    for (size_t index = 1; index < node->output_count; index++)
        unite(self, node->output, node->output + index);
    if (!carriers && node->output_count > 0)
        block(self, node->output);
}

static bool can_carry(const scaling_analysis *self, const pfmt_node *node, size_t index)
{
    return !root_of(self, node->inputs[index])->blocked &&
           has_same_scales(self, node->inputs[index], node);
}

static void visit_layer(const scaling_analysis *self, const pfmt_node *node)
{
    const size_t input = node->inputs[0], bias = input_of(node, 2);
    const pfmt_value *weight = &self->graph->values[node->inputs[1]];
    const unsigned input_levels = self->levels[weight->axes[node->weight_input_axis]];
    const unsigned output_levels = self->levels[weight->axes[node->weight_output_axis]];

    /* A weight that is computed, or shared with another layer, can only pass its own scales on. */
    if (weight->tensor == PFMT_NONE || weight->uses > 1 ||
        root_of(self, node->inputs[1])->blocked) {
        propagate_scales(self, node, input_levels == 0 ? SECOND | THIRD : 0);
        return;
    }
    self->sets[node->inputs[1]].layer = node;
    if (node->grouped || levels_of(self, input) != input_levels)
        block(self, input);
    if (levels_of(self, node->output) != output_levels ||
        (bias != PFMT_NONE && !has_same_scales(self, bias, node)))
        block(self, node->output);
    if (bias != PFMT_NONE)
        unite(self, bias, node->output);
}

static void visit_node(const scaling_analysis *self, const pfmt_node *node)
{
    switch (node->scaling) {
    case PFMT_SCALE_BLOCKED:
        propagate_scales(self, node, 0);
        break;
    case PFMT_SCALE_IGNORED:
        break;
    case PFMT_SCALE_MOVED:
    case PFMT_SCALE_SUMMED:
        propagate_scales(self, node, EVERY);
        break;
    case PFMT_SCALE_PRODUCT:
        propagate_scales(self, node,
                         can_carry(self, node, 0)   ? FIRST
                         : can_carry(self, node, 1) ? SECOND
                                                    : 0);
        break;
    case PFMT_SCALE_RATIO:
        propagate_scales(self, node, FIRST);
        break;
    case PFMT_SCALE_ATTENTION:
        propagate_scales(self, node, THIRD);
        break;
    case PFMT_SCALE_NORM:
        /*
         * The input must be unscaled, because the epsilon added to the variance would not scale
         * with it.
         */
        propagate_scales(self, node, SECOND | THIRD);
        break;
    case PFMT_SCALE_LAYER:
        visit_layer(self, node);
        break;
    }
}

static int8_t power_of(const scaling_analysis *self, size_t value)
{
    return root_of(self, value)->blocked ? 0 : 1;
}

static pfmt_powers powers_of(const scaling_analysis *self, size_t value)
{
    pfmt_powers powers = {0};
    const pfmt_node *layer = self->sets[value].layer;
    if (layer) {
        powers.axes[layer->weight_input_axis] = (int8_t)-power_of(self, layer->inputs[0]);
        powers.axes[layer->weight_output_axis] = power_of(self, layer->output);
    } else {
        memset(powers.axes, power_of(self, value), sizeof powers.axes);
    }
    return powers;
}

/*
 * The graph's inputs and outputs need no special case: all their axes are frozen, so they have no
 * scales.
 */
pfmt_status pfmt_scaling_choose(pfmt_powers *powers, const pfmt_graph *graph, const uint8_t *levels,
                                const bool *scalable, pfmt_error *error)
{
    const scaling_analysis self = {graph, levels,
                                   pfmt_allocate(graph->value_count, sizeof(set_node))};
    if (!self.sets)
        return pfmt_fail_memory(error);
    for (size_t value = 0; value < graph->value_count; value++) {
        const size_t tensor = graph->values[value].tensor;
        self.sets[value] = (set_node){value, tensor != PFMT_NONE && !scalable[tensor]};
    }
    for (size_t index = 0; index < graph->node_count; index++)
        visit_node(&self, &graph->nodes[index]);
    for (size_t value = 0; value < graph->value_count; value++)
        if (levels_of(&self, value) > MAX_LEVELS && !self.sets[value].layer)
            block(&self, value);
    for (size_t tensor = 0; tensor < graph->tensor_count; tensor++)
        if (graph->tensor_values[tensor] != PFMT_NONE)
            powers[tensor] = powers_of(&self, graph->tensor_values[tensor]);
    free(self.sets);
    return PFMT_OK;
}
