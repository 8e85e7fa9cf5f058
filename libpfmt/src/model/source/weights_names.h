/* The names under which transformers, diffusers, PEFT and others look for weights. */
#ifndef PFMT_MODEL_SOURCE_WEIGHTS_NAMES_H
#define PFMT_MODEL_SOURCE_WEIGHTS_NAMES_H

#include "core/base/memory.h"

/* Ranks below this belong to names that a loader looks for, or to an index of shards. */
#define PFMT_RANK_UNUSUAL 20

/*
 * Ranks a name among the files of its folder; lower ranks are preferred. Returns 0 if the name does
 * not suggest weights. `variant` is the requested variant, or NULL.
 */
unsigned pfmt_weights_rank(const char *path, const char *variant);

/* Returns the variant, such as "fp16" in "model.fp16.safetensors", or empty if there is none. */
pfmt_bytes pfmt_weights_variant(const char *path);

bool pfmt_is_adapter_name(const char *path);

/*
 * Returns the slot that the weights fill in a model, which is the same in every format: "unet/" for
 * "unet/diffusion_pytorch_model.fp16.bin", and "head" for "head.pt". Returns NULL if out of memory.
 */
char *pfmt_weights_slot(pfmt_arena *arena, const char *path);

/* Returns the path at which a loader would look for these weights as one safetensors file. */
char *pfmt_weights_name_as_safetensors(pfmt_arena *arena, const char *path, bool keeps_variant);

#endif
