#include "publish/trace/tensor_source.h"

static pfmt_status open_container(pfmt_specimen *specimen, const char *path, const pfmt_job *job,
                                  pfmt_error *error)
{
    struct stat state;
    if (stat(path, &state) != 0 || !S_ISREG(state.st_mode))
        return PFMT_ERR_UNKNOWN_FORMAT;
    PFMT_TRY(pfmt_reader_inspect(&specimen->reader, path, NULL, &job->runtime, error));
    /* Its content must still be what its signer signed, whoever that is. */
    specimen->reader->waives_trust = true;
    specimen->count = specimen->reader->manifest.contents.tensor_count;
    return PFMT_OK;
}

pfmt_status pfmt_specimen_open(pfmt_specimen *specimen, const char *path, pfmt_model_choice choice,
                               pfmt_job *job, pfmt_error *error)
{
    *specimen = (pfmt_specimen){0};
    const pfmt_status status = open_container(specimen, path, job, error);
    if (status != PFMT_ERR_UNKNOWN_FORMAT)
        return status;
    PFMT_TRY(pfmt_networks_open(&specimen->networks, path, choice, job, error));
    specimen->count = specimen->networks.tensor_count;
    return PFMT_OK;
}

void pfmt_specimen_close(pfmt_specimen *specimen)
{
    pfmt_networks_close(&specimen->networks);
    pfmt_reader_free(specimen->reader);
    *specimen = (pfmt_specimen){0};
}

const pfmt_tensor *pfmt_specimen_tensor(const pfmt_specimen *specimen, size_t index)
{
    if (specimen->reader)
        return &pfmt_reader_tensor(specimen->reader, index)->tensor;
    const pfmt_network *network = pfmt_networks_locate(&specimen->networks, index);
    return &network->source.checkpoint.tensors[index - network->first_tensor];
}

const char *pfmt_specimen_file(const pfmt_specimen *specimen, size_t index)
{
    if (!specimen->reader)
        return pfmt_networks_locate(&specimen->networks, index)->source.weights;
    const pfmt_tensor_info *info = pfmt_reader_tensor(specimen->reader, index);
    return info->part ? info->part->path : info->file->path;
}

pfmt_status pfmt_specimen_load(uint8_t **out, const pfmt_specimen *specimen, size_t index,
                               pfmt_error *error)
{
    const pfmt_tensor *tensor = pfmt_specimen_tensor(specimen, index);
    *out = pfmt_allocate_aligned(tensor->size);
    if (!*out)
        return pfmt_fail_memory(error);
    if (specimen->reader)
        return pfmt_reader_read_tensor(specimen->reader, index, *out, tensor->size, error);
    const pfmt_network *network = pfmt_networks_locate(&specimen->networks, index);
    return pfmt_checkpoint_read(&network->source.checkpoint, index - network->first_tensor,
                                (pfmt_extent){0, tensor->count}, *out, error);
}
