/* The first pass over a checkpoint: hashes its files, and decides how to store each tensor. */
#ifndef PFMT_PUBLISH_HARDEN_SURVEY_H
#define PFMT_PUBLISH_HARDEN_SURVEY_H

#include "core/base/sha256.h"
#include "core/tensor/quantize.h"
#include "model/source/source.h"

typedef struct {
    pfmt_quantization quantization;
    pfmt_range *ranges; /* if quantized: one range per grid, in the original channel order */
} pfmt_tensor_survey;

/* A zeroed survey is empty. */
typedef struct {
    pfmt_arena arena;
    const pfmt_tree_entry **files; /* the files that the tensors come from */
    pfmt_digest *digests;
    size_t file_count;
    pfmt_tensor_survey *tensors;
    bool *scalable; /* per tensor: whether scaling by powers of two keeps its values exact */
} pfmt_survey;

/*
 * Tensor i is quantized as wanted[i] says if it is a float matrix, becomes smaller that way, and is
 * neither constant nor a mask. Unless `scales` is set, no tensor counts as scalable.
 */
PFMT_MUST_CHECK pfmt_status pfmt_survey_run(pfmt_survey *survey, const pfmt_source *source,
                                            const pfmt_quantization *wanted, bool scales,
                                            pfmt_job *job, pfmt_error *error);
void pfmt_survey_release(pfmt_survey *survey);

#endif
