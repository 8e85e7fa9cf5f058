/* Tensors to examine, from a checkpoint or from a .pdm. Nothing says that they can be trusted. */
#ifndef PFMT_PUBLISH_TRACE_TENSOR_SOURCE_H
#define PFMT_PUBLISH_TRACE_TENSOR_SOURCE_H

#include "core/container/reader.h"
#include "publish/harden/networks.h"

/* A zeroed tensor_source is closed. It must not move while it is open. */
typedef struct {
    pfmt_reader *reader; /* NULL unless it is a .pdm */
    pfmt_networks networks;
    size_t count;
} pfmt_tensor_source;

PFMT_MUST_CHECK pfmt_status pfmt_tensor_source_open(pfmt_tensor_source *tensor_source,
                                                    const char *path, pfmt_model_choice choice,
                                                    pfmt_job *job, pfmt_error *error);
void pfmt_tensor_source_close(pfmt_tensor_source *tensor_source);

const pfmt_tensor *pfmt_tensor_source_tensor(const pfmt_tensor_source *tensor_source, size_t index);

/* The name of the file that a tensor belongs to, or that lists its shard. */
const char *pfmt_tensor_source_file(const pfmt_tensor_source *tensor_source, size_t index);

/* Reads a tensor into new memory, which the caller frees even after a failure. */
PFMT_MUST_CHECK pfmt_status pfmt_tensor_source_load(uint8_t **out,
                                                    const pfmt_tensor_source *tensor_source,
                                                    size_t index, pfmt_error *error);

#endif
