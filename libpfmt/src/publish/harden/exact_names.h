/* The tensors that stay exact because of what their names say. That needs no graph. */
#ifndef PFMT_PUBLISH_HARDEN_EXACT_NAMES_H
#define PFMT_PUBLISH_HARDEN_EXACT_NAMES_H

#include "core/tensor/tensor.h"

/* In an already quantized model, such a tensor holds the scales or zero points of another. */
bool pfmt_is_quantization_table(const char *name);

/* Whether it is small and decides much: a router, a bias of attention, or learnt queries or
 * positions. */
bool pfmt_is_decisive(const pfmt_tensor *tensor, bool model_has_experts);

#endif
