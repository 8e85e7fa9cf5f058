/*
 * Traces a leak: scores every layout that the key could have given the model, and compares the
 * scores with those of decoy layouts, which no deployment has.
 */
#include <pfmt/trace.h>

#include "core/base/name_set.h"
#include "core/base/path.h"
#include "core/base/text.h"
#include "model/kcr/seed.h"
#include "publish/trace/fingerprint.h"

#include <math.h>
#include <sodium.h>
#include <stdio.h>

#define MAX_LIST_SIZE (32 * PFMT_MIB)
#define MAX_LAYOUTS 2000000
#define DECOY_COUNT 256

struct pfmt_trace {
    pfmt_trace_info info;
    pfmt_name_set deployments; /* the empty name means no deployment */
    pfmt_trace_layout *layouts;
};

typedef struct {
    pfmt_trace *trace;
    const pfmt_key *key;
    pfmt_trace_options options;
    pfmt_job job;
    pthread_mutex_t lock; /* guards the key, whose token serves one thread at a time */
    pfmt_tensor_source leak;
    pfmt_original original;
    pfmt_kcr stored;
    pfmt_fingerprint fingerprint;
    double decoys[DECOY_COUNT]; /* the agreement of each decoy layout */
    double deviation;
    double log_layout_count; /* the log of the number of possible layouts */
} trace_state;

static pfmt_status list_plans(pfmt_original *original, pfmt_error *error)
{
    const pfmt_networks *networks = &original->tensor_source.networks;
    original->plans = json_array();
    for (size_t index = 0; index < networks->tensor_count; index++) {
        const pfmt_network *network = pfmt_networks_locate(networks, index);
        json_t *plan = json_array_get(network->plan.tensors, index - network->first_tensor);
        PFMT_TRY(pfmt_json_append(original->plans, plan ? json_incref(plan) : json_null(), error));
    }
    return PFMT_OK;
}

static pfmt_status plan_source(trace_state *self, pfmt_error *error)
{
    pfmt_networks *networks = &self->original.tensor_source.networks;
    const pfmt_harden_options options = {.architecture = self->options.architecture,
                                         .heads = self->options.heads};
    json_t *manifest = json_object();
    pfmt_status status = manifest ? pfmt_networks_analyse(networks, &options, &self->job, error)
                                  : pfmt_fail_memory(error);
    /* Channel positions depend on neither quantization nor scaling, so survey without either. */
    if (status == PFMT_OK)
        status = pfmt_networks_survey(networks, (pfmt_quantization){0}, false, &self->job, error);
    if (status == PFMT_OK)
        status = pfmt_networks_plan(manifest, networks, false, error);
    self->original.settings = json_incref(json_object_get(manifest, "kcr"));
    json_decref(manifest);
    if (status == PFMT_ERR_USAGE && error)
        snprintf(
            error->hint, sizeof error->hint,
            "pass the --arch and --heads that it was hardened with, or name a .pdm made of it");
    if (status == PFMT_OK && !self->original.settings)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "name the model that was hardened with KCR",
                              "KCR moves no part of it, so all its copies are alike");
    return status == PFMT_OK ? list_plans(&self->original, error) : status;
}

static pfmt_status read_plan(trace_state *self, pfmt_error *error)
{
    pfmt_original *original = &self->original;
    const pfmt_manifest *manifest = &original->tensor_source.reader->manifest;
    if (!manifest->model.kcr)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "name the source that was hardened, or a .pdm that has KCR",
                              "it was not hardened with KCR");
    PFMT_TRY(pfmt_kcr_derive(&self->stored, manifest->json, self->key, error));
    original->stored = &self->stored;
    original->settings = json_incref(json_object_get(manifest->json, "kcr"));
    original->plans = json_array();
    for (size_t index = 0; index < manifest->contents.tensor_count; index++) {
        const pfmt_stored_tensor *stored = &manifest->contents.tensors[index];
        json_t *plan = stored->owner == index ? json_object_get(stored->entry, "kcr") : NULL;
        PFMT_TRY(pfmt_json_append(original->plans, plan ? json_incref(plan) : json_null(), error));
    }
    return PFMT_OK;
}

static pfmt_status add_trimmed(pfmt_name_set *deployments, const json_t *line, pfmt_error *error)
{
    const char *text = json_string_value(line) + strspn(json_string_value(line), " \t");
    size_t length = strlen(text);
    while (length > 0 && strchr(" \t", text[length - 1]))
        length--;
    char *trimmed = strndup(text, length);
    const pfmt_status status =
        trimmed ? pfmt_name_set_add(deployments, trimmed, error) : pfmt_fail_memory(error);
    free(trimmed);
    return status;
}

static pfmt_status read_list(pfmt_name_set *deployments, const char *path, pfmt_job *job,
                             pfmt_error *error)
{
    bool is_empty = true;
    void *bytes;
    pfmt_bytes text;
    json_t *lines = NULL;
    pfmt_status status = pfmt_text_read(&bytes, &text, path, MAX_LIST_SIZE, error);
    if (status == PFMT_OK)
        status = pfmt_text_lines(&lines, text, error);
    for (size_t index = 0; status == PFMT_OK && index < json_array_size(lines); index++) {
        status = add_trimmed(deployments, json_array_get(lines, index), error);
        is_empty &= status == PFMT_OK && !*deployments->names[deployments->count - 1];
    }
    if (status == PFMT_OK && is_empty)
        pfmt_job_notice(job, "%s lists no deployment", path);
    json_decref(lines);
    free(bytes);
    return pfmt_error_locate(error, status, path);
}

static pfmt_status add_manifest_deployment(pfmt_name_set *deployments,
                                           const pfmt_tensor_source *tensor_source,
                                           pfmt_error *error)
{
    const char *named =
        tensor_source->reader ? tensor_source->reader->manifest.model.deployment : NULL;
    return named ? pfmt_name_set_add(deployments, named, error) : PFMT_OK;
}

static pfmt_status list_deployments(trace_state *self, pfmt_error *error)
{
    pfmt_name_set *deployments = &self->trace->deployments;
    PFMT_TRY(pfmt_name_set_add(deployments, "", error));
    PFMT_TRY(add_manifest_deployment(deployments, &self->leak, error));
    PFMT_TRY(add_manifest_deployment(deployments, &self->original.tensor_source, error));
    for (size_t index = 0; index < self->options.deployment_count; index++)
        PFMT_TRY(pfmt_name_set_add(deployments, self->options.deployments[index], error));
    if (self->options.deployment_file)
        PFMT_TRY(read_list(deployments, self->options.deployment_file, &self->job, error));
    pfmt_name_set_sort(deployments);
    return PFMT_OK;
}

static pfmt_status list_layouts(const trace_state *self, pfmt_error *error)
{
    pfmt_trace *trace = self->trace;
    const pfmt_name_set *deployments = &trace->deployments;
    const uint32_t only = self->options.key_version;
    const size_t count = deployments->count * (only ? 1 : self->key->info.version);
    if (count > MAX_LAYOUTS)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "choose one --version, or split the list",
                              "there are %zu layouts to try, and the limit is %d", count,
                              MAX_LAYOUTS);
    trace->layouts = pfmt_allocate(count, sizeof *trace->layouts);
    if (!trace->layouts)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < count; index++) {
        const char *deployment = deployments->names[index % deployments->count];
        trace->layouts[index] =
            (pfmt_trace_layout){*deployment ? deployment : NULL,
                                only ? only : (uint32_t)(1 + index / deployments->count)};
    }
    trace->info.layout_count = count;
    return PFMT_OK;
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
        return measure_agreement(self, &self->decoys[index], decoy, 1, error);
    }
    pfmt_trace_layout *layout = &self->trace->layouts[index - DECOY_COUNT];
    return measure_agreement(self, &layout->agreement, layout->deployment ? layout->deployment : "",
                             layout->key_version, error);
}

/* The decoys' agreements account for what all layouts share, such as channels that never move. */
static void estimate_null_distribution(trace_state *self)
{
    double mean = 0, variance = 0;
    for (size_t index = 0; index < DECOY_COUNT; index++)
        mean += self->decoys[index] / DECOY_COUNT;
    for (size_t index = 0; index < DECOY_COUNT; index++)
        variance += pow(self->decoys[index] - mean, 2) / (DECOY_COUNT - 1);
    self->trace->info.unrelated_agreement = mean;
    /* The variance is never taken to be lower than that of one fair coin toss per sign. */
    self->deviation = sqrt(fmax(variance, 0.25 / (double)self->fingerprint.sign_count));

    /* A group of n channels has (n - 1)! cyclic permutations. */
    const json_t *groups = json_object_get(self->original.settings, "groups");
    for (size_t index = 0; index < json_array_size(groups); index++)
        self->log_layout_count += lgamma_r(
            fmax(1, json_number_value(json_object_get(json_array_get(groups, index), "size"))),
            &(int){0});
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
    const pfmt_trace_info *info = &self->trace->info;
    layout.deviations = (layout.agreement - info->unrelated_agreement) / self->deviation;
    layout.chance = fmin(1, (double)info->layout_count * fmax(normal_tail_bound(layout.deviations),
                                                              exp(-self->log_layout_count)));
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

static pfmt_status rank_layouts(trace_state *self, pfmt_error *error)
{
    pfmt_trace_info *info = &self->trace->info;
    pfmt_trace_layout *layouts = self->trace->layouts;
    size_t unmoved;
    estimate_null_distribution(self);
    if (!is_significant(self, 1))
        return pfmt_fail_hint(error, PFMT_ERR_ABSENT, "trace more of the model, if there is more",
                              "too few of its channels can be compared to tell layouts apart");
    PFMT_TRY(pfmt_fingerprint_score(&unmoved, &self->fingerprint, NULL, error));
    info->tensor_count = self->fingerprint.tensor_count;
    info->sign_count = self->fingerprint.sign_count;
    info->is_original = is_significant(self, (double)unmoved / (double)info->sign_count);
    for (size_t index = 0; index < info->layout_count; index++) {
        layouts[index] = add_significance(self, layouts[index]);
        info->match_count += layouts[index].chance < PFMT_TRACE_THRESHOLD;
    }
    qsort(layouts, info->layout_count, sizeof *layouts, compare_layouts);

    /*
     * Changing a quarter of a copy's signs moves its agreement halfway to that of an unrelated
     * layout.
     */
    const double degraded_agreement = (1 + info->unrelated_agreement) / 2;
    info->confidence =
        1 - (info->match_count
                 ? layouts->chance
                 : normal_tail_bound((degraded_agreement - layouts->agreement) / self->deviation));
    return PFMT_OK;
}

static pfmt_status score_layouts(trace_state *self, pfmt_error *error)
{
    const size_t count = DECOY_COUNT + self->trace->info.layout_count;
    PFMT_TRY(pfmt_fingerprint_gather(&self->fingerprint, &self->leak, &self->original, error));
    if (self->fingerprint.sign_count == 0)
        return pfmt_fail_hint(
            error, PFMT_ERR_ABSENT,
            "check that it is this model, and give its tensors the original's names",
            "it has no tensor, by name and shape, that KCR moves in the original");
    pfmt_job_begin_stage(&self->job, "tracing", count * self->fingerprint.sign_count);
    PFMT_TRY(pfmt_job_run(&self->job, measure_task, self, count, 0, error));
    return rank_layouts(self, error);
}

static void close_original(trace_state *self)
{
    pfmt_fingerprint_release(&self->fingerprint);
    pfmt_kcr_release(&self->stored);
    json_decref(self->original.plans);
    json_decref(self->original.settings);
    pfmt_tensor_source_close(&self->original.tensor_source);
    self->original = (pfmt_original){0};
}

static pfmt_status open_original(trace_state *self, const char *path, const char *weights,
                                 pfmt_error *error)
{
    const pfmt_model_choice choice = {weights, weights ? NULL : self->options.variant,
                                      self->options.state_dict};
    close_original(self);
    return pfmt_tensor_source_open(&self->original.tensor_source, path, choice, &self->job, error);
}

static pfmt_status try_original(trace_state *self, const char *leak, const char *original,
                                pfmt_error *error)
{
    free(self->trace->layouts);
    self->trace->layouts = NULL;
    self->trace->info = (pfmt_trace_info){0};
    self->log_layout_count = 0;
    PFMT_TRY(list_layouts(self, error));
    PFMT_TRY(pfmt_error_locate(
        error, (self->original.tensor_source.reader ? read_plan : plan_source)(self, error),
        original));
    return pfmt_error_locate(error, score_layouts(self, error), leak);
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
        if (networks->items[index].plan.tensors)
            PFMT_TRY(pfmt_name_set_add(files, networks->items[index].source.weights, error));
    return PFMT_OK;
}

static pfmt_status try_single_networks(trace_state *self, const char *leak, const char *original,
                                       pfmt_error *error)
{
    const pfmt_trace_info whole_info = self->trace->info;
    pfmt_trace_layout *whole_layouts = self->trace->layouts;
    pfmt_name_set files = {0};
    bool has_match = false;
    pfmt_status status =
        list_single_networks(&files, &self->original.tensor_source.networks, error);
    self->trace->layouts = NULL;
    for (size_t index = 0; status == PFMT_OK && !has_match && index < files.count; index++) {
        status = open_original(self, original, files.names[index], error);
        if (status == PFMT_OK)
            status = try_original(self, leak, original, error);
        has_match = status == PFMT_OK && self->trace->info.match_count > 0;
        status = status == PFMT_ERR_ABSENT ? PFMT_OK : status;
    }
    if (has_match) {
        free(whole_layouts);
    } else {
        free(self->trace->layouts);
        self->trace->layouts = whole_layouts;
        self->trace->info = whole_info;
    }
    pfmt_name_set_release(&files);
    return status;
}

static pfmt_status trace(trace_state *self, const char *leak, const char *original,
                         pfmt_error *error)
{
    PFMT_TRY(pfmt_tensor_source_open(&self->leak, leak, (pfmt_model_choice){0}, &self->job, error));
    PFMT_TRY(open_original(self, original, self->options.weights, error));
    PFMT_TRY(list_deployments(self, error));
    PFMT_TRY(try_original(self, leak, original, error));
    const pfmt_trace_info *info = &self->trace->info;
    return info->match_count || info->is_original
               ? PFMT_OK
               : try_single_networks(self, leak, original, error);
}

pfmt_status pfmt_trace_run(pfmt_trace **out, const char *leak, const char *original,
                           const pfmt_key *key, const pfmt_trace_options *options,
                           const pfmt_runtime *runtime, pfmt_error *error)
{
    trace_state self = {.key = key, .lock = PTHREAD_MUTEX_INITIALIZER};
    *out = NULL;
    PFMT_TRY(pfmt_options_copy(&self.options, sizeof self.options, options, error));
    PFMT_TRY(pfmt_job_init(&self.job, runtime, error));
    self.trace = calloc(1, sizeof *self.trace);
    const pfmt_status status =
        self.trace ? trace(&self, leak, original, error) : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        *out = self.trace;
    else
        pfmt_trace_free(self.trace);
    close_original(&self);
    pfmt_tensor_source_close(&self.leak);
    return status;
}

const pfmt_trace_info *pfmt_trace_describe(const pfmt_trace *trace)
{
    return &trace->info;
}

const pfmt_trace_layout *pfmt_trace_ranked(const pfmt_trace *trace, size_t rank)
{
    return rank < trace->info.layout_count ? &trace->layouts[rank] : NULL;
}

void pfmt_trace_free(pfmt_trace *trace)
{
    if (!trace)
        return;
    free(trace->layouts);
    pfmt_name_set_release(&trace->deployments);
    free(trace);
}
