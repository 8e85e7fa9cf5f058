/*
 * Follows a path in a TensorFlow graph back to where it comes from. Every SavedModel has operators
 * that read and write files, and only the origin of their paths tells a saver or a table of words
 * from an attack. What cannot be followed counts as any path.
 */
#ifndef PFMT_MODEL_FORMATS_TENSORFLOW_TENSORFLOW_PATHS_H
#define PFMT_MODEL_FORMATS_TENSORFLOW_TENSORFLOW_PATHS_H

#include "model/formats/auditor.h"
#include "model/formats/tensorflow/tensorflow_nodes.h"
#include "model/formats/tensorflow/tensorflow_operators.h"

/*
 * Learns from a MetaGraphDef which tensors a loader feeds and which nodes it runs, and reports
 * assets that lie outside the folder. Only a SavedModel's loader feeds the assets.
 */
void pfmt_tf_paths_prepare(pfmt_tf_graph *graph, const pfmt_auditor *auditor, pfmt_extent meta,
                           bool is_saved_model);

/* Whether this node, whose operator has the effect, keeps to the model's own files. */
bool pfmt_tf_paths_are_harmless(pfmt_tf_graph *graph, const pfmt_tf_node *node,
                                const pfmt_tensorflow_effect *effect);

#endif
