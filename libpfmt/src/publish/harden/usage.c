#include "publish/harden/usage.h"

#include "model/graph/stored.h"
#include "model/image/configs.h"
#include "model/image/prepare.h"
#include "model/infer/labels.h"
#include "model/source/config.h"

/* A larger graph would bloat the manifest, and is not an image classifier. */
#define MAX_STORED_VALUES 100000

typedef struct {
    pfmt_manifest *manifest;
    const pfmt_image_options *options;
    size_t class_count; /* 0 if the graph does not tell it */
    json_t *config, *processor;
    pfmt_job *job;
} usage;

/* Falls back to the top folder's config, because an ONNX export often lies in a subfolder. */
static pfmt_status read_config(json_t **out, const pfmt_source *source, const char *name,
                               pfmt_error *error)
{
    PFMT_TRY(pfmt_config_read(out, &source->model->tree, source->weights, name, error));
    return *out ? PFMT_OK : pfmt_config_read(out, &source->model->tree, "", name, error);
}

/* transformers prefers the settings within a whole processor's config. */
static pfmt_status read_configs(usage *self, const pfmt_source *source, pfmt_error *error)
{
    json_t *whole;
    PFMT_TRY(read_config(&self->config, source, "config.json", error));
    PFMT_TRY(read_config(&whole, source, "processor_config.json", error));
    self->processor = json_incref(json_object_get(whole, "image_processor"));
    json_decref(whole);
    return self->processor
               ? PFMT_OK
               : read_config(&self->processor, source, "preprocessor_config.json", error);
}

/* The model serves other runtimes without these settings, and `infer` asks for what it lacks. */
static pfmt_status go_on_without(usage *self, const char *what, const pfmt_error *problem,
                                 pfmt_error *error)
{
    if (problem->status == PFMT_ERR_MEMORY)
        return pfmt_fail_memory(error);
    pfmt_job_notice(self->job, "%s not stored: %s", what, problem->message);
    return PFMT_OK;
}

static pfmt_status describe_images(usage *self, pfmt_error *error)
{
    const pfmt_image_options *options = self->options;
    json_t *images = self->manifest->images = json_object();
    pfmt_error problem;
    if (!images)
        return pfmt_fail_memory(error);
    const pfmt_status status =
        pfmt_images_from_configs(images, self->config, self->processor, &problem);
    if (status == PFMT_ERR_MALFORMED && !(options->height && options->mean && options->deviation))
        return pfmt_fail_hint(error, status,
                              "correct the config, or give --size, --mean and --std in its place",
                              "in its settings for images, %s", problem.message);
    if (status != PFMT_OK) {
        json_object_clear(images);
        PFMT_TRY(go_on_without(self, "the model's way to prepare images is", &problem, error));
    }
    PFMT_TRY(pfmt_preparation_override(images, options, error));
    if (json_object_size(images) == 0) {
        json_decref(images);
        self->manifest->images = NULL;
    }
    return PFMT_OK;
}

static pfmt_status describe_labels(usage *self, pfmt_error *error)
{
    json_t *labels, *names = json_object_get(self->config, "id2label");
    pfmt_error problem;
    names = names ? names : json_object_get(self->config, "label_names");
    if (self->options->labels)
        PFMT_TRY(pfmt_labels_read(&labels, self->options->labels, self->class_count, error));
    else if (!names || json_is_null(names))
        return PFMT_OK;
    else if (pfmt_labels_from_json(&labels, names, self->class_count, &problem) != PFMT_OK)
        return go_on_without(self, "the labels of config.json are", &problem, error);
    self->manifest->labels = labels;
    return labels ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status describe_settings(usage *self, const pfmt_source *source, pfmt_error *error)
{
    pfmt_error problem;
    if (source->model->is_folder && read_configs(self, source, &problem) != PFMT_OK)
        PFMT_TRY(go_on_without(self, "the model's way to prepare images is", &problem, error));
    PFMT_TRY(describe_images(self, error));
    return describe_labels(self, error);
}

/* The scores are [batch, classes], and may have further axes of length 1. */
static size_t count_classes(const pfmt_graph *graph)
{
    const pfmt_value *scores = &graph->values[graph->results[0]];
    const pfmt_size classes = scores->rank >= 2 && !scores->open
                                  ? pfmt_axis_size(&graph->axes, scores->axes[1])
                                  : PFMT_UNKNOWN_SIZE;
    return pfmt_size_is_number(classes) ? (size_t)classes.factor : 0;
}

pfmt_status pfmt_usage_describe(pfmt_manifest *manifest, const pfmt_graph *graph,
                                const pfmt_source *source, const pfmt_image_options *options,
                                pfmt_job *job, pfmt_error *error)
{
    pfmt_image_options chosen;
    json_t *stored;
    PFMT_TRY(pfmt_options_copy(&chosen, sizeof chosen, options, error));
    const pfmt_value *input = pfmt_graph_sole_input(graph);
    if (!input || input->rank != 4 || graph->result_count == 0 ||
        graph->value_count > MAX_STORED_VALUES) {
        if (!options)
            return PFMT_OK;
        return pfmt_fail_hint(
            error, PFMT_ERR_USAGE, "name its architecture, or leave those options out",
            "options for images are given, but this is not known to classify images");
    }
    if (graph->caveat)
        stored = json_pack("{s:s}", "caveat", graph->caveat);
    else
        PFMT_TRY(pfmt_graph_store(&stored, graph, 1, error));
    manifest->graph = stored;
    if (!stored)
        return pfmt_fail_memory(error);
    usage self = {manifest, &chosen, count_classes(graph), .job = job};
    const pfmt_status status = describe_settings(&self, source, error);
    json_decref(self.processor);
    json_decref(self.config);
    return status;
}
