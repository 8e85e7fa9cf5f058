/* Which constants of an ONNX model are no weights, and so must not be rounded. */
#ifndef PFMT_MODEL_GRAPH_EXACT_INPUTS_H
#define PFMT_MODEL_GRAPH_EXACT_INPUTS_H

#include "core/base/name_map.h"
#include "model/formats/onnx.h"

/*
 * Adds the names of the values that reach an integer, a comparison or a choice with no layer in
 * between, and of those that an unknown operator reads or the model returns.
 */
PFMT_MUST_CHECK pfmt_status pfmt_onnx_find_exact(pfmt_name_map *names, const pfmt_onnx *onnx,
                                                 pfmt_error *error);

#endif
