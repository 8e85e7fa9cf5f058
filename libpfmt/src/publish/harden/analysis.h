/* What a source computes: its graph, from ONNX, from its config.json or from the caller. */
#ifndef PFMT_PUBLISH_HARDEN_ANALYSIS_H
#define PFMT_PUBLISH_HARDEN_ANALYSIS_H

#include "core/tensor/quantize.h"
#include "model/graph/graph.h"
#include "model/source/source.h"

#include <pfmt/harden.h>

/* A zeroed analysis is empty. */
typedef struct {
    const char *architecture; /* NULL if there is no graph */
    pfmt_graph graph;
    bool is_quantized; /* already, by what its config says */
} pfmt_analysis;

/* Without `no_kcr` or `may_stay`, it fails if there is no graph. */
PFMT_MUST_CHECK pfmt_status pfmt_analysis_run(pfmt_analysis *analysis, const pfmt_source *source,
                                              const pfmt_harden_options *options, bool may_stay,
                                              pfmt_job *job, pfmt_error *error);
void pfmt_analysis_release(pfmt_analysis *analysis);

/*
 * Adapts the quantization of each tensor to its role. A weight whose output channels are its
 * columns gets a range for each column, and what is not a layer's weight stays exact.
 */
PFMT_MUST_CHECK pfmt_status pfmt_analysis_adapt(const pfmt_analysis *analysis,
                                                const pfmt_source *source,
                                                pfmt_quantization *quantizations,
                                                pfmt_error *error);

#endif
