/* Compiles a stored graph (spec, "The graph") to a program. */
#ifndef PFMT_MODEL_INFER_COMPILE_H
#define PFMT_MODEL_INFER_COMPILE_H

#include "core/base/job.h"
#include "core/base/json.h"
#include "model/infer/program.h"

typedef struct {
    const json_t *graph;
    /* `describe` returns NULL for an index past the last tensor. */
    const pfmt_tensor *(*describe)(void *context, size_t tensor);
    pfmt_status (*load)(void *context, size_t tensor, float *values, pfmt_error *error);
    void *context;
    size_t max_count; /* The most elements that a computed array may have. */
    double max_cost;
    bool wants_logits; /* If set, an output that is a Softmax is replaced by its input. */
} pfmt_compile_input;

/*
 * Checks the graph's structure and operators, and fills in the shape of its input, with 0 for a
 * free length. The rank is 0 if the graph has no input.
 */
PFMT_MUST_CHECK pfmt_status pfmt_compile_check(pfmt_array *input,
                                               const pfmt_compile_input *blueprint,
                                               pfmt_error *error);

/*
 * Compiles the graph. Nodes that depend only on constants are computed now, and each weight is
 * freed after its last use. If `values` is given, the input is a constant too, so this runs the
 * whole graph in little memory and leaves no actions. Release the program even if this fails.
 */
PFMT_MUST_CHECK pfmt_status pfmt_compile(pfmt_program *program, const pfmt_compile_input *blueprint,
                                         const pfmt_array *input, const float *values,
                                         pfmt_thread_pool *thread_pool, pfmt_job *job,
                                         pfmt_error *error);

#endif
