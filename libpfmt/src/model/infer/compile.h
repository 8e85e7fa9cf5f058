/* From a stored graph (spec, "The graph") to a program. */
#ifndef PFMT_MODEL_INFER_COMPILE_H
#define PFMT_MODEL_INFER_COMPILE_H

#include "core/base/job.h"
#include "core/base/json.h"
#include "model/infer/program.h"

typedef struct {
    const json_t *graph;
    const pfmt_tensor *(*describe)(void *context, size_t tensor); /* NULL past the last */
    pfmt_status (*load)(void *context, size_t tensor, float *values, pfmt_error *error);
    void *context;
    size_t max_count; /* of the elements of a computed array */
    double max_cost;
    bool wants_logits; /* so an output that is a Softmax is replaced by its input */
} pfmt_blueprint;

/* Fills in the shape of the graph's input, with 0 for a free length. The rank is 0 if it has none.
 */
PFMT_MUST_CHECK pfmt_status pfmt_compile_check(pfmt_array *input, const pfmt_blueprint *blueprint,
                                               pfmt_error *error);

/*
 * Whatever follows from constants is computed here, and each weight is freed after its last use. So
 * given the input's `values`, this runs the whole graph in little memory, and leaves no actions.
 * Release the program even if this fails.
 */
PFMT_MUST_CHECK pfmt_status pfmt_compile(pfmt_program *program, const pfmt_blueprint *blueprint,
                                         const pfmt_array *input, const float *values,
                                         pfmt_thread_pool *thread_pool, pfmt_job *job,
                                         pfmt_error *error);

#endif
