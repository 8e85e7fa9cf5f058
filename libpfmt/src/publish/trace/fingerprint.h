/*
 * A fingerprint identifies a leak's layout by the signs of some of its weights. Signs survive KCR's
 * scaling, and the signs of large weights survive quantization, noise and light training.
 */
#ifndef PFMT_PUBLISH_TRACE_FINGERPRINT_H
#define PFMT_PUBLISH_TRACE_FINGERPRINT_H

#include "model/kcr/kcr.h"
#include "publish/trace/tensor_source.h"

/* A zeroed fingerprint is empty. A fingerprint borrows tensors and plans from the pfmt_original. */
typedef struct {
    pfmt_arena arena;
    struct pfmt_tensor_fingerprint *tensors; /* one for each tensor that is compared */
    size_t tensor_count;
    size_t sign_count;
} pfmt_fingerprint;

/* The original model, with the KCR settings and plans needed to generate candidate layouts. */
typedef struct {
    pfmt_tensor_source tensor_source;
    json_t *settings; /* in the form of a manifest's "kcr" object */
    json_t *plans;    /* one plan per tensor, as in pfmt_plan */
    pfmt_kcr *stored; /* the layout of `tensor_source`, or NULL if KCR was not applied to it */
} pfmt_original;

PFMT_MUST_CHECK pfmt_status pfmt_fingerprint_gather(pfmt_fingerprint *fingerprint,
                                                    const pfmt_tensor_source *leak,
                                                    const pfmt_original *original,
                                                    pfmt_error *error);
void pfmt_fingerprint_release(pfmt_fingerprint *fingerprint);

/*
 * Counts the leak's sampled signs that agree with `layout`. A NULL layout means the original
 * channel order. This function is thread-safe.
 */
PFMT_MUST_CHECK pfmt_status pfmt_fingerprint_score(size_t *score,
                                                   const pfmt_fingerprint *fingerprint,
                                                   pfmt_kcr *layout, pfmt_error *error);

#endif
