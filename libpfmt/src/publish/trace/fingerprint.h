/*
 * What a leak says about its layout: the signs of some of its weights. Signs survive KCR's
 * scalings, and those of large weights survive quantization, noise and light training.
 */
#ifndef PFMT_PUBLISH_TRACE_FINGERPRINT_H
#define PFMT_PUBLISH_TRACE_FINGERPRINT_H

#include "model/kcr/kcr.h"
#include "publish/trace/tensor_source.h"

/* A zeroed one is empty. It borrows from the original. */
typedef struct {
    pfmt_arena arena;
    struct pfmt_tensor_fingerprint *tensors; /* one for each tensor that is compared */
    size_t exhibit_count;
    size_t sign_count;
} pfmt_fingerprint;

/* A model whose layouts can be drawn. */
typedef struct {
    pfmt_tensor_source tensor_source;
    json_t *settings; /* as a manifest's "kcr" */
    json_t *plans;    /* for each tensor, as in pfmt_plan */
    pfmt_kcr *stored; /* the layout that the tensor_source has, or NULL for the original one */
} pfmt_original;

PFMT_MUST_CHECK pfmt_status pfmt_fingerprint_gather(pfmt_fingerprint *fingerprint,
                                                    const pfmt_tensor_source *leak,
                                                    const pfmt_original *original,
                                                    pfmt_error *error);
void pfmt_fingerprint_release(pfmt_fingerprint *fingerprint);

/* Counts the signs that a layout explains. NULL is the original one. Any thread may call it. */
PFMT_MUST_CHECK pfmt_status pfmt_fingerprint_score(size_t *score,
                                                   const pfmt_fingerprint *fingerprint,
                                                   pfmt_kcr *layout, pfmt_error *error);

#endif
