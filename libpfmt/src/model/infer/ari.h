/* Adaptive robust inference (ARI) chooses which passes to run, and combines their logits. */
#ifndef PFMT_MODEL_INFER_ARI_H
#define PFMT_MODEL_INFER_ARI_H

#include "core/base/error.h"

#include <pfmt/infer.h>

/* Runs the model with weight noise `sigma`, which may be 0. The logits last until the next pass. */
typedef pfmt_status pfmt_pass(void *context, const float **logits, float sigma, uint64_t seed,
                              pfmt_error *error);

/* A zeroed pfmt_ari is empty. */
typedef struct {
    pfmt_ari_options options; /* All defaults are filled in, so 0 here means zero. */
    uint64_t input_count;
    int64_t escalations;
    pfmt_prediction prediction;
    float *logits, *probabilities, *pass_probabilities;
    size_t *vote_counts;
} pfmt_ari;

/* `calibration` may be NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_ari_init(pfmt_ari *ari, const pfmt_ari_options *options,
                                          const pfmt_calibration *calibration, pfmt_error *error);
void pfmt_ari_release(pfmt_ari *ari);

/* Fills ari->prediction for one input. */
PFMT_MUST_CHECK pfmt_status pfmt_ari_decide(pfmt_ari *ari, size_t class_count, pfmt_pass *pass,
                                            void *context, pfmt_error *error);

/* Returns the largest number minus the second largest, or infinity if there is only one. */
float pfmt_top_two_gap(const float *numbers, size_t count);

#endif
