/*
 * Reads ONNX models and their external data. A weight is listed only if its elements are contiguous
 * raw bytes in one of the files, so that the model can be rewritten by changing only those bytes.
 */
#ifndef PFMT_MODEL_FORMATS_ONNX_ONNX_H
#define PFMT_MODEL_FORMATS_ONNX_ONNX_H

#include "model/formats/base/checkpoint.h"

#include <onnx.pb-c.h>

/* Field numbers from onnx.proto. */
enum {
    PFMT_ONNX_MODEL_GRAPH = 7,
    PFMT_ONNX_GRAPH_NODE = 1,
    PFMT_ONNX_GRAPH_INITIALIZER = 5,
    PFMT_ONNX_NODE_OUTPUT = 2,
    PFMT_ONNX_NODE_OPERATOR = 4,
    PFMT_ONNX_NODE_ATTRIBUTE = 5,
    PFMT_ONNX_ATTRIBUTE_TENSOR = 5,
    PFMT_ONNX_TENSOR_TYPE = 2,
    PFMT_ONNX_TENSOR_FLOAT_DATA = 4,
    PFMT_ONNX_TENSOR_RAW_DATA = 9,
    PFMT_ONNX_TENSOR_DOUBLE_DATA = 10,
};

/* A zeroed pfmt_onnx holds no model. */
typedef struct pfmt_onnx {
    pfmt_arena arena;
    const Onnx__ModelProto *model;
    uint64_t float_count; /* the number of elements in all float tensors, listed or not */
} pfmt_onnx;

/*
 * Reads checkpoint->input into checkpoint->onnx, and opens the external data files. Tensors are
 * listed by file, and within a file by offset.
 */
PFMT_MUST_CHECK pfmt_status pfmt_onnx_read(pfmt_checkpoint *checkpoint, pfmt_job *job,
                                           pfmt_error *error);
void pfmt_onnx_release(pfmt_onnx *onnx);

bool pfmt_onnx_is_standard(const char *domain);

/* Returns the attribute that holds a Constant node's value, or NULL for any other node. */
const Onnx__AttributeProto *pfmt_onnx_constant(const Onnx__NodeProto *node);

/* Fills in `tensor`. Sets `has_dtype` to whether the element type has a pfmt_dtype. */
PFMT_MUST_CHECK pfmt_status pfmt_onnx_describe(pfmt_tensor *tensor, bool *has_dtype,
                                               const Onnx__TensorProto *proto, pfmt_error *error);

/* Returns the path of a tensor's external data as the model gives it, or NULL if not external. */
const char *pfmt_onnx_location(const Onnx__TensorProto *proto);

/* Finds an external tensor's byte range in its data file. Fails if `file` is too short. */
PFMT_MUST_CHECK pfmt_status pfmt_onnx_find_external(pfmt_extent *extent,
                                                    const Onnx__TensorProto *proto,
                                                    const pfmt_input *file, pfmt_error *error);

/*
 * Copies a numeric tensor's elements out of the message. Returns false if the message does not hold
 * them all.
 */
bool pfmt_onnx_read_inline(void *elements, const Onnx__TensorProto *proto,
                           const pfmt_tensor *tensor);

#endif
