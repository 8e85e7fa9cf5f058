/* A classifier is a model that is loaded for inference. */
#ifndef PFMT_MODEL_INFER_CLASSIFIER_H
#define PFMT_MODEL_INFER_CLASSIFIER_H

#include "core/container/payload.h"
#include "model/image/prepare.h"
#include "model/infer/ari.h"
#include "model/infer/compile.h"
#include "model/infer/guarding.h"

struct pfmt_classifier {
    pfmt_reader *reader;
    pfmt_compile_input blueprint;
    pfmt_array declared; /* The declared input shape, with 0 for a free length. */
    bool has_colours_last;
    pfmt_preparation preparation;
    json_t *images, *labels; /* As in the manifest, with the caller's changes. Each may be NULL. */
    pfmt_thread_pool *thread_pool;
    pfmt_program program; /* Compiled for the shape of the latest input. */
    size_t class_count;   /* 0 while there is no usable program. */
    bool wants_guard;
    pfmt_guard *guard;
    double flip_rate; /* Of a drill that is due before the next answer, or 0. */
    pfmt_ari ari;
    pfmt_evaluation evaluation;
};

/* Loads a sample as the program's input. */
PFMT_MUST_CHECK pfmt_status pfmt_classifier_feed(pfmt_classifier *classifier,
                                                 const pfmt_samples *samples, size_t index,
                                                 pfmt_error *error);

/* Runs one pass for ARI. `context` is the classifier. */
pfmt_pass pfmt_classifier_pass;

#endif
