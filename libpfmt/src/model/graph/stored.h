/* The graph as the manifest holds it (spec, "The graph"). */
#ifndef PFMT_MODEL_GRAPH_STORED_H
#define PFMT_MODEL_GRAPH_STORED_H

#include "model/graph/graph.h"

/* The one input of a graph, or NULL if it has none, several, or one of an unknown rank. */
const pfmt_value *pfmt_graph_sole_input(const pfmt_graph *graph);

/* Its outputs are the first `result_count` of the graph's results. */
PFMT_MUST_CHECK pfmt_status pfmt_graph_store(json_t **out, const pfmt_graph *graph,
                                             size_t result_count, pfmt_error *error);

#endif
