/*
 * Visits every tensor of an ONNX file, including tensors in subgraphs and functions, without
 * loading the weights. By contrast, the reader in onnx.h needs the graph, so it holds the whole
 * model in memory.
 */
#ifndef PFMT_MODEL_FORMATS_ONNX_ONNX_WALK_H
#define PFMT_MODEL_FORMATS_ONNX_ONNX_WALK_H

#include "model/formats/onnx/onnx.h"

/* A visited tensor is valid only until the visitor returns. */
typedef struct {
    const Onnx__TensorProto *proto; /* without the bytes that `data` locates */
    const char *name;               /* the tensor's name, or else its node's output name */
    bool is_initializer;            /* true only in the main graph */
    pfmt_extent data;               /* the contiguous raw elements in the file, or empty */
} pfmt_onnx_tensor;

typedef pfmt_status pfmt_onnx_visitor(void *context, const pfmt_onnx_tensor *tensor,
                                      pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_onnx_walk(const pfmt_input *input, pfmt_onnx_visitor *visit,
                                           void *context, pfmt_error *error);

#endif
