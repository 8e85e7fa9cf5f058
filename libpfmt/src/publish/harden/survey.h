/* The first pass over a checkpoint: the digests of its files, and how each tensor is to be stored.
 */
#ifndef PFMT_PUBLISH_HARDEN_SURVEY_H
#define PFMT_PUBLISH_HARDEN_SURVEY_H

#include "core/base/sha256.h"
#include "core/tensor/quantize.h"
#include "model/source/source.h"

typedef struct {
    pfmt_quantization quantization;
    pfmt_range *ranges; /* of a quantized tensor: one for each grid, in the original order */
} pfmt_surveyed;

/* A zeroed survey is empty. */
typedef struct {
    pfmt_arena arena;
    const pfmt_tree_entry **files; /* that the tensors come from */
    pfmt_digest *digests;
    size_t file_count;
    pfmt_surveyed *tensors;
    bool *scalable; /* by tensor: whether powers of two leave all its values exact */
} pfmt_survey;

/*
 * A tensor is quantized as its entry of `wanted` says if it is a matrix of floats that this makes
 * smaller, and is neither constant nor a mask. Unless `scales` is set, no tensor counts as
 * scalable.
 */
PFMT_MUST_CHECK pfmt_status pfmt_survey_run(pfmt_survey *survey, const pfmt_source *source,
                                            const pfmt_quantization *wanted, bool scales,
                                            pfmt_job *job, pfmt_error *error);
void pfmt_survey_release(pfmt_survey *survey);

#endif
