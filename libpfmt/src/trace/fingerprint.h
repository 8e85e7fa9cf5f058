/*
 * A fingerprint identifies a leak's layout by the signs of some of its weights. Signs survive KCR's
 * scaling, and the signs of large weights survive quantization, noise and light training.
 */
#ifndef PFMT_TRACE_FINGERPRINT_H
#define PFMT_TRACE_FINGERPRINT_H

#include "trace/original.h"

/* A zeroed fingerprint is empty. A fingerprint borrows tensors and plans from the pfmt_original. */
typedef struct {
    pfmt_arena arena;
    struct pfmt_tensor_fingerprint *items;
    size_t item_count;
    size_t tensor_count;
    size_t sign_count;
    double log_layout_count; /* the log of the number of layouts that these tensors can have */
} pfmt_fingerprint;

typedef enum {
    /* The sign of a large weight in each line (row or column). The leak must have the original's
     * plan. */
    PFMT_SIGNS_OF_WEIGHTS,
    /*
     * Whether a line has more negative weights than most. That is weaker, but does not depend on
     * the order within the line, so the leak may have the other form of KCR.
     */
    PFMT_SIGNS_OF_LINES,
} pfmt_sign_kind;

PFMT_MUST_CHECK pfmt_status pfmt_fingerprint_gather(pfmt_fingerprint *fingerprint,
                                                    const pfmt_tensor_input *leak,
                                                    pfmt_original *original, pfmt_sign_kind kind,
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
