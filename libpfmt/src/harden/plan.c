/*
 * Every channel of every value starts as a set of its own. An operator that carries channels
 * through unites their sets, and one that cannot follow a change freezes them. A group is then a
 * run of sets that stand side by side wherever any of them appears, which is how a zero-padded
 * shortcut splits a wide value into the narrow one's group and two groups of padding.
 */
#include "harden/plan.h"

#include "base/memory.h"

/* In place of a neighbour: none was seen yet, or there is no single one. */
#define UNSEEN UINT32_MAX
#define VARIES (UINT32_MAX - 1)

/* The weights of a layer follow its outputs along one axis, and its inputs along the other. */
enum {
    OUTPUT_AXIS,
    INPUT_AXIS,
    AXIS_COUNT
};

/* A member of a disjoint set. The root's `frozen` holds for the set. */
typedef struct {
    uint32_t parent;
    bool frozen;
} member;

typedef struct {
    uint32_t previous;
    uint32_t next;
    uint32_t group; /* of the first set in a run, once the group has a number */
} neighbours;

/* An axis follows the channels of a node's value, and takes their scale to this power. */
typedef struct {
    size_t node; /* PFMT_NONE for an axis that must stay as it is */
    int power;
    bool bound;
} binding;

typedef struct {
    const pfmt_graph *graph;
    const pfmt_tensor_traits *traits;
    uint32_t *first_channel; /* by node */
    member *channels;
    neighbours *runs; /* by channel */
    member *scales;   /* by node: values that must be scaled together, or not at all */
    binding (*bindings)[AXIS_COUNT];
} analysis;

static uint32_t root_of(member *sets, size_t index)
{
    for (; sets[index].parent != index; index = sets[index].parent)
        sets[index].parent = sets[sets[index].parent].parent;
    return (uint32_t)index;
}

static void unite(member *sets, size_t left, size_t right)
{
    const uint32_t kept = root_of(sets, left), joined = root_of(sets, right);
    sets[kept].frozen |= sets[joined].frozen;
    sets[joined].parent = kept;
}

static uint32_t channel_at(const analysis *self, size_t node, uint64_t place)
{
    return root_of(self->channels, self->first_channel[node] + place);
}

static void freeze_scale(const analysis *self, size_t node)
{
    self->scales[root_of(self->scales, node)].frozen = true;
}

static void freeze(const analysis *self, size_t node)
{
    for (uint64_t place = 0; node != PFMT_NONE && place < self->graph->nodes[node].channels;
         place++)
        self->channels[channel_at(self, node, place)].frozen = true;
}

/* The channels of `from` appear in `to`, from `offset` on. */
static void share_order(const analysis *self, size_t from, size_t to, uint64_t offset)
{
    for (uint64_t place = 0; place < self->graph->nodes[from].channels; place++)
        unite(self->channels, channel_at(self, from, place), channel_at(self, to, offset + place));
}

static void carry(const analysis *self, size_t from, size_t to, uint64_t offset)
{
    share_order(self, from, to, offset);
    unite(self->scales, from, to);
}

static void bind_axis(const analysis *self, size_t tensor, unsigned axis, size_t node, int power)
{
    if (tensor == PFMT_NONE)
        return;
    const size_t owner = self->traits[tensor].owner;
    binding *known = &self->bindings[owner][axis];
    if (power != 0 && !self->traits[owner].scalable)
        freeze_scale(self, node);
    if (!known->bound) {
        *known = (binding){node, power, true};
    } else if (node == PFMT_NONE || known->node == PFMT_NONE) {
        freeze(self, node);
        freeze(self, known->node);
    } else {
        /* Tied weights stay tied only if both layers see the same change. */
        share_order(self, known->node, node, 0);
        freeze_scale(self, known->node);
        freeze_scale(self, node);
    }
}

static void follow(const analysis *self, size_t index)
{
    const pfmt_node *node = &self->graph->nodes[index];
    const size_t input = node->inputs[0];
    switch (node->op) {
    case PFMT_OP_INPUT:
        freeze(self, index);
        break;
    case PFMT_OP_CONVOLUTION:
    case PFMT_OP_LINEAR:
        bind_axis(self, node->weights[PFMT_WEIGHT], OUTPUT_AXIS, index, 1);
        bind_axis(self, node->weights[PFMT_BIAS], OUTPUT_AXIS, index, 1);
        if (node->groups == 1) {
            bind_axis(self, node->weights[PFMT_WEIGHT], INPUT_AXIS, input, -1);
        } else {
            bind_axis(self, node->weights[PFMT_WEIGHT], INPUT_AXIS, PFMT_NONE, 0);
            freeze(self, input);
            freeze(self, index);
        }
        break;
    case PFMT_OP_BATCH_NORM:
        /* The epsilon beside the variance would not scale with the input. */
        share_order(self, input, index, 0);
        freeze_scale(self, input);
        for (unsigned role = 0; role < PFMT_MAX_WEIGHTS; role++)
            bind_axis(self, node->weights[role], OUTPUT_AXIS, index, role <= PFMT_BIAS);
        break;
    case PFMT_OP_ADD:
        carry(self, input, index, 0);
        carry(self, node->inputs[1], index, 0);
        break;
    case PFMT_OP_PAD_CHANNELS:
        carry(self, input, index, node->padding);
        break;
    case PFMT_OP_RELU:
    case PFMT_OP_MAX_POOL:
    case PFMT_OP_GLOBAL_AVERAGE:
        carry(self, input, index, 0);
        break;
    }
}

static void note_neighbour(uint32_t *known, uint32_t seen)
{
    *known = *known == UNSEEN || *known == seen ? seen : VARIES;
}

static void find_neighbours(const analysis *self, size_t node)
{
    const uint64_t count = self->graph->nodes[node].channels;
    for (uint64_t place = 0; place < count; place++) {
        const uint32_t channel = channel_at(self, node, place);
        const bool is_free = !self->channels[channel].frozen;
        note_neighbour(&self->runs[channel].previous,
                       is_free && place > 0 ? channel_at(self, node, place - 1) : VARIES);
        note_neighbour(&self->runs[channel].next,
                       is_free && place + 1 < count ? channel_at(self, node, place + 1) : VARIES);
    }
}

static uint64_t run_length(const analysis *self, uint32_t channel)
{
    uint64_t length = 1;
    for (uint32_t next;
         (next = self->runs[channel].next) != VARIES && self->runs[next].previous == channel;
         channel = next)
        length++;
    return length;
}

static pfmt_status add_fixed(json_t *spans, uint64_t count, pfmt_error *error)
{
    return count ? pfmt_json_append(spans, json_pack("{s:I}", "fixed", (json_int_t)count), error)
                 : PFMT_OK;
}

/* Leaves `spans` empty if no channel of the axis can move. */
static pfmt_status list_spans(const analysis *self, const binding *axis, json_t *groups,
                              json_t *spans, pfmt_error *error)
{
    const int power = self->scales[root_of(self->scales, axis->node)].frozen ? 0 : axis->power;
    uint64_t fixed = 0;
    for (uint64_t place = 0, length; place < self->graph->nodes[axis->node].channels;
         place += length) {
        const uint32_t first = channel_at(self, axis->node, place);
        length = run_length(self, first);
        if (length == 1) {
            fixed++;
            continue;
        }
        uint32_t *group = &self->runs[first].group;
        if (*group == UNSEEN) {
            *group = (uint32_t)json_array_size(groups);
            PFMT_TRY(
                pfmt_json_append(groups, json_pack("{s:I}", "size", (json_int_t)length), error));
        }
        PFMT_TRY(add_fixed(spans, fixed, error));
        PFMT_TRY(pfmt_json_append(
            spans, json_pack("{s:I, s:i}", "group", (json_int_t)*group, "power", power), error));
        fixed = 0;
    }
    return add_fixed(spans, json_array_size(spans) ? fixed : 0, error);
}

static pfmt_status describe_tensor(const analysis *self, size_t index, pfmt_plan *plan,
                                   pfmt_error *error)
{
    const pfmt_view view = pfmt_tensor_view(&self->graph->tensors[index]);
    json_t *entry = json_object();
    PFMT_TRY(pfmt_json_append(plan->tensors, entry, error));
    for (unsigned axis = 0; axis < AXIS_COUNT; axis++) {
        const binding *bound = &self->bindings[index][axis];
        if (!bound->bound || bound->node == PFMT_NONE ||
            (axis != view.row_axis && axis != view.column_axis))
            continue;
        const char *name = axis == view.row_axis ? "rows" : "columns";
        json_t *spans = json_array();
        PFMT_TRY(pfmt_json_set(entry, name, spans, error));
        PFMT_TRY(list_spans(self, bound, plan->groups, spans, error));
        if (json_array_size(spans) == 0)
            json_object_del(entry, name);
    }
    return PFMT_OK;
}

static pfmt_status analyse(const analysis *self, pfmt_plan *plan, pfmt_error *error)
{
    const pfmt_graph *graph = self->graph;
    uint32_t channel = 0;
    for (uint32_t node = 0; node < graph->node_count; node++) {
        self->scales[node].parent = node;
        self->first_channel[node] = channel;
        for (; channel < self->first_channel[node] + graph->nodes[node].channels; channel++) {
            self->channels[channel].parent = channel;
            self->runs[channel] = (neighbours){UNSEEN, UNSEEN, UNSEEN};
        }
        follow(self, node);
    }
    freeze(self, graph->node_count - 1);
    for (size_t node = 0; node < graph->node_count; node++)
        find_neighbours(self, node);
    for (size_t index = 0; index < graph->tensor_count; index++)
        PFMT_TRY(describe_tensor(self, index, plan, error));
    return PFMT_OK;
}

pfmt_status pfmt_plan_make(pfmt_plan *plan, const pfmt_graph *graph,
                           const pfmt_tensor_traits *traits, pfmt_error *error)
{
    *plan = (pfmt_plan){json_array(), json_array()};
    uint64_t channel_count = 0;
    for (size_t node = 0; node < graph->node_count; node++) {
        channel_count += graph->nodes[node].channels;
        if (channel_count > PFMT_MAX_CHANNELS)
            return pfmt_fail(error, PFMT_ERR_LIMIT, "the graph has more than %u channels in all",
                             PFMT_MAX_CHANNELS);
    }
    pfmt_arena arena = {0};
    const analysis self = {
        graph,
        traits,
        pfmt_arena_allocate(&arena, graph->node_count, sizeof *self.first_channel),
        pfmt_arena_allocate(&arena, channel_count, sizeof *self.channels),
        pfmt_arena_allocate(&arena, channel_count, sizeof *self.runs),
        pfmt_arena_allocate(&arena, graph->node_count, sizeof *self.scales),
        pfmt_arena_allocate(&arena, graph->tensor_count, sizeof *self.bindings),
    };
    const bool allocated = self.first_channel && self.channels && self.runs && self.scales &&
                           self.bindings && plan->groups && plan->tensors;
    const pfmt_status status = allocated ? analyse(&self, plan, error) : pfmt_fail_memory(error);
    pfmt_arena_release(&arena);
    return status;
}

void pfmt_plan_release(pfmt_plan *plan)
{
    json_decref(plan->tensors);
    json_decref(plan->groups);
    *plan = (pfmt_plan){0};
}
