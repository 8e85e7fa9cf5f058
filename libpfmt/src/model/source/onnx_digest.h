/* A digest of what an ONNX model computes, apart from the weights that its checkpoint lists. */
#ifndef PFMT_MODEL_SOURCE_ONNX_DIGEST_H
#define PFMT_MODEL_SOURCE_ONNX_DIGEST_H

#include "core/base/sha256.h"
#include "model/source/source.h"

/*
 * It covers the nodes, the inputs and outputs, and every constant that is not listed. It leaves out
 * descriptions, the names of nodes, inferred shapes, and in which file a tensor lies.
 */
PFMT_MUST_CHECK pfmt_status pfmt_onnx_digest(pfmt_digest *digest, const pfmt_source *source,
                                             pfmt_job *job, pfmt_error *error);

#endif
