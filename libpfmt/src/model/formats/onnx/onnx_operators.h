/* Finds the operators of an ONNX model that run code. */
#ifndef PFMT_MODEL_FORMATS_ONNX_ONNX_OPERATORS_H
#define PFMT_MODEL_FORMATS_ONNX_ONNX_OPERATORS_H

#include "model/formats/auditor.h"

/* Judges one node, which lies at `offset`. */
void pfmt_onnx_check_operator(const pfmt_auditor *auditor, const char *name, const char *domain,
                              uint64_t offset);

/* A damaged file is no failure here, because the walk over its tensors reports that. */
PFMT_MUST_CHECK pfmt_status pfmt_onnx_check_operators(const pfmt_auditor *auditor);

#endif
