#include "trace/tensor_source.h"

static pfmt_status open_container(pfmt_tensor_source *tensor_source, const char *path,
                                  const pfmt_job *job, pfmt_error *error)
{
    struct stat state;
    if (stat(path, &state) != 0 || !S_ISREG(state.st_mode))
        return PFMT_ERR_UNKNOWN_FORMAT;
    const pfmt_open_options options = {sizeof options, path, .runtime = &job->runtime,
                                       .inspect = true};
    PFMT_TRY(pfmt_reader_open_with(&tensor_source->reader, &options, error));
    tensor_source->count = pfmt_reader_contents(tensor_source->reader)->tensor_count;
    return PFMT_OK;
}

pfmt_status pfmt_tensor_source_open(pfmt_tensor_source *tensor_source, const char *path,
                                    pfmt_model_choice choice, pfmt_job *job, pfmt_error *error)
{
    *tensor_source = (pfmt_tensor_source){0};
    const pfmt_status status = open_container(tensor_source, path, job, error);
    if (status != PFMT_ERR_UNKNOWN_FORMAT)
        return status;
    PFMT_TRY(pfmt_networks_open(&tensor_source->networks, path, choice, job, error));
    tensor_source->count = tensor_source->networks.tensor_count;
    return PFMT_OK;
}

void pfmt_tensor_source_close(pfmt_tensor_source *tensor_source)
{
    pfmt_networks_close(&tensor_source->networks);
    pfmt_reader_free(tensor_source->reader);
    *tensor_source = (pfmt_tensor_source){0};
}

const pfmt_tensor *pfmt_tensor_source_tensor(const pfmt_tensor_source *tensor_source, size_t index)
{
    if (tensor_source->reader)
        return &pfmt_reader_tensor(tensor_source->reader, index)->tensor;
    const pfmt_network *network = pfmt_networks_locate(&tensor_source->networks, index);
    return &network->source.checkpoint.tensors[index - network->first_tensor];
}

const char *pfmt_tensor_source_file(const pfmt_tensor_source *tensor_source, size_t index)
{
    if (!tensor_source->reader)
        return pfmt_networks_locate(&tensor_source->networks, index)->source.weights;
    const pfmt_tensor_info *info = pfmt_reader_tensor(tensor_source->reader, index);
    return info->part ? info->part->path : info->file->path;
}

pfmt_status pfmt_tensor_source_load(uint8_t **out, const pfmt_tensor_source *tensor_source,
                                    size_t index, pfmt_error *error)
{
    const pfmt_tensor *tensor = pfmt_tensor_source_tensor(tensor_source, index);
    *out = pfmt_allocate_aligned(tensor->size);
    if (!*out)
        return pfmt_fail_memory(error);
    /* Any signer is accepted, but the content must still match the signature. */
    pfmt_reader *reader = tensor_source->reader;
    if (reader)
        return pfmt_error_locate(
            error,
            pfmt_payload_read_tensor(pfmt_untrusted(reader),
                                     &pfmt_reader_contents(reader)->tensors[index], false, *out,
                                     error),
            pfmt_reader_path(reader));
    const pfmt_network *network = pfmt_networks_locate(&tensor_source->networks, index);
    return pfmt_checkpoint_read(&network->source.checkpoint, index - network->first_tensor,
                                (pfmt_extent){0, tensor->count}, *out, error);
}
