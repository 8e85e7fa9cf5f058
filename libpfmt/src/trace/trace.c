/*
 * Traces a leak: scores every layout that the key could have given the model, and compares the
 * scores with those of decoy layouts, which no deployment has.
 */
#include <pfmt/trace.h>

#include "core/base/name_set.h"
#include "model/kcr/seed.h"
#include "trace/deployments.h"
#include "trace/fingerprint.h"

#include <math.h>
#include <sodium.h>
#include <stdio.h>

#define DECOY_COUNT 256

/* KCR moves hidden states or it does not, and each layout is tried in both forms. */
#define FORM_COUNT 2

/* The wrong form can match in a part of the signs, so a weaker match does not end the search. */
#define SETTLED_AGREEMENT 0.95

/* The result of comparing the leak with the layouts of one plan. */
typedef struct {
    pfmt_trace_info info;
    pfmt_trace_layout *layouts; /* the best first; NULL if there is no result */
} verdict;

struct pfmt_trace {
    verdict best;
    pfmt_deployments deployments;
};

typedef struct {
    pfmt_trace *trace;
    const pfmt_key *key;
    pfmt_trace_options options;
    pfmt_job job;
    pthread_mutex_t lock; /* guards the key, whose token serves one thread at a time */
    const char *leak_path, *original_path;
    pfmt_tensor_input leak;
    pfmt_original original;
    size_t version_count;
    pfmt_error doubt; /* why some layouts could not be tried; its status is PFMT_OK if all were */

    /* These belong to the plan that is being tried. */
    pfmt_fingerprint fingerprint;
    double *agreements; /* of each decoy, and then of each spelling under each version */
    double unrelated_agreement;
    double deviation;
} trace_state;

static const char *deployment_of(const pfmt_tensor_input *tensor_input)
{
    const char *id =
        tensor_input->reader ? pfmt_reader_model(tensor_input->reader)->deployment : NULL;
    return id ? id : "";
}

static size_t count_tries(const trace_state *self)
{
    return self->trace->deployments.spelling_count * self->version_count;
}

static pfmt_status list_deployments(trace_state *self, pfmt_error *error)
{
    pfmt_deployments *deployments = &self->trace->deployments;
    PFMT_TRY(pfmt_deployments_add(deployments, "", error));
    PFMT_TRY(pfmt_deployments_add(deployments, deployment_of(&self->leak), error));
    /* Whoever signed the leak chose that id. */
    deployments->has_id = false;
    PFMT_TRY(pfmt_deployments_add(deployments, deployment_of(&self->original.tensor_input), error));
    for (size_t index = 0; index < self->options.deployment_count; index++)
        PFMT_TRY(pfmt_deployments_add(deployments, self->options.deployments[index], error));
    if (self->options.deployment_file)
        PFMT_TRY(pfmt_deployments_read(deployments, self->options.deployment_file, error));
    self->version_count = self->options.key_version ? 1 : self->key->info.version;
    if (count_tries(self) > PFMT_MAX_LAYOUTS)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "choose one --version, or split the list",
                              "there are %zu layouts to try, and the limit is %d",
                              count_tries(self), PFMT_MAX_LAYOUTS);
    return PFMT_OK;
}

static const pfmt_spelling *spelling_of(const trace_state *self, size_t try)
{
    return &self->trace->deployments.spellings[try / self->version_count];
}

static uint32_t version_of(const trace_state *self, size_t try)
{
    return self->options.key_version ? self->options.key_version
                                     : (uint32_t)(1 + try % self->version_count);
}

static pfmt_status measure_agreement(trace_state *self, double *agreement, const char *deployment,
                                     uint32_t version, pfmt_error *error)
{
    uint8_t seed[PFMT_SECRET_SIZE];
    pfmt_kcr layout = {0};
    size_t score = 0;
    pthread_mutex_lock(&self->lock);
    pfmt_status status =
        pfmt_kcr_seed(seed, self->original.settings, deployment, self->key, version, error);
    pthread_mutex_unlock(&self->lock);
    if (status == PFMT_OK)
        status = pfmt_kcr_draw(&layout, self->original.settings, seed, error);
    if (status == PFMT_OK)
        status = pfmt_fingerprint_score(&score, &self->fingerprint, &layout, error);
    *agreement = (double)score / (double)self->fingerprint.sign_count;
    pfmt_kcr_release(&layout);
    sodium_memzero(seed, sizeof seed);
    return status == PFMT_OK ? pfmt_job_advance(&self->job, self->fingerprint.sign_count, error)
                             : status;
}

static pfmt_status measure_task(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)scratch;
    trace_state *self = context;
    if (index < DECOY_COUNT) {
        /* No deployment has this id, since it is not UTF-8. */
        char decoy[32];
        snprintf(decoy, sizeof decoy, "\xff%zu", index);
        return measure_agreement(self, &self->agreements[index], decoy, 1, error);
    }
    const size_t try = index - DECOY_COUNT;
    return measure_agreement(self, &self->agreements[index], spelling_of(self, try)->text,
                             version_of(self, try), error);
}

/* The decoys' agreements account for what all layouts share, such as channels that never move. */
static void estimate_null_distribution(trace_state *self)
{
    double mean = 0, variance = 0;
    for (size_t index = 0; index < DECOY_COUNT; index++)
        mean += self->agreements[index] / DECOY_COUNT;
    for (size_t index = 0; index < DECOY_COUNT; index++)
        variance += pow(self->agreements[index] - mean, 2) / (DECOY_COUNT - 1);
    self->unrelated_agreement = mean;
    /* The variance is never taken to be lower than that of one fair coin toss per sign. */
    self->deviation = sqrt(fmax(variance, 0.25 / (double)self->fingerprint.sign_count));
}

/*
 * Returns an upper bound on the probability that a normal variable lies at least this many standard
 * deviations above its mean.
 */
static double normal_tail_bound(double deviations)
{
    return deviations > 0 ? exp(-deviations * deviations / 2) : 1;
}

/*
 * Sets a layout's `deviations` and `chance`. However well the layout fits, `chance` is at least the
 * probability that an unrelated layout is identical by luck.
 */
static pfmt_trace_layout add_significance(const trace_state *self, pfmt_trace_layout layout)
{
    layout.deviations = (layout.agreement - self->unrelated_agreement) / self->deviation;
    layout.chance = fmin(1, (double)(FORM_COUNT * count_tries(self)) *
                                fmax(normal_tail_bound(layout.deviations),
                                     exp(-self->fingerprint.log_layout_count)));
    return layout;
}

static bool is_significant(const trace_state *self, double agreement)
{
    return add_significance(self, (pfmt_trace_layout){.agreement = agreement}).chance <
           PFMT_TRACE_THRESHOLD;
}

static int compare_layouts(const void *left, const void *right)
{
    const pfmt_trace_layout *first = left, *second = right;
    if (first->agreement != second->agreement)
        return first->agreement < second->agreement ? 1 : -1;
    if (first->key_version != second->key_version)
        return first->key_version < second->key_version ? -1 : 1;
    return strcmp(first->deployment ? first->deployment : "",
                  second->deployment ? second->deployment : "");
}

/* A deployment has its plainest spelling, unless another one matches better. */
static void list_layouts(verdict *found, const trace_state *self)
{
    for (size_t try = 0; try < count_tries(self); try++) {
        const pfmt_spelling *spelling = spelling_of(self, try);
        const double agreement = self->agreements[DECOY_COUNT + try];
        pfmt_trace_layout *layout =
            &found->layouts[spelling->deployment * self->version_count + try % self->version_count];
        if (!layout->key_version ||
            (agreement > layout->agreement && is_significant(self, agreement)))
            *layout =
                add_significance(self, (pfmt_trace_layout){*spelling->text ? spelling->text : NULL,
                                                           version_of(self, try), agreement});
    }
    for (size_t index = 0; index < found->info.layout_count; index++)
        found->info.match_count += found->layouts[index].chance < PFMT_TRACE_THRESHOLD;
    qsort(found->layouts, found->info.layout_count, sizeof *found->layouts, compare_layouts);
}

static pfmt_status rank_layouts(verdict *found, trace_state *self, pfmt_error *error)
{
    pfmt_trace_info *info = &found->info;
    size_t unmoved;
    estimate_null_distribution(self);
    if (!is_significant(self, 1))
        return pfmt_fail_hint(error, PFMT_ERR_ABSENT, "trace more of the model, if there is more",
                              "too few of its channels can be compared to tell layouts apart");
    PFMT_TRY(pfmt_fingerprint_score(&unmoved, &self->fingerprint, NULL, error));
    *info = (pfmt_trace_info){
        .layout_count = self->trace->deployments.count * self->version_count,
        .tensor_count = self->fingerprint.tensor_count,
        .sign_count = self->fingerprint.sign_count,
        .unrelated_agreement = self->unrelated_agreement,
        .is_original = is_significant(self, (double)unmoved / (double)self->fingerprint.sign_count),
    };
    found->layouts = pfmt_allocate(info->layout_count, sizeof *found->layouts);
    if (!found->layouts)
        return pfmt_fail_memory(error);
    list_layouts(found, self);

    /*
     * Changing a quarter of a copy's signs moves its agreement halfway to that of an unrelated
     * layout.
     */
    const double degraded_agreement = (1 + info->unrelated_agreement) / 2;
    info->confidence =
        1 - (info->match_count
                 ? found->layouts->chance
                 : normal_tail_bound((degraded_agreement - found->layouts->agreement) /
                                     self->deviation));
    return PFMT_OK;
}

static pfmt_status score_layouts(verdict *found, trace_state *self, pfmt_sign_kind kind,
                                 pfmt_error *error)
{
    const size_t count = DECOY_COUNT + count_tries(self);
    PFMT_TRY(
        pfmt_fingerprint_gather(&self->fingerprint, &self->leak, &self->original, kind, error));
    if (self->fingerprint.sign_count == 0)
        return pfmt_fail_hint(
            error, PFMT_ERR_ABSENT,
            "check that it is this model, and give its tensors the original's names",
            "it has no tensor, by name and shape, that KCR moves in the original");
    pfmt_job_begin_stage(&self->job, "tracing", count * self->fingerprint.sign_count);
    PFMT_TRY(pfmt_job_run(&self->job, measure_task, self, count, 0, error));
    return rank_layouts(found, self, error);
}

/*
 * Tries the original's current plan. The first verdict stands until a later one has a better match.
 * Too little evidence is no failure yet, because another plan may match.
 */
static pfmt_status try_plan(trace_state *self, pfmt_sign_kind kind, pfmt_error *error)
{
    verdict found = {0}, *best = &self->trace->best;
    pfmt_error problem;
    const pfmt_status status =
        pfmt_error_locate(&problem, score_layouts(&found, self, kind, &problem), self->leak_path);
    pfmt_fingerprint_release(&self->fingerprint);
    if (status == PFMT_ERR_ABSENT) {
        self->doubt = problem;
        return PFMT_OK;
    }
    PFMT_TRY(pfmt_error_pass_on(error, status, &problem));
    /* Under the full plan, much of any default copy lies as the original does. */
    const bool is_original = found.info.is_original && (!best->layouts || best->info.is_original);
    if (!best->layouts ||
        (found.info.match_count &&
         (!best->info.match_count || found.layouts->agreement > best->layouts->agreement))) {
        free(best->layouts);
        *best = found;
    } else {
        free(found.layouts);
    }
    best->info.is_original = is_original;
    return PFMT_OK;
}

static bool is_settled(const verdict *best)
{
    return best->info.match_count && best->layouts->agreement >= SETTLED_AGREEMENT;
}

/* A .pdm has the plan of its own form only, but both forms give a group the same shuffle. */
static pfmt_status try_copy(trace_state *self, pfmt_error *error)
{
    const verdict *best = &self->trace->best;
    const char *architecture = pfmt_reader_model(self->original.tensor_input.reader)->architecture;
    const bool has_one_form = architecture && strcmp(architecture, "onnx") == 0;
    PFMT_TRY(pfmt_original_read_plan(&self->original, self->key, error));
    PFMT_TRY(try_plan(self, PFMT_SIGNS_OF_WEIGHTS, error));
    if (has_one_form || !best->layouts || is_settled(best))
        return PFMT_OK;
    PFMT_TRY(try_plan(self, PFMT_SIGNS_OF_LINES, error));
    /* The original has no moved lines to compare. */
    if (best->info.is_original)
        self->doubt.status = PFMT_OK;
    return PFMT_OK;
}

static pfmt_status try_both_forms(trace_state *self, pfmt_error *error)
{
    for (int moves_hidden = 0; moves_hidden < FORM_COUNT && !is_settled(&self->trace->best);
         moves_hidden++) {
        PFMT_TRY(pfmt_original_plan(&self->original, moves_hidden, error));
        if (self->original.settings)
            PFMT_TRY(try_plan(self, PFMT_SIGNS_OF_WEIGHTS, error));
    }
    return PFMT_OK;
}

/*
 * A network's layout within a model of several parts differs from its layout when hardened alone.
 * The leaked network may have been hardened alone, with --weights or by an older release that took
 * one file as the whole model, so the single networks are the next candidates.
 */
static pfmt_status list_single_networks(pfmt_name_set *files, const pfmt_networks *networks,
                                        pfmt_error *error)
{
    const pfmt_model *model = &networks->model;
    const bool has_parts = !model->choice.weights && (model->part_count > 1 || model->is_pipeline);
    for (size_t index = 0; has_parts && index < networks->count; index++)
        if (networks->items[index].analysis.architecture)
            PFMT_TRY(pfmt_name_set_add(files, networks->items[index].source.weights, error));
    return PFMT_OK;
}

static pfmt_status try_single_networks(trace_state *self, const pfmt_name_set *files,
                                       pfmt_error *error)
{
    const pfmt_trace_info *info = &self->trace->best.info;
    /* The leak need not have each of the networks. */
    const pfmt_error doubt = self->doubt;
    for (size_t index = 0; index < files->count && !info->match_count && !info->is_original;
         index++) {
        pfmt_original_close(&self->original);
        PFMT_TRY(pfmt_original_open(&self->original, self->original_path, files->names[index],
                                    &self->options, &self->job, error));
        PFMT_TRY(pfmt_original_survey(&self->original, &self->job, error));
        PFMT_TRY(try_both_forms(self, error));
    }
    self->doubt = doubt;
    return PFMT_OK;
}

static pfmt_status try_source(trace_state *self, pfmt_error *error)
{
    pfmt_name_set files = {0};
    PFMT_TRY(pfmt_original_survey(&self->original, &self->job, error));
    pfmt_status status = list_single_networks(&files, &self->original.tensor_input.networks, error);
    if (status == PFMT_OK)
        status = try_both_forms(self, error);
    if (status == PFMT_OK)
        status = try_single_networks(self, &files, error);
    pfmt_name_set_release(&files);
    if (status == PFMT_OK && !self->trace->best.layouts && self->doubt.status == PFMT_OK)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "name the model that was hardened with KCR",
                              "KCR moves no part of it, so all its copies are alike");
    return status;
}

/* "No match" is an answer only if the layouts that the leak could have were tried. */
static pfmt_status check_nothing_untried(const trace_state *self, pfmt_error *error)
{
    const char *list = self->options.deployment_file;
    const bool is_original = self->trace->best.info.is_original;
    PFMT_TRY(pfmt_error_pass_on(error, self->doubt.status, &self->doubt));
    if (!self->trace->deployments.has_id)
        return pfmt_fail_hint(error, PFMT_ERR_ABSENT,
                              "list the ids that you gave to --deployment, one on each line, and "
                              "pass that file as --deployments",
                              "%s%s, so none was tried; %s", list ? list : "no deployment",
                              list ? " lists no deployment" : " was named",
                              is_original ? "its channels lie as the original's do"
                                          : "it does not match a copy without a deployment");
    if (self->original.lacks_heads && !is_original)
        return pfmt_fail_hint(
            error, PFMT_ERR_ABSENT,
            "pass the --heads that it was hardened with, or name a .pdm made of it as the original",
            "it fits no copy that was hardened without --heads, and the others were not tried");
    return PFMT_OK;
}

static pfmt_status trace(trace_state *self, pfmt_error *error)
{
    const pfmt_model_choice any = {.takes_any_state_dict = true};
    PFMT_TRY(pfmt_tensor_input_open(&self->leak, self->leak_path, any, &self->job, error));
    PFMT_TRY(pfmt_original_open(&self->original, self->original_path, self->options.weights,
                                &self->options, &self->job, error));
    PFMT_TRY(list_deployments(self, error));
    self->agreements = pfmt_allocate(DECOY_COUNT + count_tries(self), sizeof *self->agreements);
    if (!self->agreements)
        return pfmt_fail_memory(error);
    PFMT_TRY(pfmt_error_locate(
        error, (self->original.tensor_input.reader ? try_copy : try_source)(self, error),
        self->original_path));
    return self->trace->best.info.match_count
               ? PFMT_OK
               : pfmt_error_locate(error, check_nothing_untried(self, error), self->leak_path);
}

pfmt_status pfmt_trace_run(pfmt_trace **out, const char *leak, const char *original,
                           const pfmt_key *key, const pfmt_trace_options *options,
                           const pfmt_runtime *runtime, pfmt_error *error)
{
    trace_state self = {.key = key,
                        .lock = PTHREAD_MUTEX_INITIALIZER,
                        .leak_path = leak,
                        .original_path = original};
    *out = NULL;
    PFMT_TRY(pfmt_options_copy(&self.options, sizeof self.options, options, error));
    PFMT_TRY(pfmt_job_init(&self.job, runtime, error));
    self.trace = calloc(1, sizeof *self.trace);
    const pfmt_status status = self.trace ? trace(&self, error) : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        *out = self.trace;
    else
        pfmt_trace_free(self.trace);
    free(self.agreements);
    pfmt_original_close(&self.original);
    pfmt_tensor_input_close(&self.leak);
    return status;
}

const pfmt_trace_info *pfmt_trace_describe(const pfmt_trace *trace)
{
    return &trace->best.info;
}

const pfmt_trace_layout *pfmt_trace_ranked(const pfmt_trace *trace, size_t rank)
{
    return rank < trace->best.info.layout_count ? &trace->best.layouts[rank] : NULL;
}

void pfmt_trace_free(pfmt_trace *trace)
{
    if (!trace)
        return;
    free(trace->best.layouts);
    pfmt_deployments_release(&trace->deployments);
    free(trace);
}
