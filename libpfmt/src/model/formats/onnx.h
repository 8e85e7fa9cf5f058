/*
 * ONNX models, with their external data. A weight is listed where its bytes lie in order in one of
 * the files, so that the model can be written again with only those bytes changed.
 */
#ifndef PFMT_MODEL_FORMATS_ONNX_H
#define PFMT_MODEL_FORMATS_ONNX_H

#include "model/formats/checkpoint.h"

/* A zeroed one is no model. */
typedef struct pfmt_onnx {
    pfmt_arena arena;
    const struct Onnx__ModelProto *model;
    uint64_t float_count; /* the elements of all its float tensors, listed or not */
} pfmt_onnx;

/*
 * Reads checkpoint->input into checkpoint->onnx, and opens its external data. The tensors of a file
 * are listed together, in the order of their bytes.
 */
PFMT_MUST_CHECK pfmt_status pfmt_onnx_read(pfmt_checkpoint *checkpoint, pfmt_job *job,
                                           pfmt_error *error);
void pfmt_onnx_release(pfmt_onnx *onnx);

struct Onnx__AttributeProto;
struct Onnx__NodeProto;
struct Onnx__TensorProto;

bool pfmt_onnx_is_standard(const char *domain);

/* The attribute that holds the value of a Constant node; NULL for another node. */
const struct Onnx__AttributeProto *pfmt_onnx_constant(const struct Onnx__NodeProto *node);

/* Fills in the shape, and returns whether the dtype is one of ours too. */
PFMT_MUST_CHECK pfmt_status pfmt_onnx_describe(pfmt_tensor *tensor, bool *has_dtype,
                                               const struct Onnx__TensorProto *proto,
                                               pfmt_error *error);

/* The file that holds an external tensor's elements, as the model spells it; otherwise NULL. */
const char *pfmt_onnx_location(const struct Onnx__TensorProto *proto);

/* Where they lie in that file, which must be long enough. */
PFMT_MUST_CHECK pfmt_status pfmt_onnx_find_external(pfmt_extent *extent,
                                                    const struct Onnx__TensorProto *proto,
                                                    const pfmt_input *file, pfmt_error *error);

/* Copies the elements of a tensor of numbers in order, if the message itself has them all. */
bool pfmt_onnx_read_inline(void *elements, const struct Onnx__TensorProto *proto,
                           const pfmt_tensor *tensor);

#endif
