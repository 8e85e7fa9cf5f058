#include "checkpoint/checkpoint.h"

#include "base/impostor.h"
#include "checkpoint/safetensors.h"
#include "checkpoint/torch.h"
#include "container/header.h"

#include <inttypes.h>

static pfmt_status read_any_format(pfmt_checkpoint *checkpoint, pfmt_job *job, pfmt_error *error)
{
    uint8_t start[PFMT_HEADERS_SIZE];
    const pfmt_bytes head = {start, sizeof start};
    PFMT_TRY(
        pfmt_input_read_padded(&checkpoint->input, (pfmt_extent){0, sizeof start}, start, error));

    /* First, because the length that starts it can spell the magic of either of the others. */
    if (pfmt_is_safetensors(head))
        return pfmt_safetensors_read(checkpoint, error);
    if (pfmt_is_torch_zip(head))
        return pfmt_torch_read_zip(checkpoint, job, error);
    if (pfmt_is_torch_legacy(head))
        return pfmt_torch_read_legacy(checkpoint, job, error);

    pfmt_header header;
    if (pfmt_header_read(&header, start, NULL) != PFMT_ERR_UNKNOWN_FORMAT)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "`pfmt unpack` gives its checkpoint back",
                              "this is a .pdm file already");
    PFMT_TRY(pfmt_check_not_impostor(&checkpoint->input, error));
    return pfmt_fail_hint(error, PFMT_ERR_UNKNOWN_FORMAT,
                          "convert it to safetensors, or protect it as it is with `pfmt pack`",
                          "this is neither safetensors nor a file from torch.save");
}

pfmt_status pfmt_checkpoint_open(pfmt_checkpoint *checkpoint, const char *path, pfmt_job *job,
                                 pfmt_error *error)
{
    *checkpoint = (pfmt_checkpoint){0};
    PFMT_TRY(pfmt_input_open(&checkpoint->input, path, error));
    pfmt_spill_init(&checkpoint->spill, checkpoint->input.size);
    return pfmt_error_locate(error, read_any_format(checkpoint, job, error), path);
}

void pfmt_checkpoint_close(pfmt_checkpoint *checkpoint)
{
    free(checkpoint->homes);
    free(checkpoint->tensors);
    json_decref(checkpoint->metadata);
    pfmt_arena_release(&checkpoint->names);
    pfmt_spill_close(&checkpoint->spill);
    pfmt_input_close(&checkpoint->input);
    *checkpoint = (pfmt_checkpoint){0};
}

pfmt_status pfmt_checkpoint_read(const pfmt_checkpoint *checkpoint, size_t index,
                                 pfmt_extent elements, void *values, pfmt_error *error)
{
    const size_t width = pfmt_dtype_bits(checkpoint->tensors[index].dtype) / 8;
    return pfmt_place_read(checkpoint->homes[index].place,
                           (pfmt_extent){elements.offset * width, elements.size * width}, values,
                           error);
}

pfmt_status pfmt_checkpoint_add(pfmt_checkpoint *checkpoint, const pfmt_tensor *tensor,
                                pfmt_tensor_home home, pfmt_error *error)
{
    if (checkpoint->count == PFMT_MAX_TENSORS)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "there are more than %d tensors", PFMT_MAX_TENSORS);
    size_t home_count = checkpoint->count;
    const char *name = pfmt_arena_format(&checkpoint->names, "%s", tensor->name);
    if (!name || !PFMT_APPEND(checkpoint->homes, home_count) ||
        !PFMT_APPEND(checkpoint->tensors, checkpoint->count))
        return pfmt_fail_memory(error);
    const size_t index = checkpoint->count - 1;
    checkpoint->tensors[index] = *tensor;
    checkpoint->tensors[index].name = name;
    checkpoint->homes[index] = home;
    return PFMT_OK;
}

pfmt_status pfmt_checkpoint_need(const pfmt_checkpoint *checkpoint, uint64_t end, pfmt_error *error)
{
    if (end <= checkpoint->input.size)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "download or copy it again",
                          "the file is cut short: at least %" PRIu64 " bytes are missing",
                          end - checkpoint->input.size);
}
