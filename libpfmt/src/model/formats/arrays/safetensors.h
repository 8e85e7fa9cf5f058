/* The safetensors format: a length, a JSON header, and the tensors' bytes with no gaps. */
#ifndef PFMT_MODEL_FORMATS_ARRAYS_SAFETENSORS_H
#define PFMT_MODEL_FORMATS_ARRAYS_SAFETENSORS_H

#include "model/formats/base/checkpoint.h"

/*
 * Encodes the header for these tensors in the arena, and sets offsets[i] to where tensor i's bytes
 * must go in the file.
 */
PFMT_MUST_CHECK pfmt_status pfmt_safetensors_plan(pfmt_bytes *encoded, uint64_t *offsets,
                                                  const pfmt_tensor *tensors, size_t count,
                                                  json_t *metadata, pfmt_arena *arena,
                                                  pfmt_error *error);

#endif
