/* Builds PyTorch's layers from the tensors `layer`.weight, `layer`.bias and so on. */
#ifndef PFMT_MODEL_ARCH_LAYERS_H
#define PFMT_MODEL_ARCH_LAYERS_H

#include "model/arch/builder.h"

/* Returns true if the layer's weight exists and is not yet taken. */
bool pfmt_builder_has(pfmt_builder *builder, const char *layer);

/* Returns true if a name is NULL, or is marked as optional by a last "|" and the layer is missing.
 */
bool pfmt_builder_omits(pfmt_builder *builder, const char *layer);

/*
 * Adds an input of [batch, colours, side, side] for the convolution `first_layer`. A side of 0
 * stands for any size.
 */
size_t pfmt_build_image(pfmt_builder *builder, const char *first_layer, int64_t side);

/* Adds a convolution that is padded by half the size of its kernel. */
size_t pfmt_build_convolution(pfmt_builder *builder, size_t input, const char *layer,
                              int64_t stride);

/* Adds a convolution without padding. A stride of 0 stands for the size of the kernel. */
size_t pfmt_build_patches(pfmt_builder *builder, size_t input, const char *layer, int64_t stride);

/* Applies a weight of [outputs, inputs] to the last axis. The bias may be PFMT_NONE. */
size_t pfmt_build_affine(pfmt_builder *builder, size_t input, size_t weight, size_t bias);
size_t pfmt_build_linear(pfmt_builder *builder, size_t input, const char *layer);

size_t pfmt_build_batch_norm(pfmt_builder *builder, size_t input, const char *layer);
size_t pfmt_build_layer_norm(pfmt_builder *builder, size_t input, const char *layer,
                             double epsilon);

/* Adds the activation that the settings name, or `fallback` if they name none. */
size_t pfmt_build_activation(pfmt_builder *builder, size_t input, const pfmt_settings *settings,
                             const char *fallback);

/* Stands for any activation without weights. Channels can move through it, and scales cannot. */
size_t pfmt_build_any_activation(pfmt_builder *builder, size_t input);

size_t pfmt_build_max_pool(pfmt_builder *builder, size_t input, int64_t kernel, int64_t stride,
                           int64_t padding);
size_t pfmt_build_add(pfmt_builder *builder, size_t left, size_t right);

/* Averages [batch, channels, height, width] down to [batch, channels]. */
size_t pfmt_build_global_pool(pfmt_builder *builder, size_t input, const pfmt_settings *settings);

/* Selects the token at index `place` from [batch, tokens, channels]. */
size_t pfmt_build_token(pfmt_builder *builder, size_t input, int64_t place);

/* Adds a model input of [batch, tokens], and looks up its rows in a table. The rows are shown. */
size_t pfmt_build_embedding(pfmt_builder *builder, size_t table);

/*
 * Adds a value of [batch, tokens, channels] whose channels keep their order, such as a hidden state
 * that the model returns. The layers that only lead to it or from it can then be left in place.
 */
size_t pfmt_build_fixed_stream(pfmt_builder *builder);

/*
 * Adds attention. `heads` is 0 if it is not known, and `bias` may be PFMT_NONE. The fused form
 * takes the query, key and value concatenated in one input. All three are shown, because attention
 * maps have the heads' order, and a decoder's cache has the keys and the values.
 */
size_t pfmt_build_attention(pfmt_builder *builder, const size_t query_key_value[3], size_t bias,
                            uint64_t heads, bool is_rotary);
size_t pfmt_build_fused_attention(pfmt_builder *builder, size_t input,
                                  const pfmt_settings *settings);

/* Adds a model output for each of these linear layers that exists. Returns true if any does. */
bool pfmt_build_any_heads(pfmt_builder *builder, size_t features, size_t count,
                          const char *const *layers);
#define pfmt_build_heads(builder, features, ...) \
    pfmt_build_any_heads(builder, features, PFMT_LIST(const char *, __VA_ARGS__))

/*
 * Outputs a language model's scores over the vocabulary. They come from `layer`, and also from the
 * embedding `table` if the layer is missing or may be tied to the table.
 */
void pfmt_build_lm_head(pfmt_builder *builder, size_t features, const char *layer, size_t table,
                        const pfmt_settings *settings);

/* Outputs the bias of a language model head, if not yet taken, so that KCR leaves it unchanged. */
void pfmt_build_lm_bias(pfmt_builder *builder, const char *layer);

/* Makes the final features a model output. If they only feed a head, they are only shown. */
void pfmt_build_features(pfmt_builder *builder, size_t features, bool found_head,
                         const pfmt_settings *settings);

/* Adds the output heads that transformers puts on a decoder. `table` is the token embedding. */
void pfmt_build_decoder_heads(pfmt_builder *builder, size_t features, size_t table,
                              const pfmt_settings *settings);

#endif
