#include "publish/harden/usage.h"

#include "core/base/text.h"
#include "model/graph/stored.h"
#include "model/image/prepare.h"
#include "model/source/config.h"

#include <math.h>
#include <stdio.h>

#define MAX_LABELS_SIZE (16 * PFMT_MIB)

/* A larger graph would bloat the manifest, and is not an image classifier. */
#define MAX_STORED_VALUES 100000

/* ConvNeXt's image processor stretches, and no longer crops, from this size on. */
#define MIN_STRETCHED_SIDE 384

/* Sets a member, unless `value` is NULL because the config lacks that setting. */
static pfmt_status set_if_present(json_t *object, const char *name, json_t *value,
                                  pfmt_error *error)
{
    return value ? pfmt_json_set(object, name, value, error) : PFMT_OK;
}

static json_t *as_list(json_t *value)
{
    return json_is_number(value)  ? json_pack("[O]", value)
           : json_is_array(value) ? json_incref(value)
                                  : NULL;
}

static json_t *size_before_crop(const json_t *side, const json_t *crop_fraction)
{
    const double resized =
        json_number_value(side) /
        (json_number_value(crop_fraction) > 0 ? json_number_value(crop_fraction) : 0.875);
    return json_integer((json_int_t)fmax(0, fmin(resized, INT32_MAX)));
}

static pfmt_status read_timm(json_t *images, json_t *config, pfmt_error *error)
{
    json_t *size = json_object_get(config, "input_size"),
           *crop_fraction = json_object_get(config, "crop_pct");
    json_t *height = json_array_get(size, 1), *width = json_array_get(size, 2);
    const char *mode = json_string_value(json_object_get(config, "crop_mode"));
    if (height && width) {
        const bool stretches = (mode && strcmp(mode, "squash") == 0) || !json_equal(height, width);
        PFMT_TRY(pfmt_json_set(images, "size", json_pack("[OO]", height, width), error));
        PFMT_TRY(pfmt_json_set(images, "resize",
                               stretches
                                   ? json_pack("[oo]", size_before_crop(height, crop_fraction),
                                               size_before_crop(width, crop_fraction))
                                   : size_before_crop(height, crop_fraction),
                               error));
    }
    PFMT_TRY(set_if_present(images, "interpolation",
                            json_incref(json_object_get(config, "interpolation")), error));
    PFMT_TRY(set_if_present(images, "mean", as_list(json_object_get(config, "mean")), error));
    return set_if_present(images, "std", as_list(json_object_get(config, "std")), error);
}

/* transformers writes a size as one number, or as an object. */
static json_t *as_height_width(json_t *size)
{
    if (json_is_integer(size))
        return json_pack("[OO]", size, size);
    return json_pack("[OO]", json_object_get(size, "height"), json_object_get(size, "width"));
}

static pfmt_status read_sizes(json_t *images, json_t *config, pfmt_error *error)
{
    json_t *size = json_object_get(config, "size"),
           *crop_fraction = json_object_get(config, "crop_pct");
    json_t *shortest = json_object_get(size, "shortest_edge"), *side = shortest ? shortest : size;
    json_t *crop = json_is_false(json_object_get(config, "do_center_crop"))
                       ? NULL
                       : json_object_get(config, "crop_size");
    if (json_is_number(crop_fraction) && json_is_integer(side)) {
        PFMT_TRY(pfmt_json_set(images, "size", as_height_width(side), error));
        return pfmt_json_set(images, "resize",
                             json_integer_value(side) < MIN_STRETCHED_SIDE
                                 ? size_before_crop(side, crop_fraction)
                                 : as_height_width(side),
                             error);
    }
    PFMT_TRY(set_if_present(
        images, "size",
        as_height_width(json_is_object(crop) || json_is_integer(crop) ? crop : side), error));
    return set_if_present(images, "resize",
                          shortest ? json_incref(shortest) : as_height_width(size), error);
}

static pfmt_status read_transformers(json_t *images, json_t *config, pfmt_error *error)
{
    /* The index is Pillow's number for the resampling filter. */
    static const char *const filters[] = {"nearest", "lanczos", "bilinear",
                                          "bicubic", "box",     "hamming"};
    const json_t *filter = json_object_get(config, "resample");
    PFMT_TRY(read_sizes(images, config, error));
    if (json_is_integer(filter) && (size_t)json_integer_value(filter) < PFMT_COUNT_OF(filters))
        PFMT_TRY(pfmt_json_set(images, "interpolation",
                               json_string(filters[json_integer_value(filter)]), error));
    const bool normalizes = !json_is_false(json_object_get(config, "do_normalize"));
    PFMT_TRY(set_if_present(
        images, "mean",
        normalizes ? as_list(json_object_get(config, "image_mean")) : json_pack("[i]", 0), error));
    PFMT_TRY(set_if_present(
        images, "std",
        normalizes ? as_list(json_object_get(config, "image_std")) : json_pack("[i]", 1), error));

    const json_t *factor = json_object_get(config, "rescale_factor");
    if (json_is_false(json_object_get(config, "do_rescale")) ||
        json_is_true(json_object_get(config, "include_top")) ||
        (factor && fabs(json_number_value(factor) * 255 - 1) > 1e-6))
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "it scales pixels in an unusual way");
    return PFMT_OK;
}

/*
 * Converts an array of labels, or an object keyed by class number, to an array. Returns NULL if
 * there are no labels or any is missing.
 */
static json_t *as_labels(json_t *labels)
{
    json_t *list = json_array();
    const size_t count = json_array_size(labels) + json_object_size(labels);
    for (size_t index = 0; index < count; index++) {
        char number[24];
        snprintf(number, sizeof number, "%zu", index);
        json_t *label =
            json_is_array(labels) ? json_array_get(labels, index) : json_object_get(labels, number);
        if (!json_is_string(label) || json_array_append(list, label) != 0)
            break;
    }
    if (count > 0 && json_array_size(list) == count)
        return list;
    json_decref(list);
    return NULL;
}

/* Falls back to the top folder's config, because an ONNX export often lies in a subfolder. */
static pfmt_status read_config(json_t **out, const pfmt_source *source, const char *name,
                               pfmt_error *error)
{
    PFMT_TRY(pfmt_config_read(out, &source->model->tree, source->weights, name, error));
    return *out ? PFMT_OK : pfmt_config_read(out, &source->model->tree, "", name, error);
}

static pfmt_status read_configs(json_t *manifest, json_t *images, const pfmt_source *source,
                                pfmt_error *error)
{
    json_t *config = NULL, *processor = NULL;
    pfmt_preparation checked;
    pfmt_status status = read_config(&config, source, "config.json", error);
    json_t *labels = json_object_get(config, "id2label");
    if (status == PFMT_OK)
        status = set_if_present(manifest, "labels",
                                as_labels(labels ? labels : json_object_get(config, "label_names")),
                                error);
    if (status == PFMT_OK)
        status = read_config(&processor, source, "preprocessor_config.json", error);
    if (status == PFMT_OK)
        status = json_object_get(config, "pretrained_cfg")
                     ? read_timm(images, json_object_get(config, "pretrained_cfg"), error)
                     : read_transformers(images, processor, error);
    json_decref(processor);
    json_decref(config);
    return status == PFMT_OK ? pfmt_preparation_parse(&checked, images, error) : status;
}

static pfmt_status parse_labels(json_t *manifest, pfmt_bytes text, pfmt_error *error)
{
    json_t *parsed;
    if (!pfmt_bytes_start_with(text, "[") && !pfmt_bytes_start_with(text, "{")) {
        PFMT_TRY(pfmt_text_lines(&parsed, text, error));
        PFMT_TRY(pfmt_json_set(manifest, "labels", parsed, error));
        return json_array_size(parsed) ? PFMT_OK
                                       : pfmt_fail(error, PFMT_ERR_MALFORMED, "it has no labels");
    }
    PFMT_TRY(pfmt_json_parse(&parsed, text, error));
    json_t *labels = as_labels(parsed);
    json_decref(parsed);
    return labels ? pfmt_json_set(manifest, "labels", labels, error)
                  : pfmt_fail(error, PFMT_ERR_MALFORMED,
                              "it is not a list of names, or names by their numbers");
}

static pfmt_status read_labels(json_t *manifest, const char *path, pfmt_error *error)
{
    void *bytes;
    pfmt_bytes text;
    pfmt_status status = pfmt_text_read(&bytes, &text, path, MAX_LABELS_SIZE, error);
    if (status == PFMT_OK)
        status = parse_labels(manifest, text, error);
    free(bytes);
    return pfmt_error_locate(error, status, path);
}

static pfmt_status apply_overrides(json_t *images, const pfmt_image_options *options,
                                   pfmt_error *error)
{
    const json_int_t height = (json_int_t)options->height, width = (json_int_t)options->width;
    const double *mean = options->mean, *deviation = options->deviation;
    pfmt_preparation checked;
    if (height) {
        PFMT_TRY(pfmt_json_set(images, "size", json_pack("[II]", height, width), error));
        PFMT_TRY(pfmt_json_set(images, "resize", json_pack("[II]", height, width), error));
    }
    if (options->shorter_side)
        PFMT_TRY(pfmt_json_set(images, "resize", json_integer((json_int_t)options->shorter_side),
                               error));
    if (options->interpolation)
        PFMT_TRY(
            pfmt_json_set(images, "interpolation", json_string(options->interpolation), error));
    if (mean)
        PFMT_TRY(
            pfmt_json_set(images, "mean", json_pack("[fff]", mean[0], mean[1], mean[2]), error));
    if (deviation)
        PFMT_TRY(pfmt_json_set(
            images, "std", json_pack("[fff]", deviation[0], deviation[1], deviation[2]), error));
    if (pfmt_preparation_parse(&checked, images, error) == PFMT_OK)
        return PFMT_OK;
    if (error)
        error->status = PFMT_ERR_USAGE;
    return PFMT_ERR_USAGE;
}

static pfmt_status describe_images(json_t *manifest, const pfmt_source *source,
                                   const pfmt_image_options *options, pfmt_job *job,
                                   pfmt_error *error)
{
    json_t *images = json_object();
    pfmt_error problem;
    PFMT_TRY(pfmt_json_set(manifest, "images", images, error));
    const pfmt_status status =
        source->model->is_folder ? read_configs(manifest, images, source, &problem) : PFMT_OK;
    if (status == PFMT_ERR_MEMORY)
        return pfmt_fail_memory(error);
    if (status != PFMT_OK) {
        pfmt_job_notice(job, "the model's way to prepare images is not stored: %s",
                        problem.message);
        json_object_clear(images);
    }
    PFMT_TRY(apply_overrides(images, options, error));
    if (json_object_size(images) == 0)
        json_object_del(manifest, "images");
    return options->labels ? read_labels(manifest, options->labels, error) : PFMT_OK;
}

/* The scores are [batch, classes], and may have further axes of length 1. */
static void compare_label_count(const json_t *labels, const pfmt_graph *graph, const char *path,
                                pfmt_job *job)
{
    const pfmt_value *scores = &graph->values[graph->results[0]];
    const pfmt_size classes = scores->rank >= 2 && !scores->open
                                  ? pfmt_axis_size(&graph->axes, scores->axes[1])
                                  : PFMT_UNKNOWN_SIZE;
    if (pfmt_size_is_number(classes) && (size_t)classes.factor != json_array_size(labels))
        pfmt_job_notice(job, "%s has %zu label%s, but the model has %zu classes", path,
                        json_array_size(labels), json_array_size(labels) == 1 ? "" : "s",
                        (size_t)classes.factor);
}

pfmt_status pfmt_usage_describe(json_t *manifest, const pfmt_graph *graph,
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
    PFMT_TRY(pfmt_json_set(manifest, "graph", stored, error));
    PFMT_TRY(describe_images(manifest, source, &chosen, job, error));
    if (chosen.labels)
        compare_label_count(json_object_get(manifest, "labels"), graph, chosen.labels, job);
    return PFMT_OK;
}
