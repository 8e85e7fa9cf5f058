/* An ONNX model: where its tensors lie, and whether that is within its folder. */
#include "review/audit/checks.h"

#include "core/base/placeholder.h"
#include "model/formats/onnx_walk.h"

#include <inttypes.h>
#include <onnx.pb-c.h>

/* Writers align external tensors to at most this. */
#define MAX_PADDING (64 * PFMT_KIB)

/* A file of external data. A model can have one for each tensor, so they are opened in turn. */
typedef struct {
    const char *location;
    pfmt_value_list list; /* whose places have no input yet */
    pfmt_tensor_range *claims;
    size_t claim_count;
    uint64_t size;
    bool is_usable;
} data_file;

typedef struct {
    const pfmt_subject *subject;
    pfmt_arena arena;
    pfmt_spill spill;
    pfmt_value_list list; /* of the tensors within the model's own file */
    pfmt_name_map names;
    pfmt_name_map file_indices;
    data_file *files;
    size_t file_count;
} model;

static pfmt_status open_data(pfmt_input *input, char **name, const pfmt_subject *subject,
                             const char *location)
{
    *input = (pfmt_input){0};
    PFMT_TRY(pfmt_subject_resolve(name, subject, location));
    PFMT_TRY(pfmt_subject_open(input, subject, *name));
    return input->size
               ? pfmt_error_about(subject->error, pfmt_refuse_placeholder(input, subject->error),
                                  "its data file", location)
               : PFMT_OK;
}

static pfmt_status find_file(data_file **file, model *self, const char *location)
{
    const pfmt_subject *subject = self->subject;
    const size_t known = pfmt_name_map_get(&self->file_indices, location);
    if (known != PFMT_NONE) {
        *file = &self->files[known];
        return PFMT_OK;
    }
    PFMT_TRY(pfmt_name_map_set(&self->file_indices, location, self->file_count, subject->error));
    const char *kept = pfmt_arena_copy(&self->arena, location);
    if (!kept || (*file = PFMT_APPEND(self->files, self->file_count)) == NULL)
        return pfmt_fail_memory(subject->error);
    char *name;
    pfmt_input input;
    const pfmt_status status = open_data(&input, &name, subject, location);
    **file = (data_file){kept, .size = input.size, .is_usable = status == PFMT_OK};
    pfmt_input_close(&input);
    free(name);
    return pfmt_subject_report_failure(subject, status);
}

static pfmt_status add_external(model *self, const Onnx__TensorProto *proto, pfmt_values values)
{
    pfmt_error *error = self->subject->error;
    data_file *file;
    pfmt_extent extent;
    PFMT_TRY(find_file(&file, self, pfmt_onnx_location(proto)));
    if (!file->is_usable)
        return PFMT_OK;
    const pfmt_input sized = {(char *)file->location, .size = file->size};
    const pfmt_status status = pfmt_onnx_find_external(&extent, proto, &sized, error);
    file->is_usable = status == PFMT_OK;
    PFMT_TRY(pfmt_error_about(error, status, "in the data file", file->location));
    if (!PFMT_APPEND(file->claims, file->claim_count))
        return pfmt_fail_memory(error);
    file->claims[file->claim_count - 1] = (pfmt_tensor_range){values.tensor.name, extent};
    values.place = (pfmt_place){NULL, extent.offset};
    return pfmt_value_list_add(&file->list, values, error);
}

/* Such as float16, which the typed fields spell as varints. */
static pfmt_status spill_typed(model *self, const Onnx__TensorProto *proto, pfmt_values *values)
{
    pfmt_error *error = self->subject->error;
    const size_t size = values->tensor.size;
    /* Each element takes at least a byte of the file. */
    uint8_t *elements = values->tensor.count <= self->subject->input->size ? malloc(size) : NULL;
    values->place = pfmt_spill_end(&self->spill);
    const pfmt_status status =
        elements && pfmt_onnx_read_inline(elements, proto, &values->tensor)
            ? pfmt_spill_append(&self->spill, (pfmt_bytes){elements, size}, error)
            : pfmt_fail(error, PFMT_ERR_MALFORMED, "its data does not fit its shape");
    free(elements);
    return status;
}

static pfmt_status add_tensor(model *self, const pfmt_onnx_tensor *found)
{
    const pfmt_subject *subject = self->subject;
    pfmt_values values = {.place = {subject->input, found->data.offset}};
    bool has_dtype;
    PFMT_TRY(pfmt_onnx_describe(&values.tensor, &has_dtype, found->proto, subject->error));
    values.tensor.name = pfmt_arena_copy(&self->arena, found->name);
    if (!values.tensor.name)
        return pfmt_fail_memory(subject->error);
    if (found->is_initializer)
        PFMT_TRY(pfmt_examine_name(subject, &self->names, found->name));
    if (pfmt_onnx_location(found->proto))
        return add_external(self, found->proto, values);
    /* Shapes and the scalars of formulas are part of the graph. */
    const bool is_float = pfmt_dtype_is_float(values.tensor.dtype);
    if (!found->is_initializer && (!is_float || values.tensor.count <= 1))
        return PFMT_OK;
    if (has_dtype && found->data.size > 0 && found->data.size != values.tensor.size)
        return pfmt_fail(subject->error, PFMT_ERR_MALFORMED, "its data does not fit its shape");
    if (is_float && found->data.size != values.tensor.size)
        PFMT_TRY(spill_typed(self, found->proto, &values));
    return pfmt_value_list_add(&self->list, values, subject->error);
}

static pfmt_status visit_tensor(void *context, const pfmt_onnx_tensor *tensor, pfmt_error *error)
{
    model *self = context;
    const pfmt_status status =
        pfmt_error_about(error, add_tensor(self, tensor), "tensor", tensor->name);
    return status == PFMT_ERR_LIMIT ? status : pfmt_subject_report_failure(self->subject, status);
}

static pfmt_status check_data_file(const pfmt_subject *subject, data_file *file)
{
    char *name;
    pfmt_input input;
    const uint64_t unused = pfmt_examine_ranges(subject, file->claims, file->claim_count,
                                                (pfmt_extent){0, file->size}, MAX_PADDING);
    if (unused > 0)
        pfmt_subject_add_finding(subject, PFMT_RULE_UNUSED_DATA, PFMT_ANYWHERE,
                                 "%" PRIu64 " bytes of \"%.200s\" belong to none of its tensors",
                                 unused, file->location);
    for (size_t index = 0; index < file->list.count; index++)
        file->list.items[index].place.input = &input;
    pfmt_status status = open_data(&input, &name, subject, file->location);
    if (status == PFMT_OK)
        status = pfmt_examine_weights(subject, &file->list);
    pfmt_input_close(&input);
    free(name);
    return status;
}

pfmt_status pfmt_examine_onnx(const pfmt_subject *subject)
{
    model self = {subject};
    pfmt_subject_identify(subject, "onnx", PFMT_IS_MODEL);
    pfmt_status status = pfmt_subject_report_failure(
        subject, pfmt_onnx_walk(subject->input, visit_tensor, &self, subject->error));
    if (status == PFMT_OK)
        status = pfmt_examine_weights(subject, &self.list);
    for (size_t index = 0; index < self.file_count; index++) {
        if (status == PFMT_OK && self.files[index].is_usable)
            status = check_data_file(subject, &self.files[index]);
        pfmt_value_list_release(&self.files[index].list);
        free(self.files[index].claims);
    }
    free(self.files);
    pfmt_name_map_release(&self.file_indices);
    pfmt_name_map_release(&self.names);
    pfmt_value_list_release(&self.list);
    pfmt_spill_close(&self.spill);
    pfmt_arena_release(&self.arena);
    return status;
}

/* What is wrong with the model is for its own audit to say. */
static pfmt_status learn_data_files(const pfmt_subject *asking, const char *name)
{
    pfmt_input input;
    pfmt_subject subject = *asking;
    subject.name = name;
    subject.input = &input;
    pfmt_status status = pfmt_subject_open(&input, &subject, name);
    if (status == PFMT_OK)
        status = pfmt_subject_list_companions(&subject.scope->data_files, &subject);
    pfmt_input_close(&input);
    return pfmt_is_fatal(status) ? status : PFMT_OK;
}

pfmt_status pfmt_is_onnx_data(bool *is_data, const pfmt_subject *subject)
{
    pfmt_scope *scope = subject->scope;
    const char *name;
    if (!scope->knows_data_files) {
        for (size_t index = 0; (name = pfmt_subject_sibling(subject, index)); index++)
            if (pfmt_ends_with(name, ".onnx"))
                PFMT_TRY(learn_data_files(subject, name));
        pfmt_name_set_sort(&scope->data_files);
        scope->knows_data_files = true;
    }
    *is_data = pfmt_name_set_has(&scope->data_files, subject->name);
    return PFMT_OK;
}
