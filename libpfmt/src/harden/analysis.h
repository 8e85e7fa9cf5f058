/* What a source computes: its graph, from ONNX, from its config.json or from the caller. */
#ifndef PFMT_HARDEN_ANALYSIS_H
#define PFMT_HARDEN_ANALYSIS_H

#include "checkpoint/source.h"
#include "graph/graph.h"
#include "tensor/quantize.h"

#include <pfmt/harden.h>

/* A zeroed analysis is empty. */
typedef struct {
    const char *architecture; /* NULL if there is no graph, which only `no_kcr` allows */
    pfmt_graph graph;
    json_t *modules; /* of a model for sentence-transformers, or NULL */
} pfmt_analysis;

PFMT_MUST_CHECK pfmt_status pfmt_analysis_run(pfmt_analysis *analysis, const pfmt_source *source,
                                              const pfmt_harden_options *options, pfmt_job *job,
                                              pfmt_error *error);
void pfmt_analysis_release(pfmt_analysis *analysis);

/*
 * Adapts the quantization of each tensor to its role. A weight whose output channels are its
 * columns gets a range for each column, and what is not a layer's weight stays exact.
 */
void pfmt_analysis_adapt(const pfmt_analysis *analysis, pfmt_quantization *quantizations);

#endif
