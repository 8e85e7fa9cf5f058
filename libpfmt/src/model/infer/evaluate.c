/* Accuracy, latency and drift on labelled samples. */
#include "model/infer/classifier.h"
#include "model/infer/samples.h"
#include "model/infer/statistics.h"

#include <math.h>

/* Two samples of the same data differ by this many standard errors about once in 370 times. */
#define DRIFT_ERRORS 3

static void compare_with_calibration(pfmt_classifier *self)
{
    const pfmt_ari_options *options = &self->ari.options;
    const pfmt_calibration *calibration = pfmt_reader_model(self->reader)->calibration;
    pfmt_evaluation *result = &self->evaluation;
    result->calibrated_escalated = result->calibrated_uncertain = -1;
    if (!calibration || options->tau != calibration->tau || options->sigma != calibration->sigma)
        return;
    const double before = (double)calibration->samples, now = (double)result->count;
    const double expected = result->calibrated_uncertain = calibration->escalation_rate;
    if (options->mode == PFMT_ARI_FULL)
        result->calibrated_escalated = expected;
    else if (options->mode == PFMT_ARI_SCREENED && options->gap == calibration->gap)
        result->calibrated_escalated = calibration->screened_escalation_rate;

    /* This is the two-proportion z-test, with Yates's correction for small samples. */
    const double pooled = (expected * before + (double)result->uncertain) / (before + now);
    const double inverse_sizes = 1 / before + 1 / now;
    result->has_drifted = fabs((double)result->uncertain / now - expected) - inverse_sizes / 2 >
                          DRIFT_ERRORS * sqrt(pooled * (1 - pooled) * inverse_sizes);
}

static pfmt_status evaluate(pfmt_classifier *self, const pfmt_samples *samples, size_t *classes,
                            double *seconds, pfmt_error *error)
{
    pfmt_evaluation *result = &self->evaluation;
    pfmt_job *job = pfmt_reader_job(self->reader);
    *result = (pfmt_evaluation){pfmt_samples_count(samples)};
    PFMT_TRY(pfmt_classifier_feed(self, samples, 0, error));
    PFMT_TRY(pfmt_samples_classes(classes, samples, self->labels, self->class_count, error));
    const size_t size = self->program.input.count * sizeof(float);
    pfmt_job_begin_stage(job, "evaluating", result->count * size);
    for (size_t index = 0; index < result->count; index++) {
        const pfmt_prediction *prediction;
        PFMT_TRY(pfmt_classify(&prediction, self, samples, index, error));
        result->correct += prediction->answer == classes[index];
        result->escalated += prediction->path == PFMT_PATH_VOTED;
        result->uncertain += prediction->margin < self->ari.options.tau;
        result->repaired_rows += prediction->repaired_rows;
        result->reloads += prediction->reloads;
        seconds[index] = prediction->seconds;
        PFMT_TRY(pfmt_job_advance(job, size, error));
    }
    result->median_seconds = pfmt_quantile(seconds, result->count, 0.5);
    result->p90_seconds = pfmt_quantile(seconds, result->count, 0.9);
    result->worst_seconds = pfmt_quantile(seconds, result->count, 1);
    compare_with_calibration(self);
    return PFMT_OK;
}

pfmt_status pfmt_evaluate(const pfmt_evaluation **evaluation, pfmt_classifier *classifier,
                          const pfmt_samples *samples, pfmt_error *error)
{
    size_t *classes = pfmt_allocate(pfmt_samples_count(samples), sizeof *classes);
    double *seconds = pfmt_allocate(pfmt_samples_count(samples), sizeof *seconds);
    const pfmt_status status = classes && seconds
                                   ? evaluate(classifier, samples, classes, seconds, error)
                                   : pfmt_fail_memory(error);
    free(seconds);
    free(classes);
    *evaluation = status == PFMT_OK ? &classifier->evaluation : NULL;
    return status;
}
