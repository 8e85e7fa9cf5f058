/*
 * The builder describes an architecture as a graph over the tensors of a checkpoint. It records the
 * first mismatch. Every later call then does nothing and returns PFMT_NONE, so a description needs
 * no error checks. layers.h has the common layers.
 */
#ifndef PFMT_MODEL_ARCH_BUILDER_H
#define PFMT_MODEL_ARCH_BUILDER_H

#include "core/base/name_list.h"
#include "model/graph/graph.h"

typedef struct pfmt_builder pfmt_builder;

/* The settings hold what the names and shapes of the tensors do not reveal. */
typedef struct {
    const json_t *config;   /* The model's config.json, or NULL. */
    const char *activation; /* The name in transformers; NULL for the family's default. */
    uint64_t heads;         /* The number of attention heads; 0 if unknown. */
    bool has_head; /* The model's class has an output head, perhaps with no tensor of its own. */
    const char *pooling;           /* The name in timm; NULL for the family's default. */
    bool outputs_features;         /* The final features are an output even if there is a head. */
    bool moves_hidden;             /* KCR will move the values that are shown too. */
    pfmt_name_list *unmoved_parts; /* Collects the parts that KCR does not know; may be NULL. */
} pfmt_settings;

typedef void pfmt_description(pfmt_builder *builder, const pfmt_settings *settings);

/*
 * Runs a description, which must account for every tensor; otherwise KCR could break a layer that
 * it does not see. `owners[i]` is the index of the tensor that tensor i is tied to, or else i.
 */
PFMT_MUST_CHECK pfmt_status pfmt_builder_run(pfmt_graph *graph, const size_t *owners,
                                             pfmt_description *describe,
                                             const pfmt_settings *settings, pfmt_error *error);

/*
 * Runs a description on the tensors whose names start with `scope`. If there are none, or it does
 * not account for them all, this changes nothing and returns false.
 */
bool pfmt_builder_try_part(pfmt_builder *builder, const char *scope, pfmt_description *describe,
                           const pfmt_settings *settings);

/* Records a mismatch unless the condition holds. */
PFMT_PRINTF(3, 4)
void pfmt_builder_require(pfmt_builder *builder, bool condition, const char *message, ...);

/* Records why the graph, though correct for KCR, cannot be run as an image classifier. */
void pfmt_builder_set_caveat(pfmt_builder *builder, const char *caveat);

/*
 * Finds the shortest tensor name that ends in `ending`, and uses the part before it, such as
 * "module.", as the prefix of all later names. Returns false if there is no such name.
 */
bool pfmt_builder_find_prefix(pfmt_builder *builder, const char *ending);

/*
 * Drops the last part of the prefix and leaves the current module, because transformers stores
 * output heads beside the base model, not in it.
 */
void pfmt_builder_pop_prefix(pfmt_builder *builder);

/* Sets the module in which later names are looked up. It ends with a dot, or is "" for the top. */
PFMT_PRINTF(2, 3) void pfmt_builder_enter(pfmt_builder *builder, const char *format, ...);

/* Records that the number of attention heads is not known, so that their channels stay in place. */
void pfmt_builder_miss_heads(pfmt_builder *builder);

/*
 * In the functions below, a tensor's name is `layer` plus `role`, as in "conv1" and ".weight".
 * Where libraries name a layer in several ways, as in "fc1|mlp.fc1", the first that exists counts.
 */

/* Returns the named tensor without taking it, or NULL if it is missing or already taken. */
const pfmt_tensor *pfmt_builder_peek(pfmt_builder *builder, const char *layer, const char *role);

/*
 * Takes a float tensor of this rank: marks it as used, and returns its value. If the tensor is
 * missing, pfmt_builder_take records a mismatch, while pfmt_builder_take_optional only returns
 * PFMT_NONE.
 */
size_t pfmt_builder_take(pfmt_builder *builder, const char *layer, const char *role, unsigned rank);
size_t pfmt_builder_take_optional(pfmt_builder *builder, const char *layer, const char *role,
                                  unsigned rank);

/* Marks an optional tensor that has no channels, such as a counter or a causal mask, as used. */
void pfmt_builder_ignore(pfmt_builder *builder, const char *layer, const char *role);

/*
 * Leaves every tensor in place whose name starts with one of these. That is correct only for layers
 * whose inputs and outputs keep their order. This scans all tensors, so it is not for each block.
 */
void pfmt_builder_leave_all(pfmt_builder *builder, size_t count, const char *const *starts);
#define pfmt_builder_leave(builder, ...) \
    pfmt_builder_leave_all(builder, PFMT_LIST(const char *, __VA_ARGS__))

/* Returns the length of an axis, or 0 if it is not fixed. A negative `axis` counts from the end. */
int64_t pfmt_builder_length(const pfmt_builder *builder, size_t value, int axis);

/* Adds an input of the model. A length of 0 stands for any length. */
size_t pfmt_build_input(pfmt_builder *builder, unsigned rank, const int64_t *shape);
void pfmt_build_output(pfmt_builder *builder, size_t value);

/*
 * Marks a value that the model's library returns on request: a hidden state, a feature map, an
 * embedding or a part of attention. By default KCR keeps its order. Returns the value.
 */
size_t pfmt_build_shown(pfmt_builder *builder, size_t value);

/* Adds a constant vector of integers, such as a shape. */
size_t pfmt_build_integers(pfmt_builder *builder, size_t count, const int64_t *numbers);

/* Adds a node, and returns its first output. Takes ownership of `attributes`, which may be NULL. */
size_t pfmt_build_node(pfmt_builder *builder, const char *op, json_t *attributes,
                       size_t output_count, size_t input_count, const size_t *inputs);

/*
 * Expands to a count and an array, for pfmt_build_input, pfmt_build_integers and pfmt_build_node.
 */
#define PFMT_LIST(type, ...) sizeof((type[]){__VA_ARGS__}) / sizeof(type), ((type[]){__VA_ARGS__})

#define pfmt_build(builder, op, attributes, ...) \
    pfmt_build_node(builder, op, attributes, 1, PFMT_LIST(size_t, __VA_ARGS__))

/* Works like json_pack, but records a failure in the builder. */
json_t *pfmt_builder_attributes(pfmt_builder *builder, const char *format, ...);

#endif
