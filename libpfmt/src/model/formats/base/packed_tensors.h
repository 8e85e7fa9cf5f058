/*
 * Some quantizers keep packed bits in a tensor of a float type, because FSDP shards only floats.
 * Such a tensor is known by the quantizer's state, which is saved beside it.
 */
#ifndef PFMT_MODEL_FORMATS_BASE_PACKED_TENSORS_H
#define PFMT_MODEL_FORMATS_BASE_PACKED_TENSORS_H

#include "core/base/name_map.h"

/* If `name` is that of a quantizer's state, adds the name of its packed tensor to `packed`. */
PFMT_MUST_CHECK pfmt_status pfmt_packed_note(pfmt_name_map *packed, const char *name,
                                             pfmt_error *error);

#endif
