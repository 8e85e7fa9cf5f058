#include "model/graph/exact_inputs.h"

#include "model/graph/operators.h"

#include <onnx.pb-c.h>

/* The `names` map holds one of these values for each name. */
enum {
    EXACT_ITSELF,
    EXACT_WITH_ITS_SOURCES,
};

/* Each name has a space on both sides. The names from Attention on are ONNX Runtime's layers. */
static const char layer_ops[] =
    " Conv ConvTranspose DeformConv Einsum Gemm GRU LSTM MatMul RNN Shape Size Attention "
    "DecoderAttention EmbedLayerNormalization FusedConv FusedGemm FusedMatMul GemmFastGelu MoE "
    "NhwcConv PackedAttention ";

/* For these operators, a tiny change of an input can give a completely different output. */
static const char discontinuous_ops[] =
    " ArgMax ArgMin Ceil Equal Floor Greater GreaterOrEqual Hardmax Less LessOrEqual Mod "
    "NonMaxSuppression NonZero OneHot Range Round Sign TopK Unique ";

typedef struct {
    pfmt_name_map *names;
    /* The model's functions that count as layers: those with no discontinuous node. */
    pfmt_name_map functions;
    pfmt_error *error;
} finder;

static bool is_listed(const char *op, const char *list)
{
    const size_t length = op ? strlen(op) : 0;
    for (const char *found = list + 1; length > 0 && (found = strstr(found, op)); found++)
        if (found[-1] == ' ' && found[length] == ' ')
            return true;
    return false;
}

static bool casts_to_integers(const Onnx__NodeProto *node)
{
    for (size_t index = 0; is_listed(node->op_type, " Cast ") && index < node->n_attribute;
         index++) {
        const Onnx__AttributeProto *attribute = node->attribute[index];
        if (attribute->name && strcmp(attribute->name, "to") == 0)
            return attribute->i != ONNX__TENSOR_PROTO__DATA_TYPE__FLOAT &&
                   attribute->i != ONNX__TENSOR_PROTO__DATA_TYPE__FLOAT16 &&
                   attribute->i != ONNX__TENSOR_PROTO__DATA_TYPE__BFLOAT16 &&
                   attribute->i != ONNX__TENSOR_PROTO__DATA_TYPE__DOUBLE;
    }
    return false;
}

static bool is_discontinuous(const Onnx__NodeProto *node)
{
    return is_listed(node->op_type, discontinuous_ops) || casts_to_integers(node);
}

static bool needs_exact_sources(const finder *self, const char *name)
{
    return pfmt_name_map_get(self->names, name) == EXACT_WITH_ITS_SOURCES;
}

static pfmt_status mark(const finder *self, const char *name, bool with_sources)
{
    if (!name || !*name || needs_exact_sources(self, name))
        return PFMT_OK;
    return pfmt_name_map_set(self->names, name,
                             with_sources ? EXACT_WITH_ITS_SOURCES : EXACT_ITSELF, self->error);
}

static pfmt_status visit_graph(const finder *self, const Onnx__GraphProto *graph,
                               bool needs_exact_result);

/* CastLike does not state its target type, so its direct inputs are kept exact. */
static pfmt_status visit_node(const finder *self, const Onnx__NodeProto *node)
{
    bool needs_exact = is_discontinuous(node);
    if (is_listed(node->op_type, layer_ops) || pfmt_name_map_has(&self->functions, node->op_type))
        return PFMT_OK;
    for (size_t index = 0; index < node->n_output; index++)
        needs_exact |= needs_exact_sources(self, node->output[index]);
    for (size_t index = 0; index < node->n_attribute; index++) {
        const Onnx__GraphProto *body = node->attribute[index]->g;
        if (body)
            PFMT_TRY(visit_graph(self, body, needs_exact));
        for (size_t input = 0; body && input < body->n_input; input++)
            needs_exact |= needs_exact_sources(self, body->input[input]->name);
    }
    const bool is_known = node->op_type && pfmt_onnx_is_standard(node->domain) &&
                          pfmt_operator_find(node->op_type) &&
                          !is_listed(node->op_type, " CastLike ");
    for (size_t index = 0; (needs_exact || !is_known) && index < node->n_input; index++)
        PFMT_TRY(mark(self, node->input[index], needs_exact));
    return PFMT_OK;
}

/* Nodes are in topological order, so a backward walk visits each consumer before its producer. */
static pfmt_status visit_graph(const finder *self, const Onnx__GraphProto *graph,
                               bool needs_exact_result)
{
    for (size_t index = 0; index < graph->n_output; index++)
        PFMT_TRY(mark(self, graph->output[index]->name, needs_exact_result));
    for (size_t index = graph->n_node; index-- > 0;)
        PFMT_TRY(visit_node(self, graph->node[index]));
    return PFMT_OK;
}

pfmt_status pfmt_onnx_find_exact(pfmt_name_map *names, const pfmt_onnx *onnx, pfmt_error *error)
{
    finder self = {names, .error = error};
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < onnx->model->n_functions; index++) {
        const Onnx__FunctionProto *function = onnx->model->functions[index];
        bool has_discontinuity = !function->name;
        for (size_t node = 0; node < function->n_node; node++)
            has_discontinuity |= is_discontinuous(function->node[node]);
        status =
            has_discontinuity ? PFMT_OK : pfmt_name_map_add(&self.functions, function->name, error);
    }
    if (status == PFMT_OK)
        status = visit_graph(&self, onnx->model->graph, false);
    pfmt_name_map_release(&self.functions);
    return status;
}
