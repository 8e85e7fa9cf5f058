#include "harden/analysis.h"

#include "checkpoint/folder.h"
#include "graph/architecture.h"
#include "graph/import.h"
#include "graph/operators.h"

#include <stdio.h>

typedef struct {
    pfmt_analysis *analysis;
    const pfmt_source *source;
    const pfmt_harden_options *options;
    pfmt_job *job;
    json_t *config;
    size_t *owners;
} analyser;

static void suggest_next_step(const analyser *self, pfmt_error *error)
{
    const pfmt_checkpoint *checkpoint = &self->source->checkpoint;
    if (!error)
        return;
    if (pfmt_config_names_architecture(self->config)) {
        snprintf(error->hint, sizeof error->hint,
                 "%s--no-kcr hardens it without KCR, and KCR takes any export of it to ONNX",
                 self->options->architecture || self->options->heads
                     ? "leave out --arch and --heads; "
                     : "");
        return;
    }
    const char *fitting =
        pfmt_architecture_suggest(checkpoint->tensors, self->owners, checkpoint->count);
    const char *by_config =
        self->source->is_folder ? "" : "name its folder if that has a config.json; ";
    if (fitting)
        snprintf(error->hint, sizeof error->hint,
                 "%sthe names and shapes fit `--arch %s`; pass that if it is what the model "
                 "computes, or else --no-kcr",
                 by_config, fitting);
    else
        snprintf(error->hint, sizeof error->hint,
                 "the tensors fit no known architecture; --no-kcr hardens them without KCR");
}

static pfmt_status describe(analyser *self, pfmt_error *error)
{
    const pfmt_source *source = self->source;
    pfmt_architecture architecture;
    if (source->is_folder)
        PFMT_TRY(pfmt_folder_read_json(&self->config, &source->tree, source->weights, "config.json",
                                       error));
    PFMT_TRY(pfmt_architecture_choose(&architecture, self->options->architecture,
                                      self->options->heads, self->config, error));
    /* An embedder uses the last features, whatever class the config names. */
    architecture.settings.shows_features |= self->analysis->modules != NULL;
    PFMT_TRY(pfmt_architecture_build(&architecture, &self->analysis->graph, self->owners, error));
    if (architecture.attends && !architecture.settings.heads && !self->options->no_kcr)
        pfmt_job_notice(self->job,
                        "the channels within attention stay in place, because the number "
                        "of heads is not known; pass it with --heads");
    self->analysis->architecture = architecture.name;
    return PFMT_OK;
}

static pfmt_status describe_or_advise(analyser *self, pfmt_error *error)
{
    const pfmt_checkpoint *checkpoint = &self->source->checkpoint;
    self->owners = pfmt_allocate(checkpoint->count, sizeof *self->owners);
    if (!self->owners)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < checkpoint->count; index++)
        self->owners[index] = checkpoint->homes[index].owner;
    const pfmt_status status = describe(self, error);
    if (status == PFMT_ERR_USAGE)
        suggest_next_step(self, error);
    return status;
}

static pfmt_status import(const analyser *self, pfmt_error *error)
{
    const pfmt_source *source = self->source;
    pfmt_roll foreign;
    if (self->options->architecture || self->options->heads)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "leave out --arch and --heads",
                              "an ONNX model has its own graph");
    PFMT_TRY(pfmt_graph_import(&self->analysis->graph, &foreign, &source->onnx, &source->checkpoint,
                               error));
    if (!self->options->no_kcr)
        pfmt_roll_report(self->job, "KCR leaves channels in place around these operators",
                         &foreign);
    self->analysis->architecture = "onnx";
    return PFMT_OK;
}

pfmt_status pfmt_analysis_run(pfmt_analysis *analysis, const pfmt_source *source,
                              const pfmt_harden_options *options, pfmt_job *job, pfmt_error *error)
{
    *analysis = (pfmt_analysis){0};
    if (source->is_folder)
        PFMT_TRY(
            pfmt_folder_read_json(&analysis->modules, &source->tree, "", "modules.json", error));
    PFMT_TRY(pfmt_graph_init(&analysis->graph, source->checkpoint.tensors, source->checkpoint.count,
                             error));
    analyser self = {analysis, source, options, job};
    const pfmt_status status =
        source->onnx.model ? import(&self, error) : describe_or_advise(&self, error);
    free(self.owners);
    json_decref(self.config);

    /* Without KCR, a graph only improves the quantization, so any model will do. */
    if (status == PFMT_OK || status == PFMT_ERR_MEMORY || status == PFMT_ERR_IO ||
        !options->no_kcr || options->architecture)
        return status;
    pfmt_graph_release(&analysis->graph);
    *analysis = (pfmt_analysis){.modules = analysis->modules};
    return PFMT_OK;
}

void pfmt_analysis_release(pfmt_analysis *analysis)
{
    json_decref(analysis->modules);
    pfmt_graph_release(&analysis->graph);
    *analysis = (pfmt_analysis){0};
}

static void adapt_to_use(pfmt_quantization *quantization, const pfmt_tensor *tensor,
                         const pfmt_node *node, size_t input)
{
    const pfmt_view view = pfmt_tensor_view(tensor);
    const bool is_table = node->op->rule == pfmt_rule_gather && input == 0;
    const bool is_weight = node->op->scaling == PFMT_SCALE_LAYER && input == 1;
    if (node->op->rule == pfmt_rule_elementwise || node->op->rule == pfmt_rule_concat)
        quantization->bits = 0;
    else if (is_table || (is_weight && node->weight_output_axis == view.column_axis))
        quantization->per_column = !quantization->per_tensor && view.taps == 1;
}

void pfmt_analysis_adapt(const pfmt_analysis *analysis, pfmt_quantization *quantizations)
{
    const pfmt_graph *graph = &analysis->graph;
    for (size_t index = 0; index < graph->node_count; index++) {
        const pfmt_node *node = &graph->nodes[index];
        for (size_t input = 0; input < node->data_count; input++) {
            const size_t value = node->inputs[input];
            const size_t tensor = value == PFMT_NONE ? PFMT_NONE : graph->values[value].tensor;
            if (tensor != PFMT_NONE)
                adapt_to_use(&quantizations[tensor], &graph->tensors[tensor], node, input);
        }
    }
}
