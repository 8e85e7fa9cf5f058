/* Reads tensors from a checkpoint or from a .pdm. The tensors are not known to be trustworthy. */
#ifndef PFMT_TRACE_TENSOR_INPUT_H
#define PFMT_TRACE_TENSOR_INPUT_H

#include "core/container/payload.h"
#include "publish/harden/networks.h"

/* A zeroed tensor input is closed. The struct must not be moved in memory while it is open. */
typedef struct {
    pfmt_reader *reader; /* NULL unless the input is a .pdm */
    pfmt_networks networks;
    size_t count;
} pfmt_tensor_input;

PFMT_MUST_CHECK pfmt_status pfmt_tensor_input_open(pfmt_tensor_input *tensor_input,
                                                   const char *path, pfmt_model_choice choice,
                                                   pfmt_job *job, pfmt_error *error);
void pfmt_tensor_input_close(pfmt_tensor_input *tensor_input);

const pfmt_tensor *pfmt_tensor_input_tensor(const pfmt_tensor_input *tensor_input, size_t index);

/* Returns the name of the tensor's file or, for a sharded checkpoint, of the shard index. */
const char *pfmt_tensor_input_file(const pfmt_tensor_input *tensor_input, size_t index);

/* Reads a tensor into new memory, which the caller frees even after a failure. */
PFMT_MUST_CHECK pfmt_status pfmt_tensor_input_load(uint8_t **out,
                                                   const pfmt_tensor_input *tensor_input,
                                                   size_t index, pfmt_error *error);

#endif
