/* Tensors to examine, from a checkpoint or from a .pdm. Nothing says that they can be trusted. */
#ifndef PFMT_PUBLISH_TRACE_TENSOR_SOURCE_H
#define PFMT_PUBLISH_TRACE_TENSOR_SOURCE_H

#include "core/container/reader.h"
#include "publish/harden/networks.h"

/* A zeroed specimen is closed. It must not move while it is open. */
typedef struct {
    pfmt_reader *reader; /* NULL unless it is a .pdm */
    pfmt_networks networks;
    size_t count;
} pfmt_specimen;

PFMT_MUST_CHECK pfmt_status pfmt_specimen_open(pfmt_specimen *specimen, const char *path,
                                               pfmt_model_choice choice, pfmt_job *job,
                                               pfmt_error *error);
void pfmt_specimen_close(pfmt_specimen *specimen);

const pfmt_tensor *pfmt_specimen_tensor(const pfmt_specimen *specimen, size_t index);

/* The name of the file that a tensor belongs to, or that lists its shard. */
const char *pfmt_specimen_file(const pfmt_specimen *specimen, size_t index);

/* Reads a tensor into new memory, which the caller frees even after a failure. */
PFMT_MUST_CHECK pfmt_status pfmt_specimen_load(uint8_t **out, const pfmt_specimen *specimen,
                                               size_t index, pfmt_error *error);

#endif
