/* Measures ARI's settings on clean samples, and signs them into the model. */
#include "model/infer/classifier.h"
#include "model/infer/samples.h"
#include "model/infer/statistics.h"
#include "publish/resign/resign.h"

#include <math.h>

/*
 * The z-score of a normal distribution's tenth percentile, which the paper uses as the threshold.
 */
#define TENTH_PERCENTILE_Z (-1.28)

typedef struct {
    pfmt_classifier *classifier;
    pfmt_ari_options given;
    double quantile;
    const pfmt_image_options *images;
    float *clean_logits; /* the current sample's logits without noise */
    size_t class_count;
    float largest_shift; /* the largest change that noise made to any logit */
    double *margins;     /* per sample: its ARI margin */
    double *gaps;        /* per sample: the gap between its top two clean logits */
    double *sorted;
    pfmt_resigner resigner;
} calibration;

static pfmt_status run_noisy_pass(void *context, const float **logits, float sigma, uint64_t seed,
                                  pfmt_error *error)
{
    calibration *self = context;
    PFMT_TRY(pfmt_classifier_pass(self->classifier, logits, sigma, seed, error));
    for (size_t index = 0; index < self->class_count; index++)
        self->largest_shift =
            fmaxf(self->largest_shift, fabsf((*logits)[index] - self->clean_logits[index]));
    return PFMT_OK;
}

static pfmt_status measure_sample(calibration *self, const pfmt_samples *samples, size_t index,
                                  pfmt_error *error)
{
    pfmt_classifier *classifier = self->classifier;
    const float *logits;
    PFMT_TRY(pfmt_classifier_feed(classifier, samples, index, error));
    PFMT_TRY(pfmt_classifier_pass(classifier, &logits, 0, 0, error));
    free(self->clean_logits);
    self->class_count = classifier->class_count;
    self->clean_logits = malloc(self->class_count * sizeof *logits);
    if (!self->clean_logits)
        return pfmt_fail_memory(error);
    memcpy(self->clean_logits, logits, self->class_count * sizeof *logits);
    PFMT_TRY(pfmt_ari_decide(&classifier->ari, self->class_count, run_noisy_pass, self, error));
    self->gaps[index] = pfmt_top_two_gap(self->clean_logits, self->class_count);
    self->sorted[index] = self->margins[index] = classifier->ari.prediction.margin;
    return PFMT_OK;
}

static pfmt_calibration summarize(const calibration *self, size_t count)
{
    const pfmt_ari_options *options = &self->classifier->ari.options;
    const double measured =
        self->quantile > 0 ? pfmt_quantile(self->sorted, count, self->quantile)
                           : pfmt_mean_plus_deviations(self->margins, count, TENTH_PERCENTILE_Z);
    const double tau = self->given.tau != 0 ? options->tau : fmax(0, measured);
    /*
     * Noise can lower the top logit and raise the runner-up, so the gap is twice the largest shift.
     */
    const double gap = self->given.gap != 0 ? options->gap : 2.0 * self->largest_shift;
    size_t escalated = 0, unscreened = 0;
    for (size_t index = 0; index < count; index++) {
        escalated += self->margins[index] < tau;
        unscreened += self->margins[index] < tau && self->gaps[index] <= gap;
    }
    return (pfmt_calibration){options->sigma,
                              options->passes,
                              options->votes,
                              tau,
                              gap,
                              count,
                              (double)escalated / (double)count,
                              (double)unscreened / (double)count};
}

static pfmt_status calibrate(calibration *self, pfmt_reader *reader, const pfmt_samples *samples,
                             pfmt_resign_request request, pfmt_error *error)
{
    const size_t count = pfmt_samples_count(samples);
    if (count == 0 || !(self->quantile >= 0 && self->quantile < 1))
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "calibrating needs some samples, and a quantile below 1");
    PFMT_TRY(pfmt_resign_check(reader, request.destination, request.key, error));
    PFMT_TRY(pfmt_samples_check_not_input(samples, request.destination, error));
    PFMT_TRY(pfmt_resigner_open(&self->resigner, pfmt_trusted(reader), request, error));
    pfmt_ari_options options = self->given;
    options.mode = PFMT_ARI_FULL;
    options.max_escalations = PFMT_ZERO;
    options.has_seed = true;
    PFMT_TRY(pfmt_classifier_open(&self->classifier, reader, &options, error));
    PFMT_TRY(pfmt_classifier_set_images(self->classifier, self->images, error));
    self->margins = pfmt_allocate(3 * count, sizeof *self->margins);
    if (!self->margins)
        return pfmt_fail_memory(error);
    self->gaps = self->margins + count;
    self->sorted = self->gaps + count;

    PFMT_TRY(pfmt_classifier_feed(self->classifier, samples, 0, error));
    const size_t size = self->classifier->program.input.count * sizeof(float);
    pfmt_job_begin_stage(pfmt_reader_job(reader), "calibrating", count * size);
    for (size_t index = 0; index < count; index++) {
        PFMT_TRY(pfmt_error_locate(error, measure_sample(self, samples, index, error),
                                   pfmt_samples_path(samples, index)));
        PFMT_TRY(pfmt_job_advance(pfmt_reader_job(reader), size, error));
    }
    pfmt_manifest *manifest = &self->resigner.builder.manifest;
    manifest->calibration = summarize(self, count);
    manifest->model.calibration = &manifest->calibration;
    if (self->images && json_object_size(self->classifier->images) > 0)
        manifest->images = json_incref(self->classifier->images);
    if (self->images)
        manifest->labels = json_incref(self->classifier->labels);
    return pfmt_resigner_write(&self->resigner, error);
}

pfmt_status pfmt_calibrate(pfmt_reader *reader, const pfmt_samples *samples,
                           const char *destination, const pfmt_key *key,
                           const pfmt_calibrate_options *options, pfmt_error *error)
{
    pfmt_calibrate_options chosen;
    PFMT_TRY(pfmt_options_copy(&chosen, sizeof chosen, options, error));
    calibration self = {.quantile = chosen.quantile, .images = chosen.images};
    PFMT_TRY(pfmt_options_copy(&self.given, sizeof self.given, chosen.ari, error));
    const pfmt_resign_request request = {destination, key, .force = chosen.force, chosen.stamp};
    const pfmt_status status = calibrate(&self, reader, samples, request, error);
    pfmt_resigner_close(&self.resigner);
    free(self.margins);
    free(self.clean_logits);
    pfmt_classifier_free(self.classifier);
    return pfmt_error_locate(error, status, pfmt_reader_path(reader));
}
