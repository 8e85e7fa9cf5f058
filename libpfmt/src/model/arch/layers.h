/* PyTorch's layers, each over the tensors `layer`.weight, `layer`.bias and so on. */
#ifndef PFMT_MODEL_ARCH_LAYERS_H
#define PFMT_MODEL_ARCH_LAYERS_H

#include "model/arch/builder.h"

/* Whether the layer's weight is there, and not taken yet. */
bool pfmt_builder_has(pfmt_builder *builder, const char *layer);

/* The first of some layers that is there, or else the last. */
const char *pfmt_builder_choose(pfmt_builder *builder, size_t count, const char *const *layers);
#define pfmt_builder_either(builder, ...) \
    pfmt_builder_choose(builder, PFMT_LIST(const char *, __VA_ARGS__))

/* An input of [batch, colours, height, width] for this convolution. A side of 0 may be any. */
size_t pfmt_build_image(pfmt_builder *builder, const char *first_layer, int64_t side);

/* It pads by half its kernel. */
size_t pfmt_build_convolution(pfmt_builder *builder, size_t input, const char *layer,
                              int64_t stride);

/* A convolution that pads nothing. With a stride of 0, its windows just touch. */
size_t pfmt_build_patches(pfmt_builder *builder, size_t input, const char *layer, int64_t stride);

/* A weight of [outputs, inputs], on the last axis. The bias may be PFMT_NONE. */
size_t pfmt_build_affine(pfmt_builder *builder, size_t input, size_t weight, size_t bias);
size_t pfmt_build_linear(pfmt_builder *builder, size_t input, const char *layer);

size_t pfmt_build_batch_norm(pfmt_builder *builder, size_t input, const char *layer);
size_t pfmt_build_layer_norm(pfmt_builder *builder, size_t input, const char *layer,
                             double epsilon);

/* The activation that the settings name, or else the `usual` one. */
size_t pfmt_build_activation(pfmt_builder *builder, size_t input, const pfmt_settings *settings,
                             const char *usual);

size_t pfmt_build_max_pool(pfmt_builder *builder, size_t input, int64_t kernel, int64_t stride,
                           int64_t padding);
size_t pfmt_build_add(pfmt_builder *builder, size_t left, size_t right);

/* From [batch, channels, height, width] to [batch, channels]. */
size_t pfmt_build_global_pool(pfmt_builder *builder, size_t input, const pfmt_settings *settings);

/* The token at this place, from [batch, tokens, channels]. */
size_t pfmt_build_token(pfmt_builder *builder, size_t input, int64_t place);

/* Rows of a table, for an input of [batch, tokens]. */
size_t pfmt_build_lookup(pfmt_builder *builder, size_t table);

/* Attention over three values, or over one that holds them side by side. */
size_t pfmt_build_attention(pfmt_builder *builder, const size_t query_key_value[3],
                            const pfmt_settings *settings, bool is_rotary);
size_t pfmt_build_fused_attention(pfmt_builder *builder, size_t input,
                                  const pfmt_settings *settings);

/* Makes an output of each of these linear layers that is there. Returns whether any is. */
bool pfmt_build_any_heads(pfmt_builder *builder, size_t features, size_t count,
                          const char *const *layers);
#define pfmt_build_heads(builder, features, ...) \
    pfmt_build_any_heads(builder, features, PFMT_LIST(const char *, __VA_ARGS__))

/* Makes an output of the scores of each word, by the layer or by the table that it may be tied to.
 */
void pfmt_build_word_scores(pfmt_builder *builder, size_t features, const char *layer, size_t table,
                            const pfmt_settings *settings);

/* Keeps a bias of those scores as it is, if there is one that no layer has taken. */
void pfmt_build_word_bias(pfmt_builder *builder, const char *layer);

/* Makes the last features an output, unless they only feed a head. */
void pfmt_build_features(pfmt_builder *builder, size_t features, bool found_head,
                         const pfmt_settings *settings);

/* The heads that transformers puts on a decoder, whose words are the rows of `table`. */
void pfmt_build_decoder_heads(pfmt_builder *builder, size_t features, size_t table,
                              const pfmt_settings *settings);

#endif
