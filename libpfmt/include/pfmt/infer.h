/* Classifying images with a hardened model, with the paper's adaptive robust inference (ARI). */
#ifndef PFMT_INFER_H
#define PFMT_INFER_H

#include <pfmt/key.h>
#include <pfmt/reader.h>

PFMT_BEGIN_DECLS

/* Inputs for a classifier, which are read when they are used. */
typedef struct pfmt_samples pfmt_samples;

/*
 * Opens a PNG or JPEG file, a folder of them, a .npy, or a .npz with the array "images". Bytes in
 * an array are pictures, as [N, H, W, C], [N, H, W], [H, W, C] or [H, W]. Floats, as [N, C, H, W]
 * or [C, H, W], go into the model as they are. Labels are the .npz's "labels", or the subfolders.
 */
PFMT_MUST_CHECK pfmt_status pfmt_samples_open(pfmt_samples **out, const char *path,
                                              const pfmt_runtime *runtime, pfmt_error *error);
void pfmt_samples_free(pfmt_samples *samples);

/* Keeps at most `count` of them, from the index `first` on. */
void pfmt_samples_narrow(pfmt_samples *samples, size_t first, size_t count);

size_t pfmt_samples_count(const pfmt_samples *samples);

/* Such as "cats/1.png" or "batch.npy[7]". It lasts until the next call. */
const char *pfmt_samples_name(pfmt_samples *samples, size_t index);

typedef enum pfmt_ari_mode {
    PFMT_ARI_DEFAULT,  /* screened for a calibrated model, and otherwise off */
    PFMT_ARI_OFF,      /* one clean pass */
    PFMT_ARI_FULL,     /* noisy passes, and under the margin `tau` more of them, with a vote */
    PFMT_ARI_SCREENED, /* one clean pass, and full ARI if noise could bridge its top two logits */
} pfmt_ari_mode;

/* As a number of the options below: really zero, and not the default. */
#define PFMT_ZERO (-1)

/* The defaults are what the model was calibrated with, or else those that are named here. */
typedef struct pfmt_ari_options {
    size_t struct_size;
    pfmt_ari_mode mode;
    double sigma;  /* of the noise on the weights of convolutions and linear layers: 1e-4 */
    size_t passes; /* whose logits are averaged: 5 */
    size_t votes;  /* the passes of an escalation: 25 */
    double tau;    /* the margin, between the top two probabilities, to escalate under: 0.1 */
    double gap;    /* between the top two logits, above which screening answers: none */
    int64_t max_escalations; /* in the classifier's life: no limit */
    uint64_t seed;           /* with `has_seed`, the same inputs in order get the same noise */
    bool has_seed;
} pfmt_ari_options;

typedef struct pfmt_classifier pfmt_classifier;

/*
 * Fails with PFMT_ERR_UNSUPPORTED, naming the cause, if the executor cannot run the model. It uses
 * the reader, and the reader's runtime, until it is freed.
 */
PFMT_MUST_CHECK pfmt_status pfmt_classifier_open(pfmt_classifier **out, pfmt_reader *reader,
                                                 const pfmt_ari_options *options,
                                                 pfmt_error *error);
void pfmt_classifier_free(pfmt_classifier *classifier);

/* The options with their defaults filled in. A `gap` of infinity screens nothing. */
const pfmt_ari_options *pfmt_classifier_options(const pfmt_classifier *classifier);

/* The name of a class, or NULL if the model has none for it. */
const char *pfmt_classifier_label(const pfmt_classifier *classifier, size_t index);

typedef enum pfmt_path {
    PFMT_PATH_CLEAN,    /* one pass without noise */
    PFMT_PATH_AVERAGED, /* the mean of the noisy passes */
    PFMT_PATH_VOTED,    /* an escalation */
    PFMT_PATH_CAPPED,   /* averaged, because the escalations were used up */
} pfmt_path;

/* "clean", "averaged", "voted" or "capped". */
const char *pfmt_path_label(pfmt_path path);

typedef struct pfmt_prediction {
    size_t answer;
    size_t class_count;
    const float *logits;        /* the mean of the passes that decided */
    const float *probabilities; /* their softmax; after a vote, the mean of the passes' own */
    double margin;              /* before any escalation */
    pfmt_path path;
    size_t passes;
    size_t votes;   /* for the answer, after a vote */
    double seconds; /* without reading and preparing the input */
} pfmt_prediction;

/* The prediction lasts until the classifier's next call. */
PFMT_MUST_CHECK pfmt_status pfmt_classify(const pfmt_prediction **prediction,
                                          pfmt_classifier *classifier, const pfmt_samples *samples,
                                          size_t index, pfmt_error *error);

typedef struct pfmt_evaluation {
    size_t count;
    size_t correct;
    size_t escalated;
    size_t uncertain; /* with a margin under `tau`, whatever the mode made of that */
    double median_seconds, p90_seconds, worst_seconds;
    double calibrated_escalated; /* these two shares are negative unless the calibration applies */
    double calibrated_uncertain;
    bool has_drifted; /* the uncertain share is further from the calibrated one than chance explains
                       */
} pfmt_evaluation;

/* The result lasts until the classifier's next call. */
PFMT_MUST_CHECK pfmt_status pfmt_evaluate(const pfmt_evaluation **evaluation,
                                          pfmt_classifier *classifier, const pfmt_samples *samples,
                                          pfmt_error *error);

typedef struct pfmt_calibrate_options {
    size_t struct_size;
    const pfmt_ari_options *ari; /* a `tau` or a `gap` in them is kept; the default seed is 0 */
    double quantile; /* of the margins, to set `tau` at; default: their mean less 1.28 deviations */
} pfmt_calibrate_options;

/*
 * Measures ARI on clean samples, which need no labels, and writes the model with the result to
 * `destination`, whole or not at all. `key` must be the one that signed it.
 */
PFMT_MUST_CHECK pfmt_status pfmt_calibrate(pfmt_reader *reader, const pfmt_samples *samples,
                                           const char *destination, const pfmt_key *key,
                                           const pfmt_calibrate_options *options,
                                           pfmt_error *error);

/* Writes floats as a .npy of [rows, columns], whole or not at all. */
PFMT_MUST_CHECK pfmt_status pfmt_write_npy(const char *path, const float *values, size_t rows,
                                           size_t columns, pfmt_error *error);

PFMT_END_DECLS

#endif
