/* Converts an ONNX model to a graph. */
#ifndef PFMT_MODEL_GRAPH_IMPORT_H
#define PFMT_MODEL_GRAPH_IMPORT_H

#include "core/base/name_list.h"
#include "model/formats/onnx/onnx.h"
#include "model/graph/graph.h"

/* Fills an empty graph over the checkpoint's tensors, and lists the unsupported operators. */
PFMT_MUST_CHECK pfmt_status pfmt_graph_import(pfmt_graph *graph, pfmt_name_list *unsupported,
                                              const pfmt_onnx *onnx,
                                              const pfmt_checkpoint *checkpoint, pfmt_error *error);

#endif
