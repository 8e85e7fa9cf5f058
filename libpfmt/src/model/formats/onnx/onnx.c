#include "model/formats/onnx/onnx.h"

#include "core/base/path.h"
#include "core/base/placeholder.h"
#include "model/formats/base/dtype_codes.h"
#include "model/formats/syntax/protobuf.h"
#include "model/formats/syntax/wire.h"
#include "text/utf8.h"

#include <errno.h>
#include <onnx.pb-c.h>

static const pfmt_dtype_code types[] = {
    {1, PFMT_F32},  {2, PFMT_U8},   {3, PFMT_I8},   {4, PFMT_U16},   {5, PFMT_I16},
    {6, PFMT_I32},  {7, PFMT_I64},  {9, PFMT_BOOL}, {10, PFMT_F16},  {11, PFMT_F64},
    {12, PFMT_U32}, {13, PFMT_U64}, {14, PFMT_C64}, {16, PFMT_BF16},
};

/* Bytes of a file that belong to a tensor. */
typedef struct {
    const Onnx__TensorProto *proto;
    pfmt_tensor listed; /* has no name if the range is only checked for overlap */
    const pfmt_input *input;
    pfmt_extent extent;
} tensor_range;

typedef struct {
    pfmt_onnx *onnx;
    pfmt_checkpoint *checkpoint;
    pfmt_job *job;
    pfmt_bytes file;
    pfmt_wire wire; /* reads `file` */
    tensor_range *ranges;
    size_t range_count;
    bool has_checksums;
} onnx_reader;

bool pfmt_onnx_is_standard(const char *domain)
{
    return !domain || !*domain || strcmp(domain, "ai.onnx") == 0;
}

const Onnx__AttributeProto *pfmt_onnx_constant(const Onnx__NodeProto *node)
{
    const bool is_constant = pfmt_onnx_is_standard(node->domain) && node->op_type &&
                             strcmp(node->op_type, "Constant") == 0 && node->n_attribute == 1 &&
                             node->n_output == 1;
    return is_constant ? node->attribute[0] : NULL;
}

pfmt_status pfmt_onnx_describe(pfmt_tensor *tensor, bool *has_dtype, const Onnx__TensorProto *proto,
                               pfmt_error *error)
{
    if (proto->n_dims > PFMT_MAX_RANK)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "a tensor has more than %d axes", PFMT_MAX_RANK);
    *tensor = (pfmt_tensor){proto->name ? proto->name : "", PFMT_U8, (unsigned)proto->n_dims};
    *has_dtype = PFMT_DTYPE_OF_CODE(&tensor->dtype, (uint32_t)proto->data_type, types);
    for (unsigned axis = 0; axis < tensor->rank; axis++)
        tensor->shape[axis] = (uint64_t)proto->dims[axis];
    return pfmt_error_about(error, pfmt_tensor_measure(tensor, error), "tensor", tensor->name);
}

bool pfmt_onnx_read_inline(void *elements, const Onnx__TensorProto *proto,
                           const pfmt_tensor *tensor)
{
    const size_t width = pfmt_dtype_bits(tensor->dtype) / 8;
    /* Each typed field holds narrower types in its low bytes. */
    const struct {
        const void *items;
        size_t count, width;
    } fields[] = {
        {proto->raw_data.data, proto->raw_data.len / width, width},
        {proto->float_data, proto->n_float_data, sizeof(float)},
        {proto->double_data, proto->n_double_data, sizeof(double)},
        {proto->int32_data, proto->n_int32_data, sizeof(int32_t)},
        {proto->int64_data, proto->n_int64_data, sizeof(int64_t)},
        {proto->uint64_data, proto->n_uint64_data, sizeof(uint64_t)},
    };
    for (size_t field = 0; field < PFMT_COUNT_OF(fields); field++) {
        if (fields[field].count != tensor->count || fields[field].width < width)
            continue;
        for (size_t index = 0; index < tensor->count; index++)
            memcpy((uint8_t *)elements + index * width,
                   (const uint8_t *)fields[field].items + index * fields[field].width, width);
        return true;
    }
    return false;
}

/* If a key is repeated, the last value wins, as in other ONNX readers. */
static const char *external_setting(const Onnx__TensorProto *proto, const char *key)
{
    for (size_t index = proto->n_external_data; index-- > 0;)
        if (proto->external_data[index]->key && strcmp(proto->external_data[index]->key, key) == 0)
            return proto->external_data[index]->value;
    return NULL;
}

static pfmt_status read_number(uint64_t *number, const char *text, pfmt_error *error)
{
    char *end;
    errno = 0;
    if (text)
        *number = strtoull(text, &end, 10);
    if (text && (errno || end == text || *end || *number > PFMT_MAX_PAYLOAD_SIZE))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "\"%.50s\" is no offset or length", text);
    return PFMT_OK;
}

const char *pfmt_onnx_location(const Onnx__TensorProto *proto)
{
    const char *location = external_setting(proto, "location");
    const bool is_external = proto->data_location == ONNX__TENSOR_PROTO__DATA_LOCATION__EXTERNAL;
    return !is_external ? NULL : location ? location : "";
}

pfmt_status pfmt_onnx_find_external(pfmt_extent *extent, const Onnx__TensorProto *proto,
                                    const pfmt_input *file, pfmt_error *error)
{
    pfmt_tensor tensor;
    bool has_dtype;
    *extent = (pfmt_extent){0, 0};
    PFMT_TRY(pfmt_onnx_describe(&tensor, &has_dtype, proto, error));
    PFMT_TRY(read_number(&extent->offset, external_setting(proto, "offset"), error));
    extent->size = has_dtype ? tensor.size : file->size - pfmt_min(file->size, extent->offset);
    PFMT_TRY(read_number(&extent->size, external_setting(proto, "length"), error));
    if (has_dtype && extent->size != tensor.size)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its length does not fit its shape");
    return pfmt_input_require_size(file, pfmt_extent_end(*extent), error);
}

static pfmt_status find_external(tensor_range *found, onnx_reader *self, pfmt_error *error)
{
    char name[PFMT_MAX_PATH_SIZE + 1];
    PFMT_TRY(
        pfmt_path_resolve(name, self->checkpoint->name, pfmt_onnx_location(found->proto), error));
    if (!pfmt_is_text(pfmt_bytes_of(name)) || strcmp(name, self->checkpoint->name) == 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "\"%.200s\" cannot hold its data", name);
    bool is_new;
    PFMT_TRY(self->checkpoint->hold_companion(&found->input, &is_new, self->checkpoint->context,
                                              name, error));
    if (is_new && found->input->size > 0)
        PFMT_TRY(pfmt_error_locate(error, pfmt_refuse_placeholder(found->input, error),
                                   found->input->path));

    self->has_checksums |= external_setting(found->proto, "checksum") != NULL;
    return pfmt_onnx_find_external(&found->extent, found->proto, found->input, error);
}

/*
 * Counts a tensor's floats and records its external byte range. This runs on every tensor,
 * including tensors in subgraphs and functions.
 */
static pfmt_status record_tensor(void *context, const ProtobufCMessage *message, pfmt_error *error)
{
    onnx_reader *self = context;
    tensor_range range = {(const Onnx__TensorProto *)message};
    pfmt_tensor tensor;
    bool has_dtype;
    PFMT_TRY(pfmt_onnx_describe(&tensor, &has_dtype, range.proto, error));
    if (pfmt_dtype_is_weight(tensor.dtype))
        self->onnx->float_count = pfmt_min(self->onnx->float_count + tensor.count, INT64_MAX);
    if (!pfmt_onnx_location(range.proto))
        return PFMT_OK;
    PFMT_TRY(pfmt_error_about(error, find_external(&range, self, error), "tensor", tensor.name));
    return range.extent.size ? PFMT_PUSH(self->ranges, self->range_count, error, range) : PFMT_OK;
}

/*
 * Finds a tensor's elements in its encoded message: in raw_data, or as packed floats or doubles.
 * The other typed fields are varints, so their tensors are not listed and stay unchanged.
 */
static pfmt_extent find_inline(onnx_reader *self, const Onnx__TensorProto *proto,
                               pfmt_extent message)
{
    pfmt_bytes parsed = {proto->raw_data.data, proto->raw_data.len};
    uint32_t field = PFMT_ONNX_TENSOR_RAW_DATA;
    if (!proto->has_raw_data && proto->data_type == ONNX__TENSOR_PROTO__DATA_TYPE__DOUBLE) {
        parsed = (pfmt_bytes){(uint8_t *)proto->double_data, proto->n_double_data * sizeof(double)};
        field = PFMT_ONNX_TENSOR_DOUBLE_DATA;
    } else if (!proto->has_raw_data) {
        parsed = (pfmt_bytes){(uint8_t *)proto->float_data, proto->n_float_data * sizeof(float)};
        field = PFMT_ONNX_TENSOR_FLOAT_DATA;
    }
    const pfmt_extent found = pfmt_wire_child(&self->wire, message, field);
    const bool agree = found.size > 0 && found.size == parsed.size &&
                       memcmp(self->file.data + found.offset, parsed.data, found.size) == 0;
    return agree ? found : (pfmt_extent){0};
}

/* A Constant node is listed only if it holds weights, and not a shape or a scalar. */
static pfmt_status find_weight(onnx_reader *self, const Onnx__TensorProto *proto,
                               const char *node_output, pfmt_extent message, pfmt_error *error)
{
    pfmt_tensor tensor;
    bool has_dtype;
    PFMT_TRY(pfmt_onnx_describe(&tensor, &has_dtype, proto, error));
    if (!has_dtype || tensor.count == 0 ||
        (node_output && !pfmt_onnx_location(proto) &&
         (!pfmt_dtype_is_weight(tensor.dtype) || tensor.count == 1)))
        return PFMT_OK;
    tensor.name = node_output ? node_output : tensor.name;
    tensor_range found = {proto, tensor, self->checkpoint->input};
    if (pfmt_onnx_location(proto)) {
        PFMT_TRY(find_external(&found, self, error));
        return PFMT_PUSH(self->ranges, self->range_count, error, found);
    }
    if (proto->has_raw_data && proto->raw_data.len != tensor.size)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the data of \"%.200s\" does not fit its shape",
                         tensor.name);
    found.extent = find_inline(self, proto, message);
    return found.extent.size == tensor.size
               ? PFMT_PUSH(self->ranges, self->range_count, error, found)
               : PFMT_OK;
}

/* Walks the encoded bytes in step with the messages that protobuf-c parsed from them. */
static pfmt_status find_weights(onnx_reader *self, pfmt_error *error)
{
    const Onnx__GraphProto *graph = self->onnx->model->graph;
    pfmt_wire *wire = &self->wire;
    pfmt_extent rest = pfmt_wire_whole(wire), encoded, message;
    if (!graph || !pfmt_wire_next_of(&encoded, wire, &rest, PFMT_ONNX_MODEL_GRAPH) ||
        pfmt_wire_next_of(&message, wire, &rest, PFMT_ONNX_MODEL_GRAPH))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the ONNX model does not have one graph");
    rest = encoded;
    for (size_t index = 0; index < graph->n_initializer &&
                           pfmt_wire_next_of(&message, wire, &rest, PFMT_ONNX_GRAPH_INITIALIZER);
         index++)
        PFMT_TRY(find_weight(self, graph->initializer[index], NULL, message, error));
    rest = encoded;
    for (size_t index = 0;
         index < graph->n_node && pfmt_wire_next_of(&message, wire, &rest, PFMT_ONNX_GRAPH_NODE);
         index++) {
        const Onnx__NodeProto *node = graph->node[index];
        const Onnx__AttributeProto *constant = pfmt_onnx_constant(node);
        if (!constant || !constant->t)
            continue;
        pfmt_extent attribute = pfmt_wire_child(wire, message, PFMT_ONNX_NODE_ATTRIBUTE);
        if (pfmt_wire_next_of(&message, wire, &attribute, PFMT_ONNX_ATTRIBUTE_TENSOR))
            PFMT_TRY(find_weight(self, constant->t, node->output[0], message, error));
    }
    return wire->status;
}

/* Sorts by file, then by offset. An unnamed range comes before a named one at the same offset. */
static int compare_ranges(const void *left_pointer, const void *right_pointer)
{
    const tensor_range *left = left_pointer, *right = right_pointer;
    if (left->input != right->input)
        return strcmp(left->input->path, right->input->path);
    if (left->extent.offset != right->extent.offset)
        return left->extent.offset < right->extent.offset ? -1 : 1;
    return (left->listed.name != NULL) - (right->listed.name != NULL);
}

static pfmt_status list_ranges(onnx_reader *self, pfmt_error *error)
{
    if (self->range_count > 0)
        qsort(self->ranges, self->range_count, sizeof *self->ranges, compare_ranges);
    for (size_t index = 0; index < self->range_count; index++) {
        const tensor_range *found = &self->ranges[index], *before = index ? found - 1 : found;
        if (before->proto != found->proto && before->input == found->input &&
            pfmt_extent_end(before->extent) > found->extent.offset)
            return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED,
                                  "save it again with onnx.save, or use `pfmt pack`",
                                  "two tensors share bytes of %s", found->input->path);
        const pfmt_tensor_location location = {{found->input, found->extent.offset},
                                               self->checkpoint->count};
        if (found->listed.name)
            PFMT_TRY(pfmt_checkpoint_add(self->checkpoint, &found->listed, location, error));
    }
    return PFMT_OK;
}

static pfmt_status read_model(onnx_reader *self, pfmt_error *error)
{
    ProtobufCMessage *model;
    pfmt_field last;
    /* protobuf-c would call a file that is cut short damaged. */
    for (pfmt_extent rest = pfmt_wire_whole(&self->wire);
         pfmt_wire_next(&last, &self->wire, &rest);)
        continue;
    PFMT_TRY(pfmt_input_require_size(
        self->checkpoint->input, self->file.size + pfmt_min(last.missing_size, UINT32_MAX), error));
    PFMT_TRY(pfmt_protobuf_parse(&model, &onnx__model_proto__descriptor, self->file,
                                 &self->onnx->arena, error));
    self->onnx->model = (const Onnx__ModelProto *)model;
    PFMT_TRY(
        pfmt_protobuf_visit(model, &onnx__tensor_proto__descriptor, record_tensor, self, error));
    PFMT_TRY(find_weights(self, error));
    if (self->has_checksums)
        pfmt_job_notice(self->job,
                        "the model's SHA-1 checksums of its data files will be out of date");
    return list_ranges(self, error);
}

pfmt_status pfmt_onnx_read(pfmt_checkpoint *checkpoint, pfmt_job *job, pfmt_error *error)
{
    const pfmt_input *input = checkpoint->input;
    uint8_t *bytes;
    if (input->size > INT32_MAX)
        return pfmt_fail_hint(error, PFMT_ERR_LIMIT, "save its weights as external data",
                              "an ONNX file cannot be larger than 2 GiB");
    PFMT_TRY(pfmt_input_load(&bytes, input, (pfmt_extent){0, input->size}, error));
    const pfmt_input copy = pfmt_input_of_memory((pfmt_bytes){bytes, input->size}, input->path);
    onnx_reader self = {checkpoint->onnx, checkpoint, job, {bytes, input->size}, {{&copy}, error}};
    const pfmt_status status = read_model(&self, error);
    free(self.ranges);
    free(bytes);
    return status;
}

void pfmt_onnx_release(pfmt_onnx *onnx)
{
    pfmt_arena_release(&onnx->arena);
    *onnx = (pfmt_onnx){0};
}
