#include "model/formats/onnx/onnx_audit.h"

#include "core/base/placeholder.h"
#include "model/formats/onnx/onnx_operators.h"
#include "model/formats/onnx/onnx_walk.h"
#include "text/utf8.h"

#include <inttypes.h>
#include <onnx.pb-c.h>

/* Writers align external tensors to at most this many bytes. */
#define MAX_PADDING (64 * PFMT_KIB)

/* An external data file. A model can have one per tensor, so only one is open at a time. */
typedef struct {
    const char *location;
    pfmt_value_list list;
    pfmt_tensor_range *ranges;
    size_t range_count;
    uint64_t size;
    bool is_usable;
} data_file;

typedef struct {
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    pfmt_name_map names;
    pfmt_name_map file_indices;
    data_file *files;
    size_t file_count;
} model_audit;

static pfmt_status find_file(data_file **file, model_audit *self, const char *location)
{
    const pfmt_auditor *auditor = self->auditor;
    const size_t known = pfmt_name_map_get(&self->file_indices, location);
    if (known != PFMT_NONE) {
        *file = &self->files[known];
        return PFMT_OK;
    }
    PFMT_TRY(pfmt_name_map_set(&self->file_indices, location, self->file_count, auditor->error));
    const char *copy = pfmt_arena_copy(&self->checkpoint->names, location);
    if (!copy || (*file = PFMT_APPEND(self->files, self->file_count)) == NULL)
        return pfmt_fail_memory(auditor->error);
    pfmt_input input;
    pfmt_status status = auditor->open_companion(&input, auditor, location);
    if (status == PFMT_OK && input.size > 0)
        status = pfmt_error_about(auditor->error, pfmt_refuse_placeholder(&input, auditor->error),
                                  "its data file", location);
    **file = (data_file){copy, .size = input.size, .is_usable = status == PFMT_OK};
    pfmt_input_close(&input);
    return auditor->report_failure(auditor, status);
}

static pfmt_status add_values(model_audit *self, pfmt_values values)
{
    const pfmt_tensor_location location = {values.place, self->checkpoint->count,
                                           .data_file = values.data_file};
    if (!pfmt_is_text(pfmt_bytes_of(values.tensor.name)))
        values.tensor.name = "(a name that is not UTF-8)";
    return pfmt_checkpoint_add(self->checkpoint, &values.tensor, location, self->auditor->error);
}

static pfmt_status add_external(model_audit *self, const Onnx__TensorProto *proto,
                                pfmt_values values)
{
    pfmt_error *error = self->auditor->error;
    data_file *file;
    pfmt_extent extent;
    PFMT_TRY(find_file(&file, self, pfmt_onnx_location(proto)));
    if (!file->is_usable)
        return PFMT_OK;
    const pfmt_input sized = {(char *)file->location, .size = file->size};
    const pfmt_status status = pfmt_onnx_find_external(&extent, proto, &sized, error);
    file->is_usable = status == PFMT_OK;
    PFMT_TRY(pfmt_error_about(error, status, "in the data file", file->location));
    if (!PFMT_APPEND(file->ranges, file->range_count))
        return pfmt_fail_memory(error);
    file->ranges[file->range_count - 1] = (pfmt_tensor_range){values.tensor.name, extent};
    values.place = (pfmt_place){NULL, extent.offset};
    values.data_file = file->location;
    return pfmt_value_list_add(&file->list, values, error);
}

/*
 * Copies elements that are not stored as raw bytes to the spill file. For example, the typed fields
 * encode float16 as varints.
 */
static pfmt_status spill_typed_field(model_audit *self, const Onnx__TensorProto *proto,
                                     pfmt_values *values)
{
    pfmt_error *error = self->auditor->error;
    const size_t size = values->tensor.size;
    /* Each element takes at least a byte of the file. */
    uint8_t *elements = values->tensor.count <= self->auditor->input->size ? malloc(size) : NULL;
    values->place = pfmt_spill_end(&self->checkpoint->spill);
    const pfmt_status status =
        elements && pfmt_onnx_read_inline(elements, proto, &values->tensor)
            ? pfmt_spill_append(&self->checkpoint->spill, (pfmt_bytes){elements, size}, error)
            : pfmt_fail(error, PFMT_ERR_MALFORMED, "its data does not fit its shape");
    free(elements);
    return status;
}

/*
 * A parser merges the tensors that stand in one field, so a location can count even where its own
 * tensor is not external. ONNX Runtime has locations of its own, whose offset is a memory address.
 */
static pfmt_status check_locations(const Onnx__TensorProto *proto, pfmt_error *error)
{
    for (size_t index = 0; index < proto->n_external_data; index++) {
        const Onnx__StringStringEntryProto *entry = proto->external_data[index];
        char path[PFMT_MAX_PATH_SIZE + 1];
        if (!entry->key || !entry->value || !*entry->value || strcmp(entry->key, "location") != 0)
            continue;
        if (strstr(entry->value, "*/_ORT_"))
            return pfmt_fail_flaw(error, PFMT_FLAW_OUTSIDE_PATH, "",
                                  "its data would be read from the program's memory");
        if (entry->value != pfmt_onnx_location(proto)) /* that one is reported when it is opened */
            PFMT_TRY(pfmt_path_resolve(path, "", entry->value, error));
    }
    return PFMT_OK;
}

static pfmt_status add_tensor(model_audit *self, const pfmt_onnx_tensor *found)
{
    const pfmt_auditor *auditor = self->auditor;
    pfmt_values values = {.place = {auditor->input, found->data.offset}};
    bool has_dtype;
    PFMT_TRY(pfmt_onnx_describe(&values.tensor, &has_dtype, found->proto, auditor->error));
    values.tensor.name = pfmt_arena_copy(&self->checkpoint->names, found->name);
    if (!values.tensor.name)
        return pfmt_fail_memory(auditor->error);
    if (found->is_initializer)
        PFMT_TRY(pfmt_auditor_check_name(auditor, &self->names, found->name));
    PFMT_TRY(check_locations(found->proto, auditor->error));
    if (pfmt_onnx_location(found->proto))
        return add_external(self, found->proto, values);
    /* Shapes and scalar constants are part of the graph, and are not checked as weights. */
    const bool is_float = pfmt_dtype_is_float(values.tensor.dtype);
    if (!found->is_initializer && (!is_float || values.tensor.count <= 1))
        return PFMT_OK;
    if (has_dtype && found->data.size > 0 && found->data.size != values.tensor.size)
        return pfmt_fail(auditor->error, PFMT_ERR_MALFORMED, "its data does not fit its shape");
    if (found->data.size == values.tensor.size)
        return add_values(self, values);
    /* Strings and varints lie in no one range. They are searched with the rest of the file. */
    if (!is_float)
        return PFMT_OK;
    PFMT_TRY(spill_typed_field(self, found->proto, &values));
    return add_values(self, values);
}

static pfmt_status visit_tensor(void *context, const pfmt_onnx_tensor *tensor, pfmt_error *error)
{
    model_audit *self = context;
    const pfmt_status status =
        pfmt_error_about(error, add_tensor(self, tensor), "tensor", tensor->name);
    return status == PFMT_ERR_LIMIT ? status : self->auditor->report_failure(self->auditor, status);
}

static pfmt_status add_data_file(model_audit *self, data_file *file)
{
    const pfmt_auditor *auditor = self->auditor;
    const uint64_t unused = pfmt_auditor_check_ranges(auditor, file->ranges, file->range_count,
                                                      (pfmt_extent){0, file->size}, MAX_PADDING);
    if (unused > 0)
        pfmt_auditor_add_finding(auditor, PFMT_RULE_UNUSED_DATA, PFMT_ANYWHERE,
                                 "%" PRIu64 " bytes of \"%.200s\" belong to none of its tensors",
                                 unused, file->location);
    for (size_t index = 0; index < file->list.count; index++)
        PFMT_TRY(add_values(self, file->list.items[index]));
    return PFMT_OK;
}

pfmt_status pfmt_onnx_audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    PFMT_TRY(pfmt_onnx_check_operators(auditor));
    model_audit self = {auditor, checkpoint};
    pfmt_status status = auditor->report_failure(
        auditor, pfmt_onnx_walk(auditor->input, visit_tensor, &self, auditor->error));
    for (size_t index = 0; index < self.file_count; index++) {
        if (status == PFMT_OK && self.files[index].is_usable)
            status = add_data_file(&self, &self.files[index]);
        pfmt_value_list_release(&self.files[index].list);
        free(self.files[index].ranges);
    }
    free(self.files);
    pfmt_name_map_release(&self.file_indices);
    pfmt_name_map_release(&self.names);
    return status;
}
