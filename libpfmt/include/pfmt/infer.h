/*
 * Classifies images with a hardened model, using the paper's adaptive robust inference (ARI). ARI
 * averages several forward passes with noise on the weights. If the result is uncertain, ARI
 * escalates: it runs more passes and takes a vote.
 */
#ifndef PFMT_INFER_H
#define PFMT_INFER_H

#include <pfmt/harden.h>
#include <pfmt/key.h>
#include <pfmt/release.h>

PFMT_BEGIN_DECLS

/* A classifier's inputs. Each sample is read only when it is used. */
typedef struct pfmt_samples pfmt_samples;

/*
 * Opens a PNG or JPEG file, a folder of such files, a .npy, or a .npz with the array "images". An
 * array of bytes holds images, as [N, H, W, C], [N, H, W], [H, W, C] or [H, W]. An array of floats,
 * as [N, C, H, W] or [C, H, W], goes into the model without preprocessing. Labels come from the
 * .npz's array "labels", or from the subfolders.
 */
PFMT_MUST_CHECK pfmt_status pfmt_samples_open(pfmt_samples **out, const char *path,
                                              const pfmt_runtime *runtime, pfmt_error *error);
void pfmt_samples_free(pfmt_samples *samples);

/* Keeps at most `count` samples, starting at index `first`. */
void pfmt_samples_narrow(pfmt_samples *samples, size_t first, size_t count);

size_t pfmt_samples_count(const pfmt_samples *samples);

/* Returns a name such as "cats/1.png" or "batch.npy[7]". It is valid until the next call. */
const char *pfmt_samples_name(pfmt_samples *samples, size_t index);

typedef enum pfmt_ari_mode {
    PFMT_ARI_DEFAULT,  /* screened for a calibrated model, and otherwise off */
    PFMT_ARI_OFF,      /* one clean pass */
    PFMT_ARI_FULL,     /* noisy passes; escalates to a vote if the margin is below `tau` */
    PFMT_ARI_SCREENED, /* one clean pass; full ARI if noise could swap the top two logits */
} pfmt_ari_mode;

/*
 * For `sigma`, `tau`, `gap` and `max_escalations`, 0 selects the default. Use PFMT_ZERO to get an
 * actual zero.
 */
#define PFMT_ZERO (-1)

/* The defaults come from the model's calibration. Without one, the defaults below apply. */
typedef struct pfmt_ari_options {
    size_t struct_size;
    pfmt_ari_mode mode;
    /* The standard deviation of the noise on convolution and linear weights. Default: 1e-4. */
    double sigma;
    /* The number of noisy passes whose logits are averaged. Default: 5. */
    size_t passes;
    /* The most passes in an escalation, which stops once its winner is certain. Default: 25. */
    size_t votes;
    /* Escalate if the margin between the top two probabilities is below this. Default: 0.1. */
    double tau;
    /*
     * Screening accepts the clean pass if its top two logits differ by more than this. Default:
     * infinity.
     */
    double gap;
    /* The limit on escalations over the classifier's lifetime. Default: no limit. */
    int64_t max_escalations;
    /* With `has_seed`, the same inputs in the same order get the same noise. */
    uint64_t seed;
    bool has_seed;
} pfmt_ari_options;

typedef struct pfmt_classifier pfmt_classifier;

/*
 * Fails with PFMT_ERR_UNSUPPORTED, naming the cause, if the executor cannot run the model. The
 * classifier uses the reader, and the reader's runtime, until the classifier is freed.
 */
PFMT_MUST_CHECK pfmt_status pfmt_classifier_open(pfmt_classifier **out, pfmt_reader *reader,
                                                 const pfmt_ari_options *options,
                                                 pfmt_error *error);
void pfmt_classifier_free(pfmt_classifier *classifier);

/*
 * Overrides how pictures are prepared, and the labels; call it right after opening. A picture fails
 * with PFMT_ERR_USAGE if neither the model nor this call says how to prepare it. `options` may be
 * NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_classifier_set_images(pfmt_classifier *classifier,
                                                       const pfmt_image_options *options,
                                                       pfmt_error *error);

/*
 * Guards the weights from now on (see guard.h), so call it right after opening. pfmt_classify then
 * checks them before it gives an answer. If they changed, it repairs them or loads them again from
 * the reader, and runs the input again.
 */
PFMT_MUST_CHECK pfmt_status pfmt_classifier_guard(pfmt_classifier *classifier, pfmt_error *error);

/*
 * Rehearses a fault in memory: before the next answer, each bit of the loaded weights is flipped
 * with the chance `flip_rate`. The options' seed decides which. The file is not changed.
 */
PFMT_MUST_CHECK pfmt_status pfmt_classifier_drill(pfmt_classifier *classifier, double flip_rate,
                                                  pfmt_error *error);

/*
 * Returns the options with defaults filled in. With an infinite `gap`, screening never accepts the
 * clean pass.
 */
const pfmt_ari_options *pfmt_classifier_options(const pfmt_classifier *classifier);

/* Returns the name of a class, or NULL if the model does not name that class. */
const char *pfmt_classifier_label(const pfmt_classifier *classifier, size_t index);

typedef enum pfmt_path {
    PFMT_PATH_CLEAN,    /* one pass without noise */
    PFMT_PATH_AVERAGED, /* the mean of the noisy passes */
    PFMT_PATH_VOTED,    /* an escalation */
    PFMT_PATH_CAPPED,   /* averaged, because the escalations were used up */
} pfmt_path;

/* Returns "clean", "averaged", "voted" or "capped". */
const char *pfmt_path_label(pfmt_path path);

typedef struct pfmt_prediction {
    size_t answer;
    size_t class_count;
    const float *logits;        /* the mean over the passes that decided the answer */
    const float *probabilities; /* softmax of `logits`; after a vote, the mean softmax per pass */
    double margin;              /* between the top two probabilities, before any escalation */
    pfmt_path path;
    size_t passes;
    size_t votes;   /* the votes for `answer`, if there was a vote */
    double seconds; /* excludes reading and preprocessing the input */
    /* Under a guard: the rows that it repaired for this answer, and how often it loaded the weights
     * again. */
    size_t repaired_rows;
    size_t reloads;
} pfmt_prediction;

/* The prediction is valid until the next call on the classifier. */
PFMT_MUST_CHECK pfmt_status pfmt_classify(const pfmt_prediction **prediction,
                                          pfmt_classifier *classifier, const pfmt_samples *samples,
                                          size_t index, pfmt_error *error);

typedef struct pfmt_evaluation {
    size_t count;
    size_t correct;
    size_t escalated;
    size_t uncertain; /* samples with a margin below `tau`, whether or not they escalated */
    double median_seconds, p90_seconds, worst_seconds;
    /*
     * The two shares that the calibration predicts. Each is negative if the calibration does not
     * apply.
     */
    double calibrated_escalated;
    double calibrated_uncertain;
    /*
     * True if the uncertain share differs from the calibrated share by more than chance explains.
     */
    bool has_drifted;
    size_t repaired_rows; /* the sums over all predictions */
    size_t reloads;
} pfmt_evaluation;

/* The result is valid until the next call on the classifier. */
PFMT_MUST_CHECK pfmt_status pfmt_evaluate(const pfmt_evaluation **evaluation,
                                          pfmt_classifier *classifier, const pfmt_samples *samples,
                                          pfmt_error *error);

typedef struct pfmt_calibrate_options {
    size_t struct_size;
    const pfmt_ari_options *ari; /* a `tau` or `gap` set here is kept; the default seed is 0 */
    /*
     * Sets `tau` to this quantile of the margins. By default, `tau` is their mean minus 1.28
     * standard deviations.
     */
    double quantile;
    const pfmt_image_options *images; /* as for pfmt_classifier_set_images; signed into the copy */
    bool force;              /* replace any file at the destination, and not only the same model */
    const pfmt_stamp *stamp; /* may be NULL */
} pfmt_calibrate_options;

/*
 * Measures ARI on clean samples, which need no labels, and atomically writes the model with the
 * result to `destination`. `key` must be the key that signed the model.
 */
PFMT_MUST_CHECK pfmt_status pfmt_calibrate(pfmt_reader *reader, const pfmt_samples *samples,
                                           const char *destination, const pfmt_key *key,
                                           const pfmt_calibrate_options *options,
                                           pfmt_error *error);

/* Atomically writes floats as a .npy of shape [rows, columns]. Without `force`, it replaces only
 * such a file. */
PFMT_MUST_CHECK pfmt_status pfmt_save_npy(const char *path, const float *values, size_t rows,
                                          size_t columns, bool force, pfmt_error *error);

/* Fails if pfmt_save_npy would refuse `path`, or if it would replace one of the samples. */
PFMT_MUST_CHECK pfmt_status pfmt_check_npy_destination(const char *path,
                                                       const pfmt_samples *samples, bool force,
                                                       pfmt_error *error);

PFMT_END_DECLS

#endif
