#include "harden/specimen.h"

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

pfmt_status pfmt_specimen_open(pfmt_specimen *specimen, const char *path, const char *weights,
                               pfmt_job *job, pfmt_error *error)
{
    *specimen = (pfmt_specimen){0};
    const pfmt_status status = open_container(specimen, path, job, error);
    if (status != PFMT_ERR_UNKNOWN_FORMAT)
        return status;
    PFMT_TRY(pfmt_source_open(&specimen->source, path, weights, job, error));
    specimen->count = specimen->source.checkpoint.count;
    return PFMT_OK;
}

void pfmt_specimen_close(pfmt_specimen *specimen)
{
    pfmt_source_close(&specimen->source);
    pfmt_reader_free(specimen->reader);
    *specimen = (pfmt_specimen){0};
}

const pfmt_tensor *pfmt_specimen_tensor(const pfmt_specimen *specimen, size_t index)
{
    return specimen->reader ? &pfmt_reader_tensor(specimen->reader, index)->tensor
                            : &specimen->source.checkpoint.tensors[index];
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
    return pfmt_checkpoint_read(&specimen->source.checkpoint, index,
                                (pfmt_extent){0, tensor->count}, *out, error);
}
