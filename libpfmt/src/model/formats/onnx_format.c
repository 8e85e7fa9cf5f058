/* ONNX's row in the format table. Reading, walking and auditing ONNX each have their own file. */
#include "model/formats/onnx_audit.h"
#include "model/formats/onnx_walk.h"
#include "model/formats/table.h"

static bool has_signature(pfmt_file_head head)
{
    /* Writers emit fields in numeric order: a small IR version, and then one of these tags. */
    static const char second_tags[] = "\x12\x1a\x22\x28\x32\x3a";
    return head.bytes.size > 2 && head.bytes.data[0] == 0x08 && head.bytes.data[1] > 0 &&
           head.bytes.data[1] < 0x40 &&
           memchr(second_tags, head.bytes.data[2], strlen(second_tags));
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

static const pfmt_name_pattern onnx_names[] = {
    {"*.onnx", PFMT_NAME_MODEL | PFMT_NAME_DATA_FILES, 3},
    {0},
};

const pfmt_format pfmt_format_onnx = {
    .name = "onnx",
    .content = PFMT_HOLDS_TENSORS,
    .names = onnx_names,
    .has_signature = has_signature,
    .list_tensors = pfmt_onnx_read,
    .locate_arrays = locate_arrays,
    .list_companions = list_data_files,
    .audit = pfmt_onnx_audit,
    .has_graph = true,
};
