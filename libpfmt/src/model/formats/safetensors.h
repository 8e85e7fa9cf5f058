/* The safetensors format: a length, a JSON header, and the tensors' bytes with no gaps. */
#ifndef PFMT_MODEL_FORMATS_SAFETENSORS_H
#define PFMT_MODEL_FORMATS_SAFETENSORS_H

#include "model/formats/checkpoint.h"

/* `head` is the start of a file. */
bool pfmt_is_safetensors(pfmt_bytes head);

/* Lists the tensors of checkpoint->input, in the order of their bytes. */
PFMT_MUST_CHECK pfmt_status pfmt_safetensors_read(pfmt_checkpoint *checkpoint, pfmt_error *error);

/* Writes the header of a file with these tensors, and tells where each one's bytes must go. */
PFMT_MUST_CHECK pfmt_status pfmt_safetensors_begin(const pfmt_output *output,
                                                   const pfmt_tensor *tensors, size_t count,
                                                   json_t *metadata, uint64_t *offsets,
                                                   pfmt_error *error);

#endif
