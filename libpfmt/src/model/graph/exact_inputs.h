/* Finds the constants of an ONNX model that are not weights, and so must not be rounded. */
#ifndef PFMT_MODEL_GRAPH_EXACT_INPUTS_H
#define PFMT_MODEL_GRAPH_EXACT_INPUTS_H

#include "core/base/name_map.h"
#include "model/formats/onnx/onnx.h"

/*
 * Adds to `names` each value that reaches a cast to integers or a discontinuous operator (such as a
 * comparison or ArgMax) with no layer in between. Also adds each value that an unknown operator
 * reads or that the model returns.
 */
PFMT_MUST_CHECK pfmt_status pfmt_onnx_find_exact(pfmt_name_map *names, const pfmt_onnx *onnx,
                                                 pfmt_error *error);

#endif
