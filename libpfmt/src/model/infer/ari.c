#include "model/infer/ari.h"

#include "core/base/memory.h"
#include "model/infer/kernels.h"

#include <math.h>
#include <sodium.h>

static const pfmt_calibration uncalibrated = {
    .sigma = 1e-4, .passes = 5, .votes = 25, .tau = 0.1, .gap = INFINITY};

const char *pfmt_path_label(pfmt_path path)
{
    static const char *const labels[] = {"clean", "averaged", "voted", "capped"};
    return (size_t)path < PFMT_COUNT_OF(labels) ? labels[path] : NULL;
}

static double or_default(double given, double otherwise)
{
    return given == PFMT_ZERO ? 0 : given != 0 ? given : otherwise;
}

pfmt_status pfmt_ari_init(pfmt_ari *ari, const pfmt_ari_options *options,
                          const pfmt_calibration *calibration, pfmt_error *error)
{
    const pfmt_calibration *defaults = calibration ? calibration : &uncalibrated;
    pfmt_ari_options *chosen = &ari->options;
    *ari = (pfmt_ari){0};
    PFMT_TRY(pfmt_options_copy(chosen, sizeof *chosen, options, error));
    chosen->passes = chosen->passes ? chosen->passes : defaults->passes;
    chosen->votes = chosen->votes ? chosen->votes : defaults->votes;
    chosen->sigma = or_default(chosen->sigma, defaults->sigma);
    chosen->tau = or_default(chosen->tau, defaults->tau);
    /* Small noise moves the logits in proportion to sigma, so the default gap scales with sigma. */
    const double growth = chosen->sigma == defaults->sigma ? 1 : chosen->sigma / defaults->sigma;
    chosen->gap = or_default(chosen->gap,
                             isfinite(defaults->gap * growth) ? defaults->gap * growth : INFINITY);
    if (chosen->mode > PFMT_ARI_SCREENED || !(chosen->sigma >= 0 && chosen->sigma <= 1) ||
        !(chosen->tau >= 0 && chosen->tau <= 1) || !(chosen->gap >= 0) ||
        pfmt_max(chosen->passes, chosen->votes) > PFMT_MAX_PASSES)
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "ARI needs a sigma and a tau from 0 to 1, and at most %d passes and votes",
                         PFMT_MAX_PASSES);
    chosen->max_escalations = chosen->max_escalations < 0 ? 0
                              : chosen->max_escalations   ? chosen->max_escalations
                                                          : INT64_MAX;
    if (chosen->mode == PFMT_ARI_DEFAULT)
        chosen->mode = calibration ? PFMT_ARI_SCREENED : PFMT_ARI_OFF;
    if (!chosen->has_seed && sodium_init() < 0)
        return pfmt_fail(error, PFMT_ERR_IO, "the system gives no random numbers");
    if (!chosen->has_seed)
        randombytes_buf(&chosen->seed, sizeof chosen->seed);
    return PFMT_OK;
}

void pfmt_ari_release(pfmt_ari *ari)
{
    free(ari->logits);
    free(ari->vote_counts);
    *ari = (pfmt_ari){0};
}

static size_t argmax(const float *numbers, size_t count)
{
    size_t best = 0;
    for (size_t index = 1; index < count; index++)
        best = numbers[index] > numbers[best] ? index : best;
    return best;
}

float pfmt_top_two_gap(const float *numbers, size_t count)
{
    const size_t best = argmax(numbers, count);
    float next = -INFINITY;
    for (size_t index = 0; index < count; index++)
        next = index != best && numbers[index] > next ? numbers[index] : next;
    return numbers[best] - next;
}

static void softmax(float *pass_probabilities, const float *logits, size_t count)
{
    const float peak = logits[argmax(logits, count)];
    float sum = 0;
    for (size_t index = 0; index < count; index++)
        sum += pass_probabilities[index] = expf(logits[index] - peak);
    for (size_t index = 0; index < count; index++)
        pass_probabilities[index] /= sum;
}

typedef struct {
    pfmt_ari *ari;
    pfmt_pass *pass;
    void *context;
    uint64_t seed; /* The seed for the current input. */
} decision;

/* Returns how many votes the leading class has more than any other. */
static size_t count_lead(const size_t *votes, size_t count)
{
    size_t first = 0, second = 0;
    for (size_t index = 0; index < count; index++) {
        second = pfmt_max(second, pfmt_min(first, votes[index]));
        first = pfmt_max(first, votes[index]);
    }
    return first - second;
}

/*
 * Runs the passes, and stores their mean logits, mean probabilities and votes in `ari`. A vote
 * stops when the remaining passes could not even tie it.
 */
static pfmt_status run_passes(const decision *self, size_t passes, float sigma, pfmt_path path,
                              pfmt_error *error)
{
    pfmt_ari *ari = self->ari;
    const size_t count = ari->prediction.class_count;
    const uint64_t seed = pfmt_seed_of_part(self->seed, path);
    memset(ari->logits, 0, 2 * count * sizeof *ari->logits);
    memset(ari->vote_counts, 0, count * sizeof *ari->vote_counts);
    size_t number = 0;
    for (; number < passes; number++) {
        if (path == PFMT_PATH_VOTED && count_lead(ari->vote_counts, count) > passes - number)
            break;
        const float *logits;
        PFMT_TRY(self->pass(self->context, &logits, sigma, pfmt_seed_of_part(seed, number), error));
        softmax(ari->pass_probabilities, logits, count);
        ari->vote_counts[argmax(logits, count)]++;
        for (size_t index = 0; index < count; index++) {
            ari->logits[index] += logits[index] / (float)passes;
            ari->probabilities[index] += ari->pass_probabilities[index] / (float)passes;
        }
    }
    for (size_t index = 0; number < passes && index < 2 * count; index++)
        ari->logits[index] *= (float)passes / (float)number;
    ari->prediction.passes += number;
    ari->prediction.path = path;
    return PFMT_OK;
}

static pfmt_status average(const decision *self, size_t passes, float sigma, pfmt_path path,
                           pfmt_error *error)
{
    pfmt_ari *ari = self->ari;
    const size_t count = ari->prediction.class_count;
    PFMT_TRY(run_passes(self, passes, sigma, path, error));
    softmax(ari->probabilities, ari->logits, count);
    ari->prediction.answer = argmax(ari->logits, count);
    ari->prediction.margin = fminf(1, pfmt_top_two_gap(ari->probabilities, count));
    return PFMT_OK;
}

static pfmt_status vote(const decision *self, pfmt_error *error)
{
    pfmt_ari *ari = self->ari;
    PFMT_TRY(
        run_passes(self, ari->options.votes, (float)ari->options.sigma, PFMT_PATH_VOTED, error));
    size_t best = 0;
    for (size_t index = 1; index < ari->prediction.class_count; index++)
        if (ari->vote_counts[index] > ari->vote_counts[best] ||
            (ari->vote_counts[index] == ari->vote_counts[best] &&
             ari->probabilities[index] > ari->probabilities[best]))
            best = index;
    ari->prediction.answer = best;
    ari->prediction.votes = ari->vote_counts[best];
    ari->escalations++;
    return PFMT_OK;
}

static pfmt_status reset_prediction(pfmt_ari *ari, size_t count, pfmt_error *error)
{
    if (count != ari->prediction.class_count) {
        free(ari->logits);
        free(ari->vote_counts);
        ari->logits = pfmt_allocate(3 * count, sizeof *ari->logits);
        ari->vote_counts = pfmt_allocate(count, sizeof *ari->vote_counts);
        ari->prediction.class_count = 0;
        if (!ari->logits || !ari->vote_counts)
            return pfmt_fail_memory(error);
        ari->probabilities = ari->logits + count;
        ari->pass_probabilities = ari->logits + 2 * count;
    }
    ari->prediction = (pfmt_prediction){0, count, ari->logits, ari->probabilities};
    return PFMT_OK;
}

pfmt_status pfmt_ari_decide(pfmt_ari *ari, size_t class_count, pfmt_pass *pass, void *context,
                            pfmt_error *error)
{
    const pfmt_ari_options *options = &ari->options;
    const decision self = {ari, pass, context,
                           pfmt_seed_of_part(options->seed, ari->input_count++)};
    PFMT_TRY(reset_prediction(ari, class_count, error));
    if (options->mode != PFMT_ARI_FULL) {
        PFMT_TRY(average(&self, 1, 0, PFMT_PATH_CLEAN, error));
        if (options->mode == PFMT_ARI_OFF ||
            pfmt_top_two_gap(ari->logits, class_count) > options->gap)
            return PFMT_OK;
    }
    PFMT_TRY(average(&self, options->passes, (float)options->sigma, PFMT_PATH_AVERAGED, error));
    if (ari->prediction.margin >= options->tau)
        return PFMT_OK;
    ari->prediction.path = PFMT_PATH_CAPPED;
    return ari->escalations < options->max_escalations ? vote(&self, error) : PFMT_OK;
}
