/* The pipeline: read, survey, plan KCR, and write. */
#include <pfmt/harden.h>

#include "container/writer.h"
#include "harden/store.h"

#include <stdio.h>

#define DEFAULT_BITS 8
#define MODEL_PATH "model.safetensors"

/* Channels are scaled by 1/4 to 4. More would strain those who run the model in 16 bits. */
#define SCALING_SPREAD 2

typedef struct {
    pfmt_harden_options options;
    pfmt_job job;
    pfmt_draft draft;
    pfmt_checkpoint checkpoint;
    pfmt_graph graph;
    pfmt_output output;
    pfmt_survey survey;
    pfmt_plan plan;
    pfmt_kcr kcr;
    pfmt_recipe *recipes;
} hardening;

const char *pfmt_architecture_name(size_t index)
{
    return pfmt_graph_architecture(index);
}

static pfmt_status choose_quantization(pfmt_quantization *quantization,
                                       const pfmt_harden_options *options, pfmt_error *error)
{
    const int bits = options->bits ? options->bits : DEFAULT_BITS;
    if (bits != 6 && bits != 8 && bits != 16 && bits != PFMT_BITS_KEEP)
        return pfmt_fail(error, PFMT_ERR_USAGE, "weights can have 6, 8 or 16 bits, not %d", bits);
    if (bits == PFMT_BITS_KEEP && options->per_tensor)
        return pfmt_fail(error, PFMT_ERR_USAGE, "weights that are kept have no range to choose");
    *quantization = (pfmt_quantization){bits > 0 ? (unsigned)bits : 0, options->per_tensor};
    return PFMT_OK;
}

static void suggest_architecture(const pfmt_checkpoint *checkpoint, pfmt_error *error)
{
    const char *fitting = pfmt_graph_suggest(checkpoint->tensors, checkpoint->count);
    if (error && fitting)
        snprintf(error->hint, sizeof error->hint,
                 "the names and shapes fit `--arch %s`; pass that if it is what the model "
                 "computes, or else --no-kcr",
                 fitting);
    else if (error)
        snprintf(error->hint, sizeof error->hint,
                 "the tensors fit no known architecture; --no-kcr hardens them without KCR");
}

static pfmt_status build_graph(hardening *self, pfmt_error *error)
{
    const char *architecture = self->options.architecture;
    const pfmt_checkpoint *checkpoint = &self->checkpoint;
    if (self->options.no_kcr && !architecture)
        return PFMT_OK;
    const pfmt_status status =
        architecture
            ? pfmt_graph_build(&self->graph, architecture, checkpoint->tensors, checkpoint->count,
                               error)
            : pfmt_fail(error, PFMT_ERR_USAGE,
                        "KCR needs the architecture, which the names of tensors do not prove");
    if (status == PFMT_ERR_USAGE)
        suggest_architecture(checkpoint, error);
    PFMT_TRY(status);
    return pfmt_draft_set_label(&self->draft, "architecture", architecture, error);
}

static pfmt_status start_kcr(hardening *self, const pfmt_key *key, pfmt_error *error)
{
    const pfmt_digest *model = &self->survey.digest;
    PFMT_TRY(pfmt_plan_make(&self->plan, &self->graph, self->survey.traits, error));
    if (json_array_size(self->plan.groups) == 0)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "pass --no-kcr",
                              "KCR can move none of this model's channels");
    PFMT_TRY(pfmt_json_set(self->draft.json, "kcr",
                           json_pack("{s:o, s:i, s:O}", "model",
                                     pfmt_json_hex(model->bytes, sizeof model->bytes), "spread",
                                     SCALING_SPREAD, "groups", self->plan.groups),
                           error));
    return pfmt_kcr_derive(&self->kcr, self->draft.json, key, pfmt_key_describe(key)->version,
                           error);
}

static pfmt_status list_tensor(hardening *self, size_t index, pfmt_error *error)
{
    const pfmt_tensor *tensor = &self->checkpoint.tensors[index];
    const size_t owner = self->checkpoint.homes[index].owner;
    if (owner != index)
        return pfmt_draft_append(
            &self->draft, "tensors",
            json_pack("{s:s, s:I}", "name", tensor->name, "same_as", (json_int_t)owner), error);

    json_t *entry, *plan = json_array_get(self->plan.tensors, index);
    pfmt_recipe *recipe = &self->recipes[index];
    pfmt_map map;
    PFMT_TRY(pfmt_kcr_map(&map, &self->kcr, tensor, plan, error));
    PFMT_TRY(pfmt_recipe_make(recipe, &self->checkpoint, index, &map, &self->survey, self->job.cpu,
                              error));
    PFMT_TRY(pfmt_draft_add_tensor(&self->draft, &entry, tensor, &recipe->quantizer.quantization,
                                   error));
    return json_object_size(plan) ? pfmt_json_set(entry, "kcr", json_incref(plan), error) : PFMT_OK;
}

static pfmt_status count_moved(const hardening *self, pfmt_error *error)
{
    uint64_t weights = 0, moved = 0;
    for (size_t index = 0; index < self->checkpoint.count; index++) {
        const pfmt_tensor *tensor = &self->checkpoint.tensors[index];
        if (self->checkpoint.homes[index].owner == index && pfmt_dtype_is_weight(tensor->dtype)) {
            weights += tensor->count;
            moved += pfmt_map_moved(&self->recipes[index].map);
        }
    }
    json_t *kcr = json_object_get(self->draft.json, "kcr");
    PFMT_TRY(pfmt_json_set(kcr, "weights", json_integer((json_int_t)weights), error));
    return pfmt_json_set(kcr, "moved", json_integer((json_int_t)moved), error);
}

static pfmt_status describe_model(hardening *self, const pfmt_key *key, pfmt_error *error)
{
    const pfmt_checkpoint *checkpoint = &self->checkpoint;
    PFMT_TRY(pfmt_draft_add_source(&self->draft, &checkpoint->input, &self->survey.digest, error));
    PFMT_TRY(pfmt_json_set(self->draft.json, "model",
                           json_pack("{s:s, s:s, s:O*}", "format", "safetensors", "path",
                                     MODEL_PATH, "metadata", checkpoint->metadata),
                           error));
    if (!self->options.no_kcr)
        PFMT_TRY(start_kcr(self, key, error));
    self->recipes = pfmt_allocate(checkpoint->count, sizeof *self->recipes);
    if (!self->recipes)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < checkpoint->count; index++)
        PFMT_TRY(list_tensor(self, index, error));
    return self->options.no_kcr ? PFMT_OK : count_moved(self, error);
}

static pfmt_status store_tensor(void *context, const pfmt_item *item, pfmt_extent part,
                                uint8_t *bytes, pfmt_error *error)
{
    const pfmt_recipe *recipes = context;
    return pfmt_recipe_store(&recipes[item->index], part, bytes, error);
}

static pfmt_status convert(hardening *self, const char *destination, const pfmt_key *key,
                           const pfmt_quantization *quantization, pfmt_error *error)
{
    const pfmt_input *input = &self->checkpoint.input;
    if (self->checkpoint.count == 0)
        return pfmt_fail_hint(error, PFMT_ERR_UNKNOWN_FORMAT,
                              "protect it as it is with `pfmt pack`", "it holds no tensors");
    PFMT_TRY(pfmt_output_check_apart(destination, &input->opened, error));
    PFMT_TRY(build_graph(self, error));
    PFMT_TRY(pfmt_output_create(&self->output, destination, PFMT_MODE_FILE, error));
    PFMT_TRY(pfmt_survey_run(&self->survey, &self->checkpoint, quantization, !self->options.no_kcr,
                             &self->job, error));
    PFMT_TRY(describe_model(self, key, error));
    PFMT_TRY(pfmt_container_write(&self->output, &self->draft, key, store_tensor, self->recipes,
                                  &self->job, error));
    PFMT_TRY(pfmt_input_check_unchanged(input, &input->opened, error));
    return pfmt_output_commit(&self->output, PFMT_REPLACE, error);
}

static pfmt_status harden(hardening *self, const char *source, const char *destination,
                          const pfmt_key *key, pfmt_error *error)
{
    pfmt_quantization quantization;
    PFMT_TRY(choose_quantization(&quantization, &self->options, error));
    PFMT_TRY(pfmt_draft_start(&self->draft, source, self->options.write, error));
    if (self->options.deployment)
        PFMT_TRY(pfmt_draft_set_label(&self->draft, "deployment", self->options.deployment, error));
    PFMT_TRY(pfmt_checkpoint_open(&self->checkpoint, source, &self->job, error));
    return pfmt_error_locate(error, convert(self, destination, key, &quantization, error), source);
}

pfmt_status pfmt_harden(const char *source, const char *destination, const pfmt_key *key,
                        const pfmt_harden_options *options, const pfmt_runtime *runtime,
                        pfmt_error *error)
{
    hardening self = {0};
    PFMT_TRY(pfmt_options_copy(&self.options, sizeof self.options, options, error));
    PFMT_TRY(pfmt_job_init(&self.job, runtime, error));
    const pfmt_status status = harden(&self, source, destination, key, error);
    free(self.recipes);
    pfmt_kcr_release(&self.kcr);
    pfmt_plan_release(&self.plan);
    pfmt_survey_release(&self.survey);
    pfmt_output_close(&self.output);
    pfmt_graph_release(&self.graph);
    pfmt_checkpoint_close(&self.checkpoint);
    pfmt_draft_release(&self.draft);
    return status;
}
