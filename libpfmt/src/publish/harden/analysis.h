/*
 * Builds a source's computation graph from its ONNX file, its config.json or the caller's options.
 */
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
    bool is_quantized; /* the config says that the model is already quantized */
} pfmt_analysis;

typedef struct {
    bool graph_is_optional;
    /* Release 0.2 read config.json alone, so its copies are traced by that file. */
    bool ignores_other_configs;
} pfmt_leniency;

/*
 * Fails if no graph can be built, unless `options->no_kcr` or `graph_is_optional` is set and the
 * options name no architecture.
 */
PFMT_MUST_CHECK pfmt_status pfmt_analysis_run(pfmt_analysis *analysis, const pfmt_source *source,
                                              const pfmt_harden_options *options,
                                              pfmt_leniency leniency, pfmt_job *job,
                                              pfmt_error *error);
void pfmt_analysis_release(pfmt_analysis *analysis);

/*
 * Adapts the quantization of each tensor to its role. A weight whose output channels are its
 * columns gets a range for each column. Operands of elementwise operators and of concatenation stay
 * exact, as do the tables of an already quantized model.
 */
PFMT_MUST_CHECK pfmt_status pfmt_analysis_adapt(const pfmt_analysis *analysis,
                                                const pfmt_source *source,
                                                pfmt_quantization *quantizations,
                                                pfmt_error *error);

#endif
