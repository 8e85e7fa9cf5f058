/* The first pass over a checkpoint: its digest, and how each tensor is to be stored. */
#ifndef PFMT_HARDEN_SURVEY_H
#define PFMT_HARDEN_SURVEY_H

#include "base/sha256.h"
#include "checkpoint/checkpoint.h"
#include "harden/plan.h"
#include "tensor/quantize.h"

typedef struct {
    pfmt_quantization quantization;
    pfmt_range *ranges; /* of a quantized tensor: one for each original row, or one in all */
} pfmt_surveyed;

/* A zeroed survey is empty. */
typedef struct {
    pfmt_arena arena;
    pfmt_digest digest;
    pfmt_surveyed *tensors;
    pfmt_tensor_traits *traits;
} pfmt_survey;

/*
 * A tensor is quantized as `wanted` if it is a matrix of floats that this makes smaller, and is
 * neither constant nor a mask. Unless `for_kcr` is set, no tensor counts as scalable.
 */
PFMT_MUST_CHECK pfmt_status pfmt_survey_run(pfmt_survey *survey, const pfmt_checkpoint *checkpoint,
                                            const pfmt_quantization *wanted, bool for_kcr,
                                            pfmt_job *job, pfmt_error *error);
void pfmt_survey_release(pfmt_survey *survey);

#endif
