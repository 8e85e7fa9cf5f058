#include "review/audit/inner_pickles.h"

#include "core/base/placeholder.h"
#include "model/formats/arrays/numpy.h"
#include "model/formats/base/name_pattern.h"
#include "model/formats/pickle/torch_objects.h"
#include "model/formats/table.h"

#include <inttypes.h>
#include <stdio.h>

/* torch.load and numpy.load look at the first bytes, and unpickle what they do not know. */
static pfmt_status check(const pfmt_subject *subject)
{
    const pfmt_format *format;
    PFMT_TRY(pfmt_subject_report_failure(subject, subject->audit->check_pickle(subject)));
    PFMT_TRY(pfmt_format_by_signature(&format, subject->input, subject->error));
    return format->list_members || format == &pfmt_format_npy ? subject->audit->check_file(subject)
                                                              : PFMT_OK;
}

pfmt_status pfmt_examine_inner_pickle(const pfmt_subject *outer, const pfmt_input *bytes)
{
    /* Many tensors or items can point at the same bytes, so each counts against the budget. */
    pfmt_spill budget = {0};
    pfmt_subject_lend_budget(outer, &budget);
    PFMT_TRY(pfmt_spill_charge(&budget, bytes->size, outer->error));
    pfmt_subject_take_budget(outer, &budget);

    pfmt_subject subject = *outer;
    subject.skips_weights = true; /* the numbers in there have no names to be judged by */
    const pfmt_tree no_siblings = {0};
    pfmt_scope scope = {&no_siblings, .is_stream = true};
    const pfmt_tree_entry member = {bytes->path, bytes->path, .state.st_size = (off_t)bytes->size,
                                    .place = {bytes}};
    const pfmt_status status = pfmt_subject_check_member(&subject, &scope, &member, check);
    pfmt_scope_release(&scope);
    return status;
}

static pfmt_status check_quantized(const pfmt_subject *subject, const pfmt_values *values)
{
    const pfmt_tensor *tensor = &values->tensor;
    uint8_t *content = pfmt_allocate(tensor->size, 1);
    const pfmt_input bytes =
        pfmt_input_of_memory((pfmt_bytes){content, tensor->size}, tensor->name);
    pfmt_status status =
        content ? pfmt_values_read(values, (pfmt_extent){0, tensor->count}, content, subject->error)
                : pfmt_fail_memory(subject->error);
    if (status == PFMT_OK)
        status = pfmt_examine_inner_pickle(subject, &bytes);
    free(content);
    return status;
}

/* The layer takes the tensor's bytes, whatever their type. */
static pfmt_status check_tensor(const pfmt_subject *subject, const pfmt_values *values)
{
    const pfmt_tensor *tensor = &values->tensor;
    if (values->plan)
        return pfmt_fail(subject->error, PFMT_ERR_UNSUPPORTED,
                         "a layer may unpickle the tensor \"%.200s\", which KCR has moved",
                         tensor->name);
    if (values->quantizer.quantization.bits)
        return check_quantized(subject, values);
    const pfmt_input bytes = pfmt_input_window(
        values->place.input, (pfmt_extent){values->place.offset, tensor->size}, tensor->name);
    return pfmt_examine_inner_pickle(subject, &bytes);
}

/* A distributed checkpoint saves each tensor by itself, so only the member has its name. */
pfmt_status pfmt_examine_tensor_pickles(const pfmt_subject *subject, const pfmt_value_list *list)
{
    const bool is_extra_state = subject->member && strstr(subject->member, PFMT_EXTRA_STATE);
    for (const pfmt_values *values = list->items; values < PFMT_END_OF(list->items, list->count);
         values++)
        if (values->tensor.size > 0 &&
            (is_extra_state || strstr(values->tensor.name, PFMT_EXTRA_STATE)))
            PFMT_TRY(pfmt_subject_report_failure(subject, check_tensor(subject, values)));
    return PFMT_OK;
}

static pfmt_status check_literal(const pfmt_subject *subject, pfmt_pickled_bytes literal)
{
    char name[48];
    pfmt_arena arena = {0};
    pfmt_input bytes;
    snprintf(name, sizeof name, "at byte %" PRIu64, literal.literal.offset);
    pfmt_status status =
        pfmt_pickled_bytes_open(&bytes, literal, subject->input, name, &arena, subject->error);
    if (status == PFMT_OK)
        status = pfmt_examine_inner_pickle(subject, &bytes);
    pfmt_arena_release(&arena);
    return status;
}

static pfmt_status check_npy_file(const pfmt_subject *subject, const char *name)
{
    pfmt_input file;
    PFMT_TRY(pfmt_subject_open_relative(&file, subject, name));
    const pfmt_input bytes = pfmt_input_window(&file, (pfmt_extent){0, file.size}, name);
    pfmt_status status = pfmt_error_about(
        subject->error, pfmt_refuse_placeholder(&file, subject->error), "its data file", name);
    if (status == PFMT_OK && !pfmt_npy_is_plain(&file))
        status = pfmt_examine_inner_pickle(subject, &bytes);
    pfmt_input_close(&file);
    return status;
}

pfmt_status pfmt_examine_called_pickles(const pfmt_subject *subject, const pfmt_pickle_calls *calls)
{
    char resolved[PFMT_MAX_PATH_SIZE + 1];
    for (size_t index = 0; index < calls->inner_count; index++)
        PFMT_TRY(check_literal(subject, calls->inner[index]));
    for (size_t index = 0; index < calls->npy_files.count; index++)
        PFMT_TRY(check_npy_file(subject, calls->npy_files.names[index]));
    for (size_t index = 0; index < calls->raw_files.count; index++)
        PFMT_TRY(pfmt_path_resolve(resolved, "", calls->raw_files.names[index], subject->error));
    return PFMT_OK;
}

bool pfmt_take_joblib_data(const pfmt_subject *subject)
{
    const bool is_data =
        subject->scope->is_stream && PFMT_NAME_IS(subject->name, "*_[0-9]*[0-9].npy") &&
        (pfmt_ends_with(subject->listed, ".npy.z") || strstr(subject->member, ".npy.z/"));
    if (is_data)
        pfmt_subject_add_finding(
            subject, PFMT_RULE_WEIGHTS_UNSEEN, PFMT_ANYWHERE,
            "it is the raw bytes of an array, whose type only joblib's pickle has");
    return is_data;
}
