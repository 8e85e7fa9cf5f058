/* A final test of KCR: runs the stored model with and without KCR, and compares the outputs. */
#ifndef PFMT_PUBLISH_HARDEN_PROBE_H
#define PFMT_PUBLISH_HARDEN_PROBE_H

#include "publish/harden/tensor_encoder.h"

#include <pfmt/harden.h>

/*
 * Fails if the outputs differ. `has_run` is false if the options have no probe, and the executor
 * cannot run `graph`, which may be NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_probe(bool *has_run, const json_t *graph,
                                       const pfmt_harden_options *options,
                                       const pfmt_checkpoint *checkpoint,
                                       const pfmt_tensor_encoder *encoders, pfmt_survey *survey,
                                       pfmt_job *job, pfmt_error *error);

#endif
