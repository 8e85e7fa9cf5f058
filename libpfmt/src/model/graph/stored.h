/* Converts a graph to the JSON that the manifest holds (spec, "The graph"). */
#ifndef PFMT_MODEL_GRAPH_STORED_H
#define PFMT_MODEL_GRAPH_STORED_H

#include "model/graph/graph.h"

/* Returns the graph's only input, or NULL if it has none, several, or one of unknown rank. */
const pfmt_value *pfmt_graph_sole_input(const pfmt_graph *graph);

/* Writes a graph as JSON. The stored outputs are the first `result_count` of its results. */
PFMT_MUST_CHECK pfmt_status pfmt_graph_store(json_t **out, const pfmt_graph *graph,
                                             size_t result_count, pfmt_error *error);

#endif
