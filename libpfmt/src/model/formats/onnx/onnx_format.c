/*
 * ONNX's row in the format table. Reading, walking and auditing ONNX each have their own file.
 *
 * Where a file can name code, another file or a pickle, in onnx.load (ONNX 1.24), in
 * InferenceSession (ONNX Runtime 1.32) and in onnxruntime-extensions:
 * - a node's operator, in the graph, in subgraphs, in functions and in the training graphs: those
 *   that run Python, read files or call a server are reported. Any other is the runtime's own, or
 *   one that the program has registered;
 * - ATen's attribute "operator": judged as PyTorch's operators are;
 * - EPContext, which holds compiled code or the path of it: always reported, so the path is not
 * read;
 * - a tensor's external "location", wherever the tensor stands: it must be a file in the folder;
 * - the metadata "ort_config": not read, because it sets only threads, optimization and profiling,
 *   and only if the user's environment asks for that.
 */
#include "model/formats/base/word_list.h"
#include "model/formats/onnx/onnx_audit.h"
#include "model/formats/onnx/onnx_walk.h"
#include "model/formats/syntax/wire.h"
#include "model/formats/table.h"

static bool has_signature(pfmt_file_head head)
{
    /* Writers emit fields in numeric order: a small IR version, and then one of these tags. */
    static const char second_tags[] = "\x12\x1a\x22\x28\x32\x3a";
    return head.bytes.size > 2 && head.bytes.data[0] == 0x08 && head.bytes.data[1] > 0 &&
           head.bytes.data[1] < 0x40 &&
           memchr(second_tags, head.bytes.data[2], strlen(second_tags));
}

static bool is_operator(pfmt_wire *wire, pfmt_field field)
{
    uint8_t first = 0;
    if (field.number == PFMT_ONNX_NODE_OPERATOR && field.has_length && field.content.size > 0)
        wire->status = pfmt_input_read(wire->stream.input, (pfmt_extent){field.content.offset, 1},
                                       &first, wire->error);
    return first && strchr(PFMT_IDENTIFIER_LETTERS, first);
}

static bool is_tensor_type(pfmt_wire *wire, pfmt_field field)
{
    (void)wire;
    return field.number == PFMT_ONNX_TENSOR_TYPE && field.value > 0;
}

static bool is_node_or_weight(pfmt_wire *wire, pfmt_field field)
{
    return field.has_length &&
           (field.number == PFMT_ONNX_GRAPH_NODE || field.number == PFMT_ONNX_GRAPH_INITIALIZER) &&
           pfmt_wire_search(wire, field.content,
                            field.number == PFMT_ONNX_GRAPH_NODE ? is_operator : is_tensor_type);
}

static bool is_graph(pfmt_wire *wire, pfmt_field field)
{
    return field.number == PFMT_ONNX_MODEL_GRAPH && field.has_length &&
           pfmt_wire_search(wire, field.content, is_node_or_weight);
}

/* Parsers take the fields in any order, skip those that they do not know, and need no version. */
static pfmt_status find(pfmt_extent *found, const pfmt_input *input, pfmt_error *error)
{
    return pfmt_wire_search_file(found, input, is_graph, error);
}

static pfmt_status detect(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    pfmt_extent found;
    PFMT_TRY(find(&found, file->input, error));
    *matches = found.size > 0;
    return PFMT_OK;
}

static pfmt_status add_data_file(void *list, const pfmt_onnx_tensor *tensor, pfmt_error *error)
{
    const char *location = pfmt_onnx_location(tensor->proto);
    return location ? pfmt_companion_list_add(list, location, error) : PFMT_OK;
}

static pfmt_status list_data_files(pfmt_companion_list *list, const pfmt_input *input,
                                   pfmt_error *error)
{
    return pfmt_onnx_walk(input, add_data_file, list, error);
}

static pfmt_status add_array(void *list, const pfmt_onnx_tensor *found, pfmt_error *error)
{
    pfmt_tensor tensor;
    bool has_dtype;
    PFMT_TRY(pfmt_onnx_describe(&tensor, &has_dtype, found->proto, error));
    return pfmt_array_list_add(list, found->data, pfmt_dtype_bits(tensor.dtype) / 8, error);
}

static pfmt_status locate_arrays(pfmt_array_list *list, const pfmt_input *input, pfmt_error *error)
{
    return pfmt_onnx_walk(input, add_array, list, error);
}

const pfmt_format pfmt_format_onnx = {
    .name = "onnx",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.onnx", PFMT_NAME_MODEL | PFMT_NAME_DATA_FILES, 3}),
    .has_signature = has_signature,
    .detect = detect,
    .find = find,
    .list_tensors = pfmt_onnx_read,
    .locate_arrays = locate_arrays,
    .list_companions = list_data_files,
    .audit = pfmt_onnx_audit,
    .has_graph = true,
};
