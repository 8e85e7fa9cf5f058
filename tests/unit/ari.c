/* ARI's rules, on passes whose logits the test dictates. */
#include "model/infer/ari.h"

#include "support/workspace.h"

#include <math.h>

typedef struct {
    const float (*logits)[3]; /* for each pass in turn */
    size_t count;
    uint64_t seeds[64];
    float sigmas[64];
} script;

static pfmt_status play(void *context, const float **logits, float sigma, uint64_t seed,
                        pfmt_error *error)
{
    (void)error;
    script *self = context;
    self->seeds[self->count] = seed;
    self->sigmas[self->count] = sigma;
    *logits = self->logits[self->count++];
    return PFMT_OK;
}

static pfmt_ari ari;

static pfmt_prediction decide(script *passes, pfmt_ari_options options)
{
    options.struct_size = sizeof options;
    pfmt_ari_release(&ari);
    assert_ok(pfmt_ari_init(&ari, &options, NULL, &here.error));
    assert_ok(pfmt_ari_decide(&ari, 3, play, passes, &here.error));
    assert_int_equal(ari.prediction.passes, passes->count);
    return ari.prediction;
}

#define SCRIPT(...) (&(script){(const float[64][3]){__VA_ARGS__}})

TEST(a_wide_margin_is_answered_by_the_mean_of_the_logits)
{
    script *passes = SCRIPT({1, 0, 0}, {1, 0, 0}, {1, 0, 0}, {1, 0, 0}, {1, 15, 0});
    const pfmt_prediction found = decide(passes, (pfmt_ari_options){.mode = PFMT_ARI_FULL});
    assert_int_equal(found.path, PFMT_PATH_AVERAGED);
    assert_int_equal(found.passes, 5);
    assert_int_equal(found.answer, 1);
    assert_float_equal(found.logits[1], 3, 1e-6);
    assert_true(fabs(found.margin - (exp(3) - exp(1)) / (exp(3) + exp(1) + 1)) < 1e-6);
    assert_true(passes->sigmas[0] == 1e-4F && passes->sigmas[4] == 1e-4F);
}

TEST(a_narrow_margin_goes_to_a_vote_of_fresh_passes)
{
    script *passes = SCRIPT({0});
    assert_int_equal(decide(passes, (pfmt_ari_options){.mode = PFMT_ARI_FULL}).passes, 5 + 13);
    for (size_t pair = 0; pair < 18 * 18; pair++)
        assert_true(pair / 18 == pair % 18 || passes->seeds[pair / 18] != passes->seeds[pair % 18]);

    /* The majority wins, although the mean of the logits and of the softmax is against it. */
    const pfmt_prediction found =
        decide(SCRIPT({0}, {0, 0, 0.1F}, {9, 0, 0}, {0, 0, 0.1F}),
               (pfmt_ari_options){.mode = PFMT_ARI_FULL, .passes = 1, .votes = 3});
    assert_int_equal(found.path, PFMT_PATH_VOTED);
    assert_int_equal(found.answer, 2);
    assert_int_equal(found.votes, 2);
    assert_true(found.probabilities[0] > found.probabilities[2]);
}

TEST(a_vote_that_stops_early_has_the_winner_of_all_its_passes)
{
    size_t saved = 0;
    for (int round = 0; round < 500; round++) {
        float logits[64][3] = {0}, sum = 0;
        size_t votes[3] = {0};
        const size_t count = 1 + random_below(12);
        for (size_t pass = 1; pass <= count; pass++) {
            const size_t choice = random_below(4) % 3;
            logits[pass][choice] = 1;
            votes[choice]++;
        }
        const pfmt_prediction found =
            decide(&(script){(const float(*)[3])logits},
                   (pfmt_ari_options){.mode = PFMT_ARI_FULL, .passes = 1, .votes = count});
        const bool has_stopped = found.passes < 1 + count;
        for (size_t other = 0; other < 3; other++) {
            assert_true(other == found.answer || votes[other] + has_stopped <= votes[found.answer]);
            sum += found.probabilities[other];
        }
        assert_float_equal(sum, 1, 1e-5);
        assert_float_equal(found.logits[found.answer],
                           (float)found.votes / (float)(found.passes - 1), 1e-5);
        saved += has_stopped;
    }
    assert_true(saved > 100);
}

TEST(a_tied_vote_goes_to_the_higher_mean_softmax)
{
    const pfmt_ari_options options = {.mode = PFMT_ARI_FULL, .passes = 1, .votes = 2};
    /* In both, the mean of the logits favours the loser. */
    assert_int_equal(decide(SCRIPT({0}, {50, 0, 49.9F}, {0, 5, 0}), options).answer, 1);
    assert_int_equal(decide(SCRIPT({0}, {0, 50, 49.9F}, {5, 0, 0}), options).answer, 0);
    /* A class with no vote cannot win, whatever its softmax. */
    assert_int_equal(decide(SCRIPT({0}, {9, 0, 8.9F}, {0, 9, 8.95F}), options).answer, 0);
}

TEST(screening_answers_only_above_the_gap)
{
    pfmt_ari_options options = {.mode = PFMT_ARI_SCREENED, .gap = 0.5, .tau = PFMT_ZERO};
    script *passes = SCRIPT({0, 2, 1.4F});
    assert_int_equal(decide(passes, options).path, PFMT_PATH_CLEAN);
    assert_true(passes->count == 1 && passes->sigmas[0] == 0);
    assert_int_equal(decide(SCRIPT({0, 2, 1.6F}), options).passes, 1 + 5);
    options.gap = 0;
    assert_int_equal(decide(SCRIPT({0, 99, 0}), options).path, PFMT_PATH_AVERAGED);
}

TEST(escalations_stop_at_the_cap_and_seeds_repeat)
{
    pfmt_ari_options options = {.mode = PFMT_ARI_FULL, .max_escalations = 1, .has_seed = true};
    script *first = SCRIPT({0}), *second = SCRIPT({0}), *again = SCRIPT({0}),
           *unseeded = SCRIPT({0});
    assert_int_equal(decide(first, options).path, PFMT_PATH_VOTED);
    assert_ok(pfmt_ari_decide(&ari, 3, play, second, &here.error));
    assert_int_equal(ari.prediction.path, PFMT_PATH_CAPPED);
    assert_int_equal(second->count, 5);
    assert_int_not_equal(first->seeds[0], second->seeds[0]);
    decide(again, options);
    assert_memory_equal(first->seeds, again->seeds, sizeof first->seeds);
    options.has_seed = false;
    decide(unseeded, options);
    assert_int_not_equal(first->seeds[0], unseeded->seeds[0]);
}

RUN_CASES(CASE(a_wide_margin_is_answered_by_the_mean_of_the_logits),
          CASE(a_narrow_margin_goes_to_a_vote_of_fresh_passes),
          CASE(a_vote_that_stops_early_has_the_winner_of_all_its_passes),
          CASE(a_tied_vote_goes_to_the_higher_mean_softmax),
          CASE(screening_answers_only_above_the_gap),
          CASE(escalations_stop_at_the_cap_and_seeds_repeat))
