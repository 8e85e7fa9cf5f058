#include "model/formats/auditor.h"

#include "core/base/placeholder.h"
#include "model/formats/syntax/config.h"

#include <stdarg.h>
#include <stdio.h>

#define MAX_HELD_FILES 4096
#define MAX_CLAIMS_PER_BYTE 32

void pfmt_auditor_add_finding(const pfmt_auditor *auditor, pfmt_rule_number rule,
                              pfmt_position position, const char *format, ...)
{
    char message[sizeof auditor->error->message];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (auditor->add_finding)
        auditor->add_finding(auditor, rule, position, message);
}

static int compare_ranges(const void *left_pointer, const void *right_pointer)
{
    const pfmt_tensor_range *left = left_pointer, *right = right_pointer;
    if (left->extent.offset != right->extent.offset)
        return left->extent.offset < right->extent.offset ? -1 : 1;
    return strcmp(left->tensor, right->tensor);
}

uint64_t pfmt_auditor_check_ranges(const pfmt_auditor *auditor, pfmt_tensor_range *claims,
                                   size_t count, pfmt_extent whole, uint64_t padding)
{
    uint64_t unclaimed = 0, end = whole.offset;
    const pfmt_tensor_range *last = NULL;
    if (count > 0)
        qsort(claims, count, sizeof *claims, compare_ranges);
    for (size_t index = 0; index < count; index++) {
        const pfmt_extent extent = claims[index].extent;
        if (extent.size == 0)
            continue;
        if (last && extent.offset < end && memcmp(&extent, &last->extent, sizeof extent) != 0)
            pfmt_auditor_add_finding(
                auditor, PFMT_RULE_OVERLAP,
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

pfmt_status pfmt_auditor_check_name(const pfmt_auditor *auditor, pfmt_name_map *names,
                                    const char *name)
{
    if (pfmt_name_map_has(names, name))
        pfmt_auditor_add_finding(auditor, PFMT_RULE_DUPLICATE_NAME,
                                 PFMT_AT_ELEMENT(name, PFMT_NOWHERE), "two tensors have this name");
    return pfmt_name_map_add(names, name, auditor->error);
}

pfmt_status pfmt_auditor_check_embedded_config(const pfmt_auditor *auditor, pfmt_place place,
                                               uint64_t size)
{
    const pfmt_input text =
        pfmt_input_window(place.input, (pfmt_extent){place.offset, size}, auditor->name);
    json_t *config;
    PFMT_TRY(pfmt_config_parse(&config, &text, auditor->error));
    const pfmt_status status = auditor->check(auditor, (pfmt_embedded){.config = config});
    json_decref(config);
    return status;
}

pfmt_status pfmt_auditor_check_template(const pfmt_auditor *auditor, pfmt_bytes text)
{
    json_t *config = json_pack("{s:o}", "chat_template",
                               json_stringn_nocheck((const char *)text.data, text.size));
    const pfmt_status status = config ? auditor->check(auditor, (pfmt_embedded){.config = config})
                                      : pfmt_fail_memory(auditor->error);
    json_decref(config);
    return status;
}

pfmt_status pfmt_auditor_parse_member(json_t **out, const pfmt_auditor *auditor,
                                      const pfmt_member *member)
{
    const pfmt_input text = pfmt_input_window(
        member->place.input, (pfmt_extent){member->place.offset, member->size}, member->name);
    return pfmt_error_about(auditor->error, pfmt_config_parse(out, &text, auditor->error), "member",
                            member->name);
}

void pfmt_auditor_note_unseen(const pfmt_auditor *auditor, size_t count, const char *why)
{
    if (count > 0)
        pfmt_auditor_add_finding(auditor, PFMT_RULE_WEIGHTS_UNSEEN, PFMT_ANYWHERE,
                                 "the values of %zu array%s were not checked: %s", count,
                                 pfmt_plural(count), why);
}

void pfmt_tensor_add_axis(pfmt_tensor *tensor, uint64_t length)
{
    uint64_t *last = &tensor->shape[PFMT_MAX_RANK - 1];
    if (tensor->rank < PFMT_MAX_RANK)
        tensor->shape[tensor->rank++] = length;
    else if (!pfmt_multiply(last, *last, length))
        *last = UINT64_MAX;
}

pfmt_status pfmt_auditor_add_tensor(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint,
                                    pfmt_tensor tensor, pfmt_place place, uint64_t size)
{
    pfmt_error *error = auditor->error;
    pfmt_status status = pfmt_tensor_measure(&tensor, error);
    if (status == PFMT_OK && (tensor.size != size || place.offset > PFMT_MAX_PAYLOAD_SIZE))
        status = pfmt_fail(error, PFMT_ERR_MALFORMED, "its data does not fit its shape");
    if (status == PFMT_OK)
        status = pfmt_input_require_size(place.input, place.offset + size, error);
    PFMT_TRY(pfmt_error_about(error, status, "tensor", tensor.name));
    /* Many tensors can claim the same bytes, so reading them counts against the budget. */
    checkpoint->claimed_size += size;
    if (checkpoint->claimed_size >
        PFMT_GIB + MAX_CLAIMS_PER_BYTE * (auditor->input->size + checkpoint->held_size))
        return pfmt_fail(error, PFMT_ERR_LIMIT,
                         "its tensors claim more than 1 GiB plus %d times its size",
                         MAX_CLAIMS_PER_BYTE);
    return pfmt_checkpoint_add(checkpoint, &tensor,
                               (pfmt_tensor_location){place, checkpoint->count}, error);
}

pfmt_status pfmt_auditor_hold_companion(const pfmt_input **input, const pfmt_auditor *auditor,
                                        pfmt_checkpoint *checkpoint, const char *relative)
{
    size_t count = 0;
    pfmt_held_file *held = checkpoint->held;
    for (; held && strcmp(held->name, relative) != 0; held = held->older)
        count++;
    if (!held && count == MAX_HELD_FILES)
        return pfmt_fail(auditor->error, PFMT_ERR_LIMIT, "it has more than %d data files",
                         MAX_HELD_FILES);
    if (!held) {
        held = pfmt_arena_allocate(&checkpoint->names, 1, sizeof *held);
        if (!held || (held->name = pfmt_arena_copy(&checkpoint->names, relative)) == NULL)
            return pfmt_fail_memory(auditor->error);
        PFMT_TRY(auditor->open_companion(&held->input, auditor, relative));
        pfmt_input_keep(&held->input);
        held->older = checkpoint->held;
        checkpoint->held = held;
        checkpoint->held_size += held->input.size;
        if (held->input.size > 0)
            PFMT_TRY(pfmt_error_about(auditor->error,
                                      pfmt_refuse_placeholder(&held->input, auditor->error),
                                      "its data file", relative));
    }
    *input = &held->input;
    return PFMT_OK;
}
