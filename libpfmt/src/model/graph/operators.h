/* The table of supported operators. Names that start with "pfmt." are not part of ONNX. */
#ifndef PFMT_MODEL_GRAPH_OPERATORS_H
#define PFMT_MODEL_GRAPH_OPERATORS_H

#include "model/graph/step.h"

/* Earlier operator sets broadcast in another way, and later ones may change any meaning. */
#define PFMT_OLDEST_OPSET 7
#define PFMT_NEWEST_OPSET 29

typedef struct pfmt_operator {
    const char *name;
    pfmt_axis_rule *rule;
    pfmt_scaling scaling;
    uint32_t min_inputs;
    uint32_t data_inputs; /* The rule handles this many inputs; later inputs are frozen. */
    bool allows_more_outputs;
} pfmt_operator;

/* Returns NULL for an unknown name. */
const pfmt_operator *pfmt_operator_find(const char *name);

/* In elementwise_rules.c: operators that treat all elements alike, and arithmetic on shapes. */
pfmt_axis_rule pfmt_rule_elementwise, pfmt_rule_identity, pfmt_rule_order_dependent, pfmt_rule_cast,
    pfmt_rule_reduce, pfmt_rule_shape, pfmt_rule_fill, pfmt_rule_expand;

/* In layer_rules.c: operators that give some axes a role, such as channels. */
pfmt_axis_rule pfmt_rule_convolution, pfmt_rule_transposed_convolution, pfmt_rule_pool,
    pfmt_rule_global_pool, pfmt_rule_adaptive_pool, pfmt_rule_resize, pfmt_rule_channel_norm,
    pfmt_rule_gemm, pfmt_rule_matmul, pfmt_rule_linear, pfmt_rule_attention;

/* In shape_rules.c: operators that only move elements. */
pfmt_axis_rule pfmt_rule_reshape, pfmt_rule_flatten, pfmt_rule_squeeze, pfmt_rule_unsqueeze,
    pfmt_rule_transpose, pfmt_rule_concat, pfmt_rule_split, pfmt_rule_slice, pfmt_rule_gather,
    pfmt_rule_pad;

/* Returns the index at which a Slice starts along an axis of this length. */
int64_t pfmt_slice_start(int64_t start, int64_t length, int64_t stride);

#endif
