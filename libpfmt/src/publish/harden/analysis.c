#include "publish/harden/analysis.h"

#include "model/arch/architecture.h"
#include "model/formats/base/packed_tensors.h"
#include "model/graph/exact_inputs.h"
#include "model/graph/import.h"
#include "model/graph/operators.h"
#include "model/graph/traced.h"
#include "model/source/config.h"

#include <stdio.h>
#include <string.h>

typedef struct {
    pfmt_analysis *analysis;
    const pfmt_source *source;
    const pfmt_harden_options *options;
    pfmt_leniency leniency;
    pfmt_job *job;
    json_t *config;
    size_t *owners;
} analyser;

static void suggest_next_step(const analyser *self, pfmt_error *error)
{
    const pfmt_checkpoint *checkpoint = &self->source->checkpoint;
    if (pfmt_config_names_architecture(self->config)) {
        snprintf(error->hint, sizeof error->hint,
                 "%s--no-kcr hardens it without KCR, and KCR takes any model through Python's "
                 "pfmt.harden(module, example_inputs=...) or as ONNX",
                 self->options->architecture || self->options->heads
                     ? "leave out --arch and --heads; "
                     : "");
        return;
    }
    const char *lookalikes, *fitting = pfmt_architecture_suggest(&lookalikes, checkpoint->tensors,
                                                                 self->owners, checkpoint->count);
    const char *by_config =
        self->source->model->is_folder ? "" : "name its folder if that has a config.json; ";
    if (fitting)
        snprintf(
            error->hint, sizeof error->hint,
            "%sthe names and shapes fit `--arch %s`, but also %s; pass it only if that is what "
            "the model computes, or else --no-kcr",
            by_config, fitting, lookalikes);
    else
        snprintf(error->hint, sizeof error->hint,
                 "the tensors fit no known architecture; --no-kcr hardens them without KCR");
}

static pfmt_status read_config(analyser *self, pfmt_error *error)
{
    const pfmt_model *model = self->source->model;
    const char *weights = self->source->weights;
    if (!model->is_folder)
        return PFMT_OK;
    PFMT_TRY(pfmt_config_read(&self->config, &model->tree, weights, "config.json", error));
    self->analysis->is_quantized =
        json_is_object(json_object_get(self->config, "quantization_config")) ||
        json_is_object(json_object_get(self->config, "quantization"));
    if (self->leniency.ignores_other_configs)
        return PFMT_OK;
    const pfmt_status status =
        pfmt_config_require_one_meaning(self->config, &model->tree, weights, error);
    /* Leaving this network in place would give the others a layout that tracing does not try. */
    self->leniency.graph_is_optional &= status == PFMT_OK;
    return status;
}

static pfmt_status build_graph(analyser *self, pfmt_error *error)
{
    const pfmt_source *source = self->source;
    pfmt_architecture architecture;
    pfmt_name_list unmoved_parts = {0};
    const char *class = pfmt_json_text(self->config, "_class_name");
    if (class && !self->options->architecture && !pfmt_config_names_architecture(self->config))
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "config.json: the class \"%.200s\" is not known to KCR", class);
    PFMT_TRY(pfmt_architecture_choose(&architecture, self->options->architecture,
                                      self->options->heads, self->config, error));
    if (self->options->move_hidden)
        PFMT_TRY(pfmt_architecture_move_hidden(&architecture, error));
    /* An embedder or a pipeline uses the hidden state, whatever class the config names. */
    architecture.settings.outputs_features |= source->model->reads_features;
    architecture.settings.unmoved_parts = &unmoved_parts;
    PFMT_TRY(pfmt_architecture_build(&architecture, &self->analysis->graph, self->owners, error));
    if (!self->options->no_kcr)
        pfmt_name_list_report(self->job,
                              "KCR leaves in place the part that config.json describes as",
                              &unmoved_parts);
    if (self->analysis->graph.lacks_heads && self->options->move_hidden)
        pfmt_job_notice(self->job,
                        "the channels within attention stay in place, because the number "
                        "of heads is not known; pass it with --heads");
    self->analysis->architecture = architecture.name;
    return PFMT_OK;
}

static pfmt_status read_traced(const analyser *self, pfmt_error *error)
{
    pfmt_graph *graph = &self->analysis->graph;
    pfmt_name_list unreached;
    if (self->options->architecture || self->options->heads)
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "a model that has a graph takes no architecture or heads");
    PFMT_TRY(pfmt_graph_read_traced(graph, &unreached, self->options->graph, self->owners, error));
    if (!self->options->no_kcr)
        pfmt_name_list_report(self->job,
                              "KCR leaves channels in place that may meet these tensors, which the "
                              "example inputs do not reach",
                              &unreached);
    self->analysis->architecture = "traced";
    return PFMT_OK;
}

static pfmt_status build_graph_or_hint(analyser *self, pfmt_error *error)
{
    const pfmt_checkpoint *checkpoint = &self->source->checkpoint;
    self->owners = pfmt_allocate(checkpoint->count, sizeof *self->owners);
    if (!self->owners)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < checkpoint->count; index++)
        self->owners[index] = checkpoint->locations[index].owner;
    if (self->options->graph)
        return read_traced(self, error);
    PFMT_TRY(read_config(self, error));
    const pfmt_status status = build_graph(self, error);
    if (status == PFMT_ERR_USAGE)
        suggest_next_step(self, error);
    return status;
}

static pfmt_status import_onnx(const analyser *self, pfmt_error *error)
{
    const pfmt_source *source = self->source;
    pfmt_name_list unknown_operators;
    if (self->options->architecture || self->options->heads || self->options->graph)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "leave out --arch and --heads",
                              "an ONNX model has its own graph");
    PFMT_TRY(pfmt_graph_import(&self->analysis->graph, &unknown_operators, &source->onnx,
                               &source->checkpoint, error));
    if (!self->options->no_kcr)
        pfmt_name_list_report(self->job, "KCR leaves channels in place around these operators",
                              &unknown_operators);
    self->analysis->architecture = "onnx";
    return PFMT_OK;
}

pfmt_status pfmt_analysis_run(pfmt_analysis *analysis, const pfmt_source *source,
                              const pfmt_harden_options *options, pfmt_leniency leniency,
                              pfmt_job *job, pfmt_error *error)
{
    pfmt_error problem;
    *analysis = (pfmt_analysis){0};
    PFMT_TRY(pfmt_graph_init(&analysis->graph, source->checkpoint.tensors, source->checkpoint.count,
                             error));
    analyser self = {analysis, source, options, leniency, job};
    const pfmt_status status =
        source->onnx.model ? import_onnx(&self, &problem) : build_graph_or_hint(&self, &problem);
    free(self.owners);
    json_decref(self.config);

    /* Without KCR, a graph only improves the quantization, so a model without one is accepted. */
    const bool is_tolerated = (status == PFMT_ERR_USAGE || pfmt_is_input_error(status)) &&
                              (options->no_kcr || self.leniency.graph_is_optional) &&
                              !options->architecture;
    if (!is_tolerated)
        return pfmt_error_pass_on(error, status, &problem);
    if (!options->no_kcr)
        pfmt_job_notice(job, "KCR leaves %s in place: %s", source->weights, problem.message);
    pfmt_graph_release(&analysis->graph);
    *analysis = (pfmt_analysis){.is_quantized = analysis->is_quantized};
    return PFMT_OK;
}

void pfmt_analysis_release(pfmt_analysis *analysis)
{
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

/* DeepSeek-V3's routers have 1.8 million weights. */
#define MAX_DECISIVE_COUNT (4U << 20)

/* In an already quantized model, such a tensor holds the scales or zero points of another. */
static bool is_quantization_table(const char *name)
{
    const char *last = strrchr(name, '.') ? strrchr(name, '.') : name;
    return strstr(last, "scale") || strstr(last, "zero") || strstr(last, "absmax") ||
           strstr(last, "biases");
}

/* Whether the name's last parts are one of these. */
static bool has_ending(const char *name, const char *const *endings)
{
    const size_t length = strlen(name);
    for (; *endings; endings++) {
        const size_t start = length - pfmt_min(length, strlen(*endings));
        if (strcmp(name + start, *endings) == 0 && (start == 0 || name[start - 1] == '.'))
            return true;
    }
    return false;
}

/*
 * Whether it is small and decides much: a router, a bias of attention, or learnt queries or
 * positions.
 */
static bool is_decisive(const pfmt_tensor *tensor, bool model_has_experts)
{
    static const char *const routers[] = {"gate.weight",
                                          "gate.wg.weight",
                                          "router.weight",
                                          "router.layer.weight",
                                          "router.proj.weight",
                                          "router.classifier.weight",
                                          NULL};
    static const char *const tables[] = {"relative_attention_bias.weight",
                                         "relative_position_bias_table",
                                         "query_position_embeddings.weight",
                                         "position_embeddings",
                                         "register_tokens",
                                         NULL};
    return tensor->count <= MAX_DECISIVE_COUNT &&
           (has_ending(tensor->name, tables) ||
            (model_has_experts && has_ending(tensor->name, routers)));
}

static pfmt_status keep_tables_exact(const pfmt_analysis *analysis, const pfmt_source *source,
                                     pfmt_quantization *quantizations, pfmt_error *error)
{
    pfmt_name_map exact = {0};
    bool has_experts = false;
    for (size_t index = 0; index < source->checkpoint.count; index++)
        has_experts |= strstr(source->checkpoint.tensors[index].name, "expert") != NULL;
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < source->checkpoint.count; index++)
        status = pfmt_packed_note(&exact, source->checkpoint.tensors[index].name, error);
    bool is_quantized = analysis->is_quantized;
    for (size_t index = 0; index < source->checkpoint.count; index++)
        is_quantized |= pfmt_name_map_has(&exact, source->checkpoint.tensors[index].name);
    if (status == PFMT_OK && source->onnx.model)
        status = pfmt_onnx_find_exact(&exact, &source->onnx, error);
    for (size_t index = 0; index < source->checkpoint.count; index++) {
        const char *name = source->checkpoint.tensors[index].name;
        if (pfmt_name_map_has(&exact, name) ||
            is_decisive(&source->checkpoint.tensors[index], has_experts) ||
            (is_quantized && is_quantization_table(name)))
            quantizations[index].bits = 0;
    }
    pfmt_name_map_release(&exact);
    return status;
}

pfmt_status pfmt_analysis_adapt(const pfmt_analysis *analysis, const pfmt_source *source,
                                pfmt_quantization *quantizations, pfmt_error *error)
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
    return keep_tables_exact(analysis, source, quantizations, error);
}
