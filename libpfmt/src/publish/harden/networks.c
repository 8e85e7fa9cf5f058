#include "publish/harden/networks.h"

#include "model/kcr/seed.h"
#include "model/source/modules.h"

static pfmt_status check_hardenable(const pfmt_source *source, pfmt_error *error)
{
    const char *path = source->tree.files->path;
    if (source->is_gguf)
        return pfmt_fail_in(
            error, PFMT_ERR_UNSUPPORTED, path,
            "protect it as it is with `pfmt pack`, or harden the model that it was made from",
            "GGUF has its own quantization, and is not hardened");
    if (source->checkpoint.count == 0 && !source->onnx.model)
        return pfmt_fail_in(error, PFMT_ERR_UNKNOWN_FORMAT, path,
                            "protect it as it is with `pfmt pack`", "it holds no tensors");
    return PFMT_OK;
}

static pfmt_status open_part(pfmt_networks *self, pfmt_model_part *part, pfmt_job *job,
                             pfmt_error *error)
{
    pfmt_network *network = &self->items[self->count];
    pfmt_error problem;
    pfmt_status status = pfmt_source_open(&network->source, &self->model, part->file,
                                          PFMT_TAKE_STATE_DICT, job, &problem);
    if (status == PFMT_OK)
        status = check_hardenable(&network->source, &problem);
    if (status == PFMT_OK) {
        network->first_tensor = self->tensor_count;
        self->tensor_count += network->source.checkpoint.count;
        self->count++;
        return PFMT_OK;
    }
    pfmt_source_close(&network->source);
    if (status != PFMT_ERR_UNSUPPORTED || self->model.network_count == 1)
        return pfmt_error_pass_on(error, status, &problem);
    pfmt_job_notice(job, "%s is not hardened: %s", problem.file, problem.message);
    part->role = PFMT_ROLE_MODULE;
    self->model.network_count--;
    return PFMT_OK;
}

static pfmt_status check_choice(const pfmt_networks *self, pfmt_error *error)
{
    const pfmt_model_choice *choice = &self->model.choice;
    bool found_state_dict = false;
    for (size_t index = 0; index < self->count; index++)
        found_state_dict |= self->items[index].source.checkpoint.found_state_dict;
    return pfmt_model_choice_check(choice, found_state_dict, pfmt_model_has_variant(&self->model),
                                   error);
}

static pfmt_status open_networks(pfmt_networks *self, const char *path, pfmt_model_choice choice,
                                 pfmt_job *job, pfmt_error *error)
{
    pfmt_model *model = &self->model;
    PFMT_TRY(pfmt_model_open(model, path, choice, job, error));
    PFMT_TRY(pfmt_model_require_networks(model, error));
    self->items = pfmt_allocate(model->network_count, sizeof *self->items);
    if (!self->items)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < model->part_count; index++)
        if (model->parts[index].role == PFMT_ROLE_NETWORK)
            PFMT_TRY(open_part(self, &model->parts[index], job, error));
    return check_choice(self, error);
}

pfmt_status pfmt_networks_open(pfmt_networks *networks, const char *path, pfmt_model_choice choice,
                               pfmt_job *job, pfmt_error *error)
{
    *networks = (pfmt_networks){0};
    return pfmt_error_locate(error, open_networks(networks, path, choice, job, error), path);
}

void pfmt_networks_close(pfmt_networks *networks)
{
    for (size_t index = 0; index < networks->count; index++) {
        pfmt_network *network = &networks->items[index];
        json_decref(network->plan);
        pfmt_survey_release(&network->survey);
        pfmt_analysis_release(&network->analysis);
        pfmt_source_close(&network->source);
    }
    free(networks->items);
    pfmt_model_close(&networks->model);
    *networks = (pfmt_networks){0};
}

/*
 * Few pipelines consist only of networks that KCR supports, so KCR moves the supported networks and
 * leaves the others in place.
 */
static bool is_kcr_optional(const pfmt_networks *self)
{
    return self->model.is_pipeline || self->count > 1;
}

pfmt_status pfmt_networks_analyse(pfmt_networks *networks, const pfmt_harden_options *options,
                                  pfmt_job *job, pfmt_error *error)
{
    if (options->move_hidden && options->no_kcr)
        return pfmt_fail(error, PFMT_ERR_USAGE, "without KCR there are no hidden states to move");
    if (networks->count > 1 && (options->architecture || options->heads || options->images ||
                                options->graph || options->probe))
        return pfmt_fail_hint(
            error, PFMT_ERR_USAGE, "leave those options out, or choose one network with --weights",
            "an architecture or images are described, but it has %zu networks", networks->count);
    PFMT_TRY(pfmt_modules_find(&networks->model, job, error));
    return pfmt_networks_analyse_again(networks, options, job, error);
}

pfmt_status pfmt_networks_analyse_again(pfmt_networks *networks, const pfmt_harden_options *options,
                                        pfmt_job *job, pfmt_error *error)
{
    const pfmt_leniency leniency = {is_kcr_optional(networks), networks->is_for_tracing};
    networks->moves_hidden = options->move_hidden;
    networks->has_deployment = options->deployment != NULL;
    for (size_t index = 0; index < networks->count; index++) {
        pfmt_network *network = &networks->items[index];
        json_decref(network->plan);
        network->plan = NULL;
        pfmt_analysis_release(&network->analysis);
        PFMT_TRY(
            pfmt_analysis_run(&network->analysis, &network->source, options, leniency, job, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_networks_survey(pfmt_networks *networks, pfmt_quantization quantization,
                                 bool scales, pfmt_job *job, pfmt_error *error)
{
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < networks->count; index++) {
        pfmt_network *network = &networks->items[index];
        const size_t count = network->source.checkpoint.count;
        pfmt_quantization *wanted = pfmt_allocate(count, sizeof *wanted);
        for (size_t tensor = 0; wanted && tensor < count; tensor++)
            wanted[tensor] = quantization;
        status = wanted ? pfmt_analysis_adapt(&network->analysis, &network->source, wanted, error)
                        : pfmt_fail_memory(error);
        if (status == PFMT_OK)
            status = pfmt_survey_run(&network->survey, &network->source, wanted,
                                     scales && network->analysis.architecture, job, error);
        free(wanted);
    }
    return status;
}

/* The model's digest is that of its only source file, or else the digest of all files' digests. */
static pfmt_status compute_model_digest(pfmt_digest *model_digest, const pfmt_networks *self,
                                        pfmt_error *error)
{
    pfmt_digest *digests = NULL;
    size_t count = 0;
    pfmt_status status = PFMT_OK;
    for (const pfmt_network *network = self->items; network < PFMT_END_OF(self->items, self->count);
         network++) {
        for (size_t index = 0; status == PFMT_OK && index < network->survey.file_count; index++) {
            *model_digest = network->survey.digests[index];
            status = PFMT_PUSH(digests, count, error, *model_digest);
        }
    }
    if (status == PFMT_OK && count > 1)
        status = pfmt_sha256_bytes(model_digest,
                                   (pfmt_bytes){digests->bytes, count * sizeof *digests}, error);
    free(digests);
    return status;
}

static pfmt_status check_may_stay(const pfmt_networks *self, bool has_groups, pfmt_error *error)
{
    if (is_kcr_optional(self) && !self->has_deployment)
        return PFMT_OK;
    if (has_groups)
        return pfmt_fail_hint(
            error, PFMT_ERR_USAGE,
            "pass --move-hidden if only its final outputs are used, or else --no-kcr",
            "KCR can move none of this model's channels without changing its hidden states or "
            "features");
    return pfmt_fail_hint(
        error, PFMT_ERR_USAGE, "pass --no-kcr", "KCR can move none of this model's channels%s",
        self->has_deployment ? ", so a leak could not be traced to its deployment" : "");
}

static pfmt_status plan(json_t **out, json_t *groups, pfmt_networks *self, bool scales,
                        pfmt_error *error)
{
    pfmt_digest model_digest = {0};
    bool moves_any = false;
    for (pfmt_network *network = self->items; network < PFMT_END_OF(self->items, self->count);
         network++) {
        if (network->analysis.architecture)
            PFMT_TRY(pfmt_plan_make(&network->plan, groups, &network->analysis.graph,
                                    network->survey.scalable, self->moves_hidden, error));
        moves_any |= network->plan != NULL;
    }
    if (!moves_any)
        return check_may_stay(self, json_array_size(groups) > 0, error);
    PFMT_TRY(compute_model_digest(&model_digest, self, error));
    *out = pfmt_kcr_describe(groups, &model_digest, scales);
    return *out ? PFMT_OK : pfmt_fail_memory(error);
}

pfmt_status pfmt_networks_plan(json_t **out, pfmt_networks *networks, bool scales,
                               pfmt_error *error)
{
    json_t *groups = json_array();
    *out = NULL;
    const pfmt_status status =
        groups ? plan(out, groups, networks, scales, error) : pfmt_fail_memory(error);
    json_decref(groups);
    return status;
}

const pfmt_network *pfmt_networks_locate(const pfmt_networks *networks, size_t tensor)
{
    size_t index = networks->count - 1;
    while (networks->items[index].first_tensor > tensor)
        index--;
    return &networks->items[index];
}
