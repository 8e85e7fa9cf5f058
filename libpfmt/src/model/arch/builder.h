/*
 * Describing an architecture over the tensors of a checkpoint. The builder keeps the first
 * mismatch, and every later call does nothing and returns PFMT_NONE, so a description needs no
 * checks. parts.h has the usual layers.
 */
#ifndef PFMT_MODEL_ARCH_BUILDER_H
#define PFMT_MODEL_ARCH_BUILDER_H

#include "model/graph/graph.h"

typedef struct pfmt_builder pfmt_builder;

/* What names and shapes do not tell. */
typedef struct {
    const json_t *config;   /* as transformers writes it, or NULL */
    const char *activation; /* by transformers' name for it; NULL for the architecture's own */
    uint64_t heads;         /* of attention; 0 if that is not known */
    bool has_head;       /* the model's class has a head, even if that has no tensor of its own */
    const char *pooling; /* timm's name for it, or NULL for the architecture's own */
    bool shows_features; /* the last features are an output, even beside a head */
} pfmt_settings;

typedef void pfmt_description(pfmt_builder *builder, const pfmt_settings *settings);

/*
 * Runs a description. It must account for every tensor, or KCR could break an unseen layer.
 * `owners` has, for each tensor, the one that it is tied to, or its own index.
 */
PFMT_MUST_CHECK pfmt_status pfmt_builder_run(pfmt_graph *graph, const size_t *owners,
                                             pfmt_description *describe,
                                             const pfmt_settings *settings, pfmt_error *error);

/* Records a mismatch unless the condition holds. */
PFMT_PRINTF(3, 4)
void pfmt_builder_require(pfmt_builder *builder, bool condition, const char *otherwise, ...);

/* Says that the graph is right for KCR, but is not a classifier of images that can be run. */
void pfmt_builder_disclaim(pfmt_builder *builder, const char *caveat);

/* Takes what precedes the shortest name that ends like this, such as "module.", as every name's. */
bool pfmt_builder_find_prefix(pfmt_builder *builder, const char *ending);

/* Drops the last part of that prefix: transformers keeps heads beside the model, not in it. */
void pfmt_builder_ascend(pfmt_builder *builder);

/* Later names are taken within this module, which ends with a dot unless it is "", the top. */
PFMT_PRINTF(2, 3) void pfmt_builder_enter(pfmt_builder *builder, const char *format, ...);

/* In these, the name is `layer` and then `role`, as in "conv1" and ".weight". */

/* A tensor that was not taken yet, or NULL. */
const pfmt_tensor *pfmt_builder_peek(pfmt_builder *builder, const char *layer, const char *role);

/* The value of a tensor of floats with this rank. The second allows it to be absent. */
size_t pfmt_builder_take(pfmt_builder *builder, const char *layer, const char *role, unsigned rank);
size_t pfmt_builder_take_if_there(pfmt_builder *builder, const char *layer, const char *role,
                                  unsigned rank);

/* Accounts for a tensor, if it is there, that has no channels: a counter or a causal mask. */
void pfmt_builder_ignore(pfmt_builder *builder, const char *layer, const char *role);

/* The length of an axis, from the end if `axis` is negative. 0 if it is not a number. */
int64_t pfmt_builder_length(const pfmt_builder *builder, size_t value, int axis);

/* An input of the model. A length of 0 may be any. */
size_t pfmt_build_input(pfmt_builder *builder, unsigned rank, const int64_t *shape);
void pfmt_build_output(pfmt_builder *builder, size_t value);

/* A vector of integers, such as a shape. */
size_t pfmt_build_integers(pfmt_builder *builder, size_t count, const int64_t *numbers);

/* Adds a node, and returns its first output. It takes over the attributes, which may be NULL. */
size_t pfmt_build_node(pfmt_builder *builder, const char *op, json_t *attributes,
                       size_t output_count, size_t input_count, const size_t *inputs);

/* For the two above, and pfmt_build_input: a count, and then an array. */
#define PFMT_LIST(type, ...) sizeof((type[]){__VA_ARGS__}) / sizeof(type), ((type[]){__VA_ARGS__})

#define pfmt_build(builder, op, attributes, ...) \
    pfmt_build_node(builder, op, attributes, 1, PFMT_LIST(size_t, __VA_ARGS__))

/* Like json_pack, but a failure is recorded. */
json_t *pfmt_builder_attributes(pfmt_builder *builder, const char *format, ...);

#endif
