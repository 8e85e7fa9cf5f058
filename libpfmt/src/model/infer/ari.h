/* Adaptive robust inference: which passes to run, and what to make of their logits. */
#ifndef PFMT_MODEL_INFER_ARI_H
#define PFMT_MODEL_INFER_ARI_H

#include "core/base/error.h"

#include <pfmt/infer.h>

/* Runs the model with this noise, which may be 0. The logits last until the next pass. */
typedef pfmt_status pfmt_pass(void *context, const float **logits, float sigma, uint64_t seed,
                              pfmt_error *error);

/* A zeroed one is empty. */
typedef struct {
    pfmt_ari_options options; /* with no default left in them, and 0 for zero */
    uint64_t input_count;
    int64_t escalations;
    pfmt_prediction prediction;
    float *logits, *probabilities, *shares;
    size_t *tally;
} pfmt_ari;

/* `calibration` may be NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_ari_init(pfmt_ari *ari, const pfmt_ari_options *options,
                                          const pfmt_calibration *calibration, pfmt_error *error);
void pfmt_ari_release(pfmt_ari *ari);

/* Fills ari->prediction for one input. */
PFMT_MUST_CHECK pfmt_status pfmt_ari_decide(pfmt_ari *ari, size_t class_count, pfmt_pass *pass,
                                            void *context, pfmt_error *error);

/* How far the largest of some numbers is above the next; infinity if it is alone. */
float pfmt_lead(const float *numbers, size_t count);

#endif
