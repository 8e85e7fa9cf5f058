/* Small models with random weights, in memory and as safetensors. */
#ifndef PFMT_TESTS_MODELS_H
#define PFMT_TESTS_MODELS_H

#include "support/files.h"

#define MAX_MODEL_TENSORS 160

typedef struct {
    pfmt_tensor tensors[MAX_MODEL_TENSORS];
    void *values[MAX_MODEL_TENSORS];
    size_t count;
} model;

model *model_new(void);

/* Adds floats from -1 to 1, or else random bytes. `shape` is like "16 3 3 3", or "" for a scalar.
 */
void *model_add(model *self, const char *name, pfmt_dtype dtype, const char *shape);

size_t model_find(const model *self, const char *name);

/* The values of a tensor of floats, widened. */
const float *model_floats(const model *self, size_t index);

void model_save(const model *self, const char *path);

/* Reads any checkpoint that the library reads. */
model *model_load(const char *path);

/* The model that a hardened file unpacks into. */
model *model_unpack(const char *path, const pfmt_key *canonical);

/* Whether the two have the same tensors, in any order, bit for bit. */
bool model_equal(const model *left, const model *right);

typedef enum {
    PADDED_SHORTCUTS, /* a cifar-resnet */
    BASIC_BLOCKS,     /* the others are resnets */
    BOTTLENECKS,
    GROUPED_BOTTLENECKS,
} resnet_kind;

/* Three stages of two blocks, with 4, 8 and 16 channels, and 5 classes. */
model *model_resnet(resnet_kind kind, pfmt_dtype dtype);

/* One layer, with 16 channels, and four heads of queries for two of keys. */
model *model_llama(void);
#define LLAMA_CONFIG                                                                              \
    "{\"model_type\":\"llama\",\"architectures\":[\"LlamaForCausalLM\"],\"num_attention_heads\":" \
    "4}"

#endif
