/* A view of an input whose reads count as a job's progress, and stop when the job is cancelled. */
#ifndef PFMT_CORE_BASE_COUNTED_INPUT_H
#define PFMT_CORE_BASE_COUNTED_INPUT_H

#include "core/base/input.h"
#include "core/base/job.h"

/* It must not be moved once it is set up. */
typedef struct {
    pfmt_input view;
    const pfmt_input *input;
    pfmt_job *job;
} pfmt_counted_input;

/* Returns the view. */
const pfmt_input *pfmt_counted_input_init(pfmt_counted_input *counted, const pfmt_input *input,
                                          pfmt_job *job);

#endif
