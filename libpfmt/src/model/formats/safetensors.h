/* The safetensors format: a length, a JSON header, and the tensors' bytes with no gaps. */
#ifndef PFMT_MODEL_FORMATS_SAFETENSORS_H
#define PFMT_MODEL_FORMATS_SAFETENSORS_H

#include "model/formats/checkpoint.h"

/* Writes the header for these tensors, and sets offsets[i] to where tensor i's bytes must go. */
PFMT_MUST_CHECK pfmt_status pfmt_safetensors_begin(const pfmt_output *output,
                                                   const pfmt_tensor *tensors, size_t count,
                                                   json_t *metadata, uint64_t *offsets,
                                                   pfmt_error *error);

#endif
