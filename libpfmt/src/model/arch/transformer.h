/*
 * The blocks of a transformer, described by their names. KCR needs to know only which channels
 * meet, and where a scale would change the result. So masks, windows and constant factors do not
 * appear, every norm counts as a LayerNorm, and the executor cannot run such a graph.
 */
#ifndef PFMT_MODEL_ARCH_TRANSFORMER_H
#define PFMT_MODEL_ARCH_TRANSFORMER_H

#include "model/arch/layers.h"

/*
 * A branch of the residual stream. A name is NULL where the family has no such layer, and ends in
 * "|" where some blocks have none.
 *
 * The inputs of attention are the query, the key and the value. Those of an MLP are the layer
 * before the activation, and the one that a gated MLP multiplies with it. In both, the first can
 * hold them all.
 */
typedef struct {
    const char *norm;
    const char *inputs[3];
    const char *output;
    const char *output_norm;
    const char *output_scale; /* a vector's whole name */
} pfmt_branch;

typedef struct {
    const char *name; /* up to the block's number */
    pfmt_branch attention, mlp;
    pfmt_branch cross_attention; /* its memory and its heads keep their order */
    bool norms_last;             /* a branch's norm follows the sum, as in the first transformer */
    bool norms_add_one;          /* a norm multiplies by 1 + its weight */

    bool may_fuse_gate; /* one layer can give a gate and its factor, in this order */
    bool is_rotary;
    bool is_interleaved;       /* a fused layer has the query, key and value of each head in turn */
    const char *head_norms[2]; /* of each query and key, with rotary attention */
    const char *head_bias;     /* a table of [distances, heads], in the root or in a block */
    const char *buffers[3];    /* the whole names of tensors without channels, such as masks */

    /* In a block that has a router, the MLP's inputs and output are named within each expert. */
    const char *router;
    const char *experts; /* up to an expert's number */
    pfmt_branch expert;
} pfmt_block;

typedef struct {
    const char *root;       /* the module that holds the blocks, with its dot, or "" */
    uint64_t heads;         /* 0 if it is not known */
    const char *activation; /* its name in transformers, or NULL for any */
} pfmt_stack;

/* Adds all blocks, of which there must be one, and then enters their root. Returns the stream. */
size_t pfmt_build_blocks(pfmt_builder *builder, size_t stream, const pfmt_block *block,
                         pfmt_stack stack);

/* Adds a norm in the manner of a block's. */
size_t pfmt_build_block_norm(pfmt_builder *builder, size_t input, const pfmt_block *block,
                             const char *layer);

/* Returns the number of heads under a key of the config, or else that of the settings. */
uint64_t pfmt_builder_heads(pfmt_builder *builder, const pfmt_settings *settings, const char *key);

#endif
