/*
 * Every tensor of an ONNX file, in subgraphs and functions too, with the weights left in the file.
 * The reader in onnx.h needs the graph, and so holds the whole model in memory.
 */
#ifndef PFMT_MODEL_FORMATS_ONNX_WALK_H
#define PFMT_MODEL_FORMATS_ONNX_WALK_H

#include "model/formats/onnx.h"

/* It lasts until the visitor returns. */
typedef struct {
    const struct Onnx__TensorProto *proto; /* without the bytes that `data` locates */
    const char *name;                      /* its own, or that of its node's output */
    bool is_initializer;                   /* of the main graph */
    pfmt_extent data;                      /* where its elements lie in order; or empty */
} pfmt_onnx_tensor;

typedef pfmt_status pfmt_onnx_visitor(void *context, const pfmt_onnx_tensor *tensor,
                                      pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_onnx_walk(const pfmt_input *input, pfmt_onnx_visitor *visit,
                                           void *context, pfmt_error *error);

#endif
