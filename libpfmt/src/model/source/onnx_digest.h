/* A digest of what an ONNX model computes, apart from the weights that its checkpoint lists. */
#ifndef PFMT_MODEL_SOURCE_ONNX_DIGEST_H
#define PFMT_MODEL_SOURCE_ONNX_DIGEST_H

#include "core/base/sha256.h"
#include "model/source/source.h"

typedef enum {
    PFMT_ONNX_COMPUTATION, /* without descriptions, versions, node names and inferred shapes */
    PFMT_ONNX_WITH_NOTES,
} pfmt_onnx_scope;

/*
 * The digest covers the nodes, the inputs and outputs, and every constant that the checkpoint does
 * not list. It never covers which file holds a tensor.
 */
PFMT_MUST_CHECK pfmt_status pfmt_onnx_digest(pfmt_digest *digest, const pfmt_source *source,
                                             pfmt_onnx_scope scope, pfmt_job *job,
                                             pfmt_error *error);

/* Adds the model's metadata, producer and description; see properties.h. */
PFMT_MUST_CHECK pfmt_status pfmt_onnx_add_properties(json_t *properties, const pfmt_source *source,
                                                     pfmt_error *error);

#endif
