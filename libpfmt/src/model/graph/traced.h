/*
 * Reads a graph that a framework recorded while a model ran on example inputs. docs/library.md has
 * its form.
 */
#ifndef PFMT_MODEL_GRAPH_TRACED_H
#define PFMT_MODEL_GRAPH_TRACED_H

#include "core/base/name_list.h"
#include "model/graph/graph.h"

/*
 * Fills an empty graph. `owners[i]` is the index of the tensor that tensor i is tied to, or else i.
 * `unreached` gets the weights that the graph does not read.
 */
PFMT_MUST_CHECK pfmt_status pfmt_graph_read_traced(pfmt_graph *graph, pfmt_name_list *unreached,
                                                   const char *text, const size_t *owners,
                                                   pfmt_error *error);

#endif
