/* One answer. Under a guard, it is given only if the weights that made it are found unchanged. */
#include "core/base/clock.h"
#include "model/infer/classifier.h"
#include "model/infer/samples.h"

/* Memory that changes during this many attempts in a row is not fit for use. */
#define MAX_ATTEMPTS 4

typedef struct {
    pfmt_classifier *classifier;
    size_t repaired_rows, reloads;
    double seconds;
} answer;

/* The next feed builds the program anew, from bytes that are read and verified again. */
static void drop_weights(answer *self)
{
    self->classifier->class_count = 0;
    pfmt_payload_forget(self->classifier->reader);
    self->reloads++;
}

/* Changed weights can also make a pass fail, so they are checked after a failure too. */
static pfmt_status attempt(bool *is_settled, answer *self, pfmt_error *error)
{
    pfmt_classifier *classifier = self->classifier;
    const pfmt_status status = pfmt_ari_decide(&classifier->ari, classifier->class_count,
                                               pfmt_classifier_pass, classifier, error);
    *is_settled = true;
    if (!classifier->guard || status == PFMT_ERR_CANCELLED)
        return status;
    size_t repaired;
    const pfmt_status checked =
        pfmt_program_check(&repaired, &classifier->program, classifier->guard, error);
    if (checked == PFMT_ERR_UNREPAIRABLE)
        drop_weights(self);
    else
        PFMT_TRY(checked);
    self->repaired_rows += repaired;
    *is_settled = checked == PFMT_OK && repaired == 0;
    return *is_settled ? status : PFMT_OK;
}

pfmt_status pfmt_classifier_drill(pfmt_classifier *classifier, double flip_rate, pfmt_error *error)
{
    if (!(flip_rate > 0 && flip_rate <= 0.5))
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "the rate of flips must be above 0, and at most 0.5");
    classifier->flip_rate = flip_rate;
    return PFMT_OK;
}

static void run_drill(pfmt_classifier *classifier)
{
    if (classifier->flip_rate > 0)
        pfmt_program_flip_weights(&classifier->program, classifier->flip_rate,
                                  classifier->ari.options.seed);
    classifier->flip_rate = 0;
}

static pfmt_status settle(answer *self, const pfmt_samples *samples, size_t index,
                          pfmt_error *error)
{
    pfmt_ari *ari = &self->classifier->ari;
    const uint64_t input_count = ari->input_count;
    const int64_t escalations = ari->escalations;
    for (int attempts = 0; attempts < MAX_ATTEMPTS; attempts++) {
        bool is_settled;
        PFMT_TRY(pfmt_classifier_feed(self->classifier, samples, index, error));
        run_drill(self->classifier);
        const double start = pfmt_clock_now();
        PFMT_TRY(attempt(&is_settled, self, error));
        self->seconds += pfmt_clock_now() - start;
        if (is_settled)
            return PFMT_OK;
        /* The input runs again with the same noise, so a repair leaves no trace in the answers. */
        ari->input_count = input_count;
        ari->escalations = escalations;
    }
    return pfmt_fail_hint(error, PFMT_ERR_UNREPAIRABLE, "test this machine's memory",
                          "the weights in memory changed during each of %d attempts", MAX_ATTEMPTS);
}

pfmt_status pfmt_classify(const pfmt_prediction **prediction, pfmt_classifier *classifier,
                          const pfmt_samples *samples, size_t index, pfmt_error *error)
{
    answer self = {classifier};
    *prediction = NULL;
    PFMT_TRY(pfmt_error_locate(error, settle(&self, samples, index, error),
                               pfmt_samples_path(samples, index)));
    pfmt_prediction *made = &classifier->ari.prediction;
    made->seconds = self.seconds;
    made->repaired_rows = self.repaired_rows;
    made->reloads = self.reloads;
    *prediction = made;
    return PFMT_OK;
}
