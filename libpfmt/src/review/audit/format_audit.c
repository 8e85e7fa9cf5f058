/* The structure of a file of tensors. */
#include "review/audit/checks.h"

#include "model/formats/gguf.h"
#include "model/formats/numpy.h"
#include "model/formats/safetensors.h"
#include "model/formats/torch.h"

#include <inttypes.h>

#define LEGACY_PICKLE_COUNT 5

static int compare_claims(const void *left_pointer, const void *right_pointer)
{
    const pfmt_tensor_range *left = left_pointer, *right = right_pointer;
    if (left->extent.offset != right->extent.offset)
        return left->extent.offset < right->extent.offset ? -1 : 1;
    return strcmp(left->tensor, right->tensor);
}

uint64_t pfmt_examine_ranges(const pfmt_subject *subject, pfmt_tensor_range *claims, size_t count,
                             pfmt_extent whole, uint64_t padding)
{
    uint64_t unclaimed = 0, end = whole.offset;
    const pfmt_tensor_range *last = NULL;
    if (count > 0)
        qsort(claims, count, sizeof *claims, compare_claims);
    for (size_t index = 0; index < count; index++) {
        const pfmt_extent extent = claims[index].extent;
        if (extent.size == 0)
            continue;
        if (last && extent.offset < end && memcmp(&extent, &last->extent, sizeof extent) != 0)
            pfmt_subject_add_finding(
                subject, PFMT_RULE_OVERLAP,
                (pfmt_position){claims[index].tensor, PFMT_NOWHERE, extent.offset},
                "it shares bytes with \"%.200s\"", last->tensor);
        unclaimed += extent.offset > end + padding ? extent.offset - end : 0;
        if (pfmt_extent_end(extent) > end) {
            last = &claims[index];
            end = pfmt_extent_end(extent);
        }
    }
    return unclaimed + (pfmt_extent_end(whole) > end + padding ? pfmt_extent_end(whole) - end : 0);
}

pfmt_status pfmt_examine_name(const pfmt_subject *subject, pfmt_name_map *names, const char *name)
{
    if (pfmt_name_map_has(names, name))
        pfmt_subject_add_finding(subject, PFMT_RULE_DUPLICATE_NAME,
                                 PFMT_AT_ELEMENT(name, PFMT_NOWHERE), "two tensors have this name");
    return pfmt_name_map_add(names, name, subject->error);
}

static pfmt_status check_gguf(const pfmt_subject *subject, const pfmt_checkpoint *checkpoint)
{
    pfmt_tensor_range *claims = pfmt_allocate(checkpoint->count, sizeof *claims);
    pfmt_name_map names = {0};
    pfmt_status status = claims ? PFMT_OK : pfmt_fail_memory(subject->error);
    for (size_t index = 0; status == PFMT_OK && index < checkpoint->count; index++) {
        const pfmt_tensor *tensor = &checkpoint->tensors[index];
        claims[index] = (pfmt_tensor_range){
            tensor->name, {checkpoint->locations[index].place.offset, tensor->size}};
        status = pfmt_examine_name(subject, &names, tensor->name);
    }
    const pfmt_extent data = {checkpoint->start, subject->input->size - checkpoint->start};
    const uint64_t stray = status ? 0
                                  : pfmt_examine_ranges(subject, claims, checkpoint->count, data,
                                                        checkpoint->alignment - 1);
    if (stray > 0)
        pfmt_subject_add_finding(subject, PFMT_RULE_STRAY_BYTES, PFMT_ANYWHERE,
                                 "%" PRIu64 " bytes belong to no tensor", stray);
    pfmt_name_map_release(&names);
    free(claims);
    return status;
}

static pfmt_status read_legacy(const pfmt_subject *subject, pfmt_checkpoint *checkpoint)
{
    bool found;
    const pfmt_pickle_search search = {PFMT_PICKLE_CERTAIN, 0, LEGACY_PICKLE_COUNT};
    PFMT_TRY(pfmt_examine_pickles(&found, subject, search));
    PFMT_TRY(pfmt_torch_read_legacy(checkpoint, &subject->audit->job, subject->error));
    if (checkpoint->end == subject->input->size)
        return PFMT_OK;
    pfmt_subject_add_finding(subject, PFMT_RULE_STRAY_BYTES, PFMT_AT_BYTE(checkpoint->end),
                             "the last %" PRIu64 " bytes belong to no tensor",
                             subject->input->size - checkpoint->end);
    return pfmt_examine_pickles(&found, subject,
                                (pfmt_pickle_search){PFMT_PICKLE_LIKELY, checkpoint->end});
}

static pfmt_status read_npy(const pfmt_subject *subject, pfmt_checkpoint *checkpoint)
{
    const pfmt_status status = pfmt_npy_read(checkpoint, subject->error);
    uint64_t offset;
    bool holds_objects, found;
    if (status != PFMT_ERR_UNSUPPORTED)
        return status;
    PFMT_TRY(pfmt_npy_find_data(&offset, &holds_objects, subject->input, subject->error));
    pfmt_subject_add_finding(
        subject, PFMT_RULE_WEIGHTS_UNSEEN, PFMT_ANYWHERE,
        "the array holds objects, text, records or numbers of an unusual type");
    return holds_objects ? pfmt_examine_pickles(&found, subject,
                                                (pfmt_pickle_search){PFMT_PICKLE_CERTAIN, offset})
                         : pfmt_examine_as_pickle_too(subject, offset);
}

static pfmt_status read_tensors(const pfmt_subject *subject, pfmt_checkpoint *checkpoint,
                                pfmt_format format, const pfmt_archive *zip)
{
    switch (format) {
    case PFMT_FORMAT_SAFETENSORS:
        pfmt_subject_identify(subject, "safetensors", PFMT_IS_MODEL);
        return pfmt_safetensors_read(checkpoint, subject->error);
    case PFMT_FORMAT_GGUF:
        pfmt_subject_identify(subject, "gguf", PFMT_IS_MODEL);
        PFMT_TRY(pfmt_gguf_read(checkpoint, subject->error));
        return check_gguf(subject, checkpoint);
    case PFMT_FORMAT_NPY:
        pfmt_subject_identify(subject, "numpy", PFMT_IS_MODEL);
        return read_npy(subject, checkpoint);
    default:
        pfmt_subject_identify(subject, "pytorch", PFMT_IS_MODEL);
        return zip ? pfmt_torch_read_members(checkpoint, zip, &subject->audit->job, subject->error)
                   : read_legacy(subject, checkpoint);
    }
}

/* The array of a .npy has no name, but in a .npz its member has. */
static pfmt_status name_array(const pfmt_subject *subject, pfmt_checkpoint *checkpoint)
{
    if (checkpoint->count == 0 || !subject->member || !pfmt_ends_with(subject->name, ".npy"))
        return PFMT_OK;
    checkpoint->tensors->name = pfmt_arena_format(
        &checkpoint->names, "%.*s", (int)(strlen(subject->name) - strlen(".npy")), subject->name);
    return checkpoint->tensors->name ? PFMT_OK : pfmt_fail_memory(subject->error);
}

/* The advice names a command, so it is given only where that command takes the file. */
static void advise_hardening(const pfmt_subject *subject)
{
    pfmt_file_audit *report = &subject->audit->report;
    for (size_t index = 0; subject->depth == 0 && index < report->finding_count; index++)
        if (report->findings[index].rule == pfmt_rule_at(PFMT_RULE_DANGEROUS_IMPORT))
            report->findings[index].next_step =
                "do not load it; ask for safetensors, or take the weights out with `pfmt harden "
                "--no-kcr --bits keep`";
}

pfmt_status pfmt_examine_tensors(const pfmt_subject *subject, pfmt_format format,
                                 const pfmt_archive *zip)
{
    pfmt_checkpoint checkpoint = {subject->input, .take = PFMT_TAKE_EVERYTHING};
    pfmt_value_list list = {0};
    pfmt_subject_lend_budget(subject, &checkpoint.spill);
    /* The tensors that were found before a failure are still worth a look. */
    pfmt_status status = read_tensors(subject, &checkpoint, format, zip);
    if (status == PFMT_OK && checkpoint.has_plain_weights)
        advise_hardening(subject);
    status = pfmt_subject_report_failure(subject, status);
    pfmt_subject_take_budget(subject, &checkpoint.spill);
    if (checkpoint.unused_size > 0)
        pfmt_subject_add_finding(subject, PFMT_RULE_UNUSED_DATA, PFMT_ANYWHERE,
                                 "%" PRIu64 " bytes of its storages belong to no tensor",
                                 checkpoint.unused_size);
    if (status == PFMT_OK && format == PFMT_FORMAT_NPY)
        status = name_array(subject, &checkpoint);
    if (status == PFMT_OK)
        status = pfmt_values_of_checkpoint(&list, &checkpoint, subject->error);
    if (status == PFMT_OK)
        status = pfmt_examine_weights(subject, &list);
    pfmt_value_list_release(&list);
    pfmt_checkpoint_close(&checkpoint);
    return status;
}
