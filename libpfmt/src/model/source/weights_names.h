/* The names under which transformers, diffusers, PEFT and others look for weights. */
#ifndef PFMT_MODEL_SOURCE_WEIGHTS_NAMES_H
#define PFMT_MODEL_SOURCE_WEIGHTS_NAMES_H

#include "core/base/memory.h"

/* Ranks below this belong to names that a loader looks for, or to an index of shards. */
#define PFMT_RANK_UNUSUAL 20

/*
 * How much a name is preferred within its folder, the lowest first; 0 if it is not one of weights.
 * `variant` is the one that is asked for, or NULL.
 */
unsigned pfmt_weights_rank(const char *path, const char *variant);

/* "fp16" in "model.fp16.safetensors"; empty if the name has no variant. */
pfmt_bytes pfmt_weights_variant(const char *path);

bool pfmt_is_adapter_name(const char *path);

/*
 * The place that the weights fill in a model, whatever their format: "unet/" for
 * "unet/diffusion_pytorch_model.fp16.bin", and "head" for "head.pt". NULL means a lack of memory.
 */
char *pfmt_weights_slot(pfmt_arena *arena, const char *path);

/* The path at which a loader looks for these weights once they are in one safetensors file. */
char *pfmt_weights_name_as_safetensors(pfmt_arena *arena, const char *path, bool keeps_variant);

#endif
