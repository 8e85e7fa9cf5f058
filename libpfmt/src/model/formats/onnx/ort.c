/*
 * ONNX Runtime's own format, for phones and browsers: an optimized ONNX model as one FlatBuffer.
 *
 * Where a file can name code, another file or a pickle, in InferenceSession (ONNX Runtime 1.32):
 * - a node's operator and domain, also in the graphs within attributes: judged as ONNX's are;
 * - the operator of PyTorch that an ATen node names: judged as PyTorch's are;
 * - the compiled code or the file that an EPContext node names: not read, because that operator is
 *   refused;
 * - a node's execution provider, and the saved optimizations: not read, because they only choose
 *   among what the runtime was built with.
 * A tensor cannot name a file. Its offset into one is for training checkpoints, another format.
 */
#include "model/formats/base/dtype_codes.h"
#include "model/formats/base/word_list.h"
#include "model/formats/flat_audit.h"
#include "model/formats/onnx/onnx_operators.h"
#include "model/formats/pytorch/torch_code.h"
#include "model/formats/table.h"

#define MAX_DEPTH 100

/* Field numbers from ort.fbs. */
enum {
    SESSION_VERSION = 0,
    SESSION_MODEL = 1,
    MODEL_GRAPH = 7,
    GRAPH_INITIALIZERS = 0,
    GRAPH_NODES = 2,
    GRAPH_SPARSE_INITIALIZERS = 7,
    SPARSE_VALUES = 0,
    NODE_DOMAIN = 2,
    NODE_OPERATOR = 5,
    NODE_ATTRIBUTES = 10,
    ATTRIBUTE_NAME = 0,
    ATTRIBUTE_STRING = 5,
    ATTRIBUTE_TENSOR = 6,
    ATTRIBUTE_GRAPH = 7,
    ATTRIBUTE_TENSORS = 11,
    ATTRIBUTE_GRAPHS = 12,
    TENSOR_NAME = 0,
    TENSOR_SHAPE = 2,
    TENSOR_TYPE = 3,
    TENSOR_DATA = 4,
};

/*
 * For x86, the optimizer stores a kernel in blocks of channels, and pads them with zeros. The rows
 * of its shape then say nothing about where zeros may lie, so it is given rows of two elements.
 */
static pfmt_tensor as_stored(pfmt_tensor tensor)
{
    const bool is_blocked = pfmt_word_list_has("reorder reorder_token_* ", tensor.name) &&
                            tensor.rank == 4 && pfmt_tensor_measure(&tensor, NULL) == PFMT_OK &&
                            tensor.count % 2 == 0;
    return is_blocked ? (pfmt_tensor){tensor.name, tensor.dtype, 2, {tensor.count / 2, 2}} : tensor;
}

static void check_tensor(pfmt_flat_audit *self, uint64_t table)
{
    static const pfmt_dtype_code floats[] = {
        {1, PFMT_F32}, {10, PFMT_F16}, {11, PFMT_F64}, {16, PFMT_BF16}};
    static const pfmt_dtype_code indices[] = {{6, PFMT_I32}, {7, PFMT_I64}, {9, PFMT_BOOL}};
    pfmt_flat *flat = &self->flat;
    const uint64_t type = pfmt_flat_integer(flat, table, TENSOR_TYPE, 4);
    pfmt_dtype dtype;
    const pfmt_flat_name name = pfmt_flat_string(flat, table, TENSOR_NAME);
    const pfmt_flat_vector shape = pfmt_flat_numbers(flat, table, TENSOR_SHAPE, 8);
    const pfmt_extent data = pfmt_flat_bytes(flat, table, TENSOR_DATA);
    if (PFMT_DTYPE_OF_CODE(&dtype, type, floats)) {
        pfmt_flat_audit_add(self, as_stored(pfmt_flat_tensor(flat, name.text, dtype, shape)),
                            flat->input, data);
    } else if (data.size > 0) {
        pfmt_flat_audit_add(self, pfmt_flat_opaque_tensor(name.text, data.size), flat->input, data);
        self->unseen_count += !PFMT_DTYPE_OF_CODE(&dtype, type, indices);
    }
}

/* ATen stands for whichever of PyTorch's operators its attribute names. */
static void check_aten(pfmt_flat_audit *self, uint64_t attribute)
{
    if (strcmp(pfmt_flat_string(&self->flat, attribute, ATTRIBUTE_NAME).text, "operator") != 0)
        return;
    const pfmt_flat_name name = pfmt_flat_string(&self->flat, attribute, ATTRIBUTE_STRING);
    const char *colon = strrchr(name.text, ':');
    pfmt_torch_check_operator(self->auditor, pfmt_bytes_of("aten"),
                              pfmt_bytes_of(colon ? colon + 1 : name.text));
}

static void check_graph(pfmt_flat_audit *self, uint64_t graph, unsigned depth);

static void check_node(pfmt_flat_audit *self, uint64_t node, unsigned depth)
{
    pfmt_flat *flat = &self->flat;
    const pfmt_flat_name name = pfmt_flat_string(flat, node, NODE_OPERATOR),
                         domain = pfmt_flat_string(flat, node, NODE_DOMAIN);
    pfmt_onnx_check_operator(self->auditor, name.text, domain.text, node);
    PFMT_FLAT_EACH (attribute, flat, node, NODE_ATTRIBUTES) {
        if (strcmp(name.text, "ATen") == 0)
            check_aten(self, attribute);
        check_tensor(self, pfmt_flat_child(flat, attribute, ATTRIBUTE_TENSOR));
        check_graph(self, pfmt_flat_child(flat, attribute, ATTRIBUTE_GRAPH), depth + 1);
        PFMT_FLAT_EACH (tensor, flat, attribute, ATTRIBUTE_TENSORS)
            check_tensor(self, tensor);
        PFMT_FLAT_EACH (graph, flat, attribute, ATTRIBUTE_GRAPHS)
            check_graph(self, graph, depth + 1);
    }
}

static void check_graph(pfmt_flat_audit *self, uint64_t graph, unsigned depth)
{
    pfmt_flat *flat = &self->flat;
    if (graph != 0 && depth >= MAX_DEPTH)
        PFMT_FLAT_TRY(flat, pfmt_fail(flat->error, PFMT_ERR_LIMIT, "its graphs nest deeper than %d",
                                      MAX_DEPTH));
    PFMT_FLAT_EACH (node, flat, graph, GRAPH_NODES)
        check_node(self, node, depth);
    PFMT_FLAT_EACH (tensor, flat, graph, GRAPH_INITIALIZERS)
        check_tensor(self, tensor);
    PFMT_FLAT_EACH (sparse, flat, graph, GRAPH_SPARSE_INITIALIZERS)
        check_tensor(self, pfmt_flat_child(flat, sparse, SPARSE_VALUES));
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    pfmt_flat_audit self = PFMT_FLAT_AUDIT(auditor, checkpoint);
    pfmt_flat *flat = &self.flat;
    const uint64_t session = pfmt_flat_root(flat, 0);
    const uint64_t graph =
        pfmt_flat_child(flat, pfmt_flat_child(flat, session, SESSION_MODEL), MODEL_GRAPH);
    pfmt_flat_require(flat, graph != 0, "it has no graph");
    check_graph(&self, graph, 0);
    /* The version is the last thing in the file, so reading it shows a cut. */
    pfmt_flat_string(flat, session, SESSION_VERSION);
    return pfmt_flat_audit_finish(&self);
}

const pfmt_format pfmt_format_ort = {
    .name = "ort",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.ort", PFMT_NAME_MODEL}),
    .identifiers = "ORTM ",
    .audit = audit,
};
