#include "trace/tensor_input.h"

#include "core/container/disk_shelf.h"

/* Sealed files are read as they are, since a leak may have changed after it was sealed. */
static pfmt_status open_container(pfmt_tensor_input *tensor_input, const char *path,
                                  const pfmt_job *job, pfmt_error *error)
{
    struct stat state;
    if (stat(path, &state) != 0 || !S_ISREG(state.st_mode) || pfmt_path_is_sealed(path))
        return PFMT_ERR_UNKNOWN_FORMAT;
    const pfmt_open_options options = {sizeof options, path, .runtime = &job->runtime,
                                       .inspect = true};
    PFMT_TRY(pfmt_reader_open_with(&tensor_input->reader, &options, error));
    tensor_input->count = pfmt_reader_contents(tensor_input->reader)->tensor_count;
    return PFMT_OK;
}

pfmt_status pfmt_tensor_input_open(pfmt_tensor_input *tensor_input, const char *path,
                                   pfmt_model_choice choice, pfmt_job *job, pfmt_error *error)
{
    *tensor_input = (pfmt_tensor_input){0};
    const pfmt_status status = open_container(tensor_input, path, job, error);
    if (status != PFMT_ERR_UNKNOWN_FORMAT)
        return status;
    PFMT_TRY(pfmt_networks_open(&tensor_input->networks, path, choice, job, error));
    tensor_input->count = tensor_input->networks.tensor_count;
    return PFMT_OK;
}

void pfmt_tensor_input_close(pfmt_tensor_input *tensor_input)
{
    pfmt_networks_close(&tensor_input->networks);
    pfmt_reader_free(tensor_input->reader);
    *tensor_input = (pfmt_tensor_input){0};
}

const pfmt_tensor *pfmt_tensor_input_tensor(const pfmt_tensor_input *tensor_input, size_t index)
{
    if (tensor_input->reader)
        return &pfmt_reader_tensor(tensor_input->reader, index)->tensor;
    const pfmt_network *network = pfmt_networks_locate(&tensor_input->networks, index);
    return &network->source.checkpoint.tensors[index - network->first_tensor];
}

const char *pfmt_tensor_input_file(const pfmt_tensor_input *tensor_input, size_t index)
{
    if (!tensor_input->reader)
        return pfmt_networks_locate(&tensor_input->networks, index)->source.weights;
    const pfmt_tensor_info *info = pfmt_reader_tensor(tensor_input->reader, index);
    return info->part ? info->part->path : info->file->path;
}

pfmt_status pfmt_tensor_input_load(uint8_t **out, const pfmt_tensor_input *tensor_input,
                                   size_t index, pfmt_error *error)
{
    const pfmt_tensor *tensor = pfmt_tensor_input_tensor(tensor_input, index);
    *out = pfmt_allocate_aligned(tensor->size);
    if (!*out)
        return pfmt_fail_memory(error);
    /* Any signer is accepted, but the content must still match the signature. */
    pfmt_reader *reader = tensor_input->reader;
    if (reader)
        return pfmt_error_locate(
            error,
            pfmt_payload_read_tensor(pfmt_untrusted(reader),
                                     &pfmt_reader_contents(reader)->tensors[index], false, *out,
                                     error),
            pfmt_reader_path(reader));
    const pfmt_network *network = pfmt_networks_locate(&tensor_input->networks, index);
    return pfmt_checkpoint_read(&network->source.checkpoint, index - network->first_tensor,
                                (pfmt_extent){0, tensor->count}, *out, error);
}
