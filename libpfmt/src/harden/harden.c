/* The pipeline: read, analyse, survey, plan KCR, probe, and write. */
#include <pfmt/harden.h>

#include "checkpoint/folder.h"
#include "container/writer.h"
#include "harden/analysis.h"
#include "harden/cargo.h"
#include "harden/probe.h"
#include "harden/seed.h"
#include "harden/usage.h"

#define DEFAULT_BITS 8
#define LONE_MODEL_PATH "model.safetensors"

typedef struct {
    pfmt_harden_options options;
    pfmt_job job;
    pfmt_draft draft;
    pfmt_source source;
    pfmt_analysis analysis;
    pfmt_cargo cargo;
    pfmt_output output;
    pfmt_arena arena;
    pfmt_survey survey;
    pfmt_plan plan;
    pfmt_kcr kcr;
    pfmt_recipe *recipes;
} hardening;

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

static pfmt_status survey(hardening *self, const pfmt_quantization *quantization, pfmt_error *error)
{
    const size_t count = self->source.checkpoint.count;
    pfmt_quantization *wanted = pfmt_arena_allocate(&self->arena, count, sizeof *wanted);
    if (!wanted)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < count; index++)
        wanted[index] = *quantization;
    pfmt_analysis_adapt(&self->analysis, wanted);
    PFMT_TRY(pfmt_survey_run(&self->survey, &self->source, wanted, !self->options.no_kcr,
                             &self->job, error));
    for (size_t index = 0; index < self->survey.file_count; index++) {
        const pfmt_tree_entry *file = self->survey.files[index];
        PFMT_TRY(pfmt_draft_add_source(&self->draft, file->name, file->held->size,
                                       &self->survey.digests[index], error));
    }
    return PFMT_OK;
}

static pfmt_status start_kcr(hardening *self, const pfmt_key *key, pfmt_error *error)
{
    PFMT_TRY(pfmt_plan_make(&self->plan, &self->analysis.graph, self->survey.scalable, error));
    PFMT_TRY(pfmt_kcr_describe(self->draft.json, &self->plan, &self->survey, error));
    PFMT_TRY(pfmt_kcr_name_secret(self->draft.json, key, error));
    return pfmt_kcr_derive(&self->kcr, self->draft.json, key, error);
}

static pfmt_status list_tensor(hardening *self, size_t index, pfmt_error *error)
{
    const pfmt_checkpoint *checkpoint = &self->source.checkpoint;
    const pfmt_tensor *tensor = &checkpoint->tensors[index];
    const size_t owner = checkpoint->homes[index].owner;
    if (owner != index)
        return pfmt_draft_append(
            &self->draft, "tensors",
            json_pack("{s:s, s:I}", "name", tensor->name, "same_as", (json_int_t)owner), error);

    json_t *entry, *plan = json_array_get(self->plan.tensors, index);
    pfmt_recipe *recipe = &self->recipes[index];
    pfmt_map map;
    PFMT_TRY(pfmt_kcr_map(&map, &self->kcr, tensor, plan, error));
    PFMT_TRY(
        pfmt_recipe_make(recipe, checkpoint, index, &map, &self->survey, self->job.cpu, error));
    PFMT_TRY(pfmt_draft_add_tensor(&self->draft, &entry, tensor, &recipe->quantizer.quantization,
                                   error));
    PFMT_TRY(pfmt_cargo_describe_cut(&self->cargo, index, entry, error));
    return json_object_size(plan) ? pfmt_json_set(entry, "kcr", json_incref(plan), error) : PFMT_OK;
}

/* A buffer that the model does not compute with, such as a causal mask, is no weight. */
static pfmt_status count_moved(const hardening *self, pfmt_error *error)
{
    const pfmt_graph *graph = &self->analysis.graph;
    uint64_t weights = 0, moved = 0;
    for (size_t index = 0; index < graph->tensor_count; index++) {
        if (graph->tensor_values[index] != PFMT_NONE &&
            pfmt_dtype_is_weight(graph->tensors[index].dtype)) {
            weights += graph->tensors[index].count;
            moved += pfmt_map_moved(&self->recipes[index].map);
        }
    }
    weights = pfmt_max(weights, self->source.onnx.float_count);
    json_t *kcr = json_object_get(self->draft.json, "kcr");
    PFMT_TRY(pfmt_json_set(kcr, "weights", json_integer((json_int_t)weights), error));
    return pfmt_json_set(kcr, "moved", json_integer((json_int_t)moved), error);
}

static pfmt_status describe_model(hardening *self, pfmt_error *error)
{
    const pfmt_source *source = &self->source;
    const char *path = source->onnx.model  ? source->weights
                       : source->is_folder ? pfmt_folder_name_output(&self->arena, source->weights)
                                           : LONE_MODEL_PATH;
    if (self->analysis.architecture)
        PFMT_TRY(
            pfmt_draft_set_label(&self->draft, "architecture", self->analysis.architecture, error));
    PFMT_TRY(pfmt_usage_describe(self->draft.json, &self->analysis.graph, source,
                                 self->options.images, &self->job, error));
    PFMT_TRY(pfmt_cargo_load(&self->cargo, &self->draft, source, self->analysis.modules, &self->job,
                             error));
    return pfmt_json_set(self->draft.json, "model",
                         json_pack("{s:s, s:s, s:O*}", "format",
                                   source->onnx.model ? "onnx" : "safetensors", "path", path,
                                   "metadata", source->checkpoint.metadata),
                         error);
}

static pfmt_status describe_tensors(hardening *self, const pfmt_key *key, pfmt_error *error)
{
    const size_t count = self->source.checkpoint.count;
    if (!self->options.no_kcr)
        PFMT_TRY(start_kcr(self, key, error));
    self->recipes = pfmt_arena_allocate(&self->arena, count, sizeof *self->recipes);
    if (!self->recipes)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < count; index++)
        PFMT_TRY(list_tensor(self, index, error));
    if (self->options.no_kcr)
        return PFMT_OK;
    bool was_probed;
    PFMT_TRY(count_moved(self, error));
    PFMT_TRY(pfmt_probe(&was_probed, self->draft.json, &self->source.checkpoint, self->recipes,
                        &self->survey, &self->job, error));
    return pfmt_json_set(json_object_get(self->draft.json, "kcr"), "probed",
                         json_boolean(was_probed), error);
}

static pfmt_status store_item(void *context, const pfmt_item *item, pfmt_extent part,
                              uint8_t *bytes, pfmt_error *error)
{
    const hardening *self = context;
    return item->is_file ? pfmt_cargo_read(&self->cargo, item->index, part, bytes, error)
                         : pfmt_recipe_store(&self->recipes[item->index], part, bytes, error);
}

static pfmt_status convert(hardening *self, const char *destination, const pfmt_key *key,
                           const pfmt_quantization *quantization, pfmt_error *error)
{
    const pfmt_source *source = &self->source;
    if (source->checkpoint.count == 0 && !source->onnx.model)
        return pfmt_fail_hint(error, PFMT_ERR_UNKNOWN_FORMAT,
                              "protect it as it is with `pfmt pack`", "it holds no tensors");
    PFMT_TRY(pfmt_source_check_apart(source, destination, error));
    PFMT_TRY(pfmt_analysis_run(&self->analysis, source, &self->options, &self->job, error));
    PFMT_TRY(describe_model(self, error));
    PFMT_TRY(pfmt_output_create(&self->output, destination, PFMT_MODE_FILE, error));
    PFMT_TRY(survey(self, quantization, error));
    PFMT_TRY(describe_tensors(self, key, error));
    PFMT_TRY(pfmt_container_write(&self->output, &self->draft, key, store_item, self, &self->job,
                                  error));
    PFMT_TRY(pfmt_source_check_unchanged(source, error));
    return pfmt_output_commit(&self->output, PFMT_REPLACE, error);
}

static pfmt_status harden(hardening *self, const char *source, const char *destination,
                          const pfmt_key *key, pfmt_error *error)
{
    pfmt_quantization quantization;
    PFMT_TRY(choose_quantization(&quantization, &self->options, error));
    PFMT_TRY(pfmt_draft_start(&self->draft, source, self->options.write, error));
    PFMT_TRY(pfmt_draft_set_key(&self->draft, key, error));
    if (self->options.deployment)
        PFMT_TRY(pfmt_draft_set_label(&self->draft, "deployment", self->options.deployment, error));
    PFMT_TRY(pfmt_source_open(&self->source, source, self->options.weights, &self->job, error));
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
    pfmt_kcr_release(&self.kcr);
    pfmt_plan_release(&self.plan);
    pfmt_survey_release(&self.survey);
    pfmt_arena_release(&self.arena);
    pfmt_output_close(&self.output);
    pfmt_cargo_release(&self.cargo);
    pfmt_analysis_release(&self.analysis);
    pfmt_source_close(&self.source);
    pfmt_draft_release(&self.draft);
    return status;
}
