/* A digest of what an ONNX model computes, apart from the weights that its checkpoint lists. */
#ifndef PFMT_MODEL_SOURCE_ONNX_DIGEST_H
#define PFMT_MODEL_SOURCE_ONNX_DIGEST_H

#include "core/base/sha256.h"
#include "model/source/source.h"

/*
 * The digest covers the nodes, the inputs and outputs, and every constant that the checkpoint does
 * not list. It omits descriptions, node names, inferred shapes, and which file holds a tensor.
 */
PFMT_MUST_CHECK pfmt_status pfmt_onnx_digest(pfmt_digest *digest, const pfmt_source *source,
                                             pfmt_job *job, pfmt_error *error);

#endif
