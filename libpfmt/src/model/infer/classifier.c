#include "model/infer/classifier.h"

#include "core/tensor/floats.h"
#include "model/infer/samples.h"

#include <math.h>

#define MAX_COUNT ((size_t)1 << 28)
#define MAX_COST 1e13

/* The defaults are ImageNet's preprocessing, which most classifiers use. */
#define DEFAULT_SIDE 224
#define DEFAULT_RESIZED_SIDE 256
static const float default_mean[] = {0.485F, 0.456F, 0.406F},
                   default_deviation[] = {0.229F, 0.224F, 0.225F};

static const pfmt_tensor *describe_tensor(void *context, size_t index)
{
    const pfmt_tensor_info *info = pfmt_reader_tensor(context, index);
    return info ? &info->tensor : NULL;
}

static pfmt_status load_tensor(void *context, size_t index, float *values, pfmt_error *error)
{
    pfmt_reader *reader = context;
    const pfmt_stored_tensor *stored = &reader->manifest.contents.tensors[index];
    const pfmt_tensor *tensor = &stored->info.tensor;
    if (tensor->dtype == PFMT_F32)
        return pfmt_reader_load(reader, stored, false, values, error);
    void *raw = pfmt_allocate_aligned(tensor->size);
    const pfmt_status status =
        raw ? pfmt_reader_load(reader, stored, false, raw, error) : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        pfmt_floats_convert(values, raw, tensor->dtype, tensor->count);
    free(raw);
    return status;
}

static pfmt_status check_shape(const pfmt_classifier *self, const size_t shape[3],
                               pfmt_error *error)
{
    const size_t *wanted = self->declared.shape + 1;
    for (size_t axis = 0; axis < 3; axis++)
        if (wanted[axis] && wanted[axis] != shape[axis])
            return pfmt_fail(error, PFMT_ERR_USAGE,
                             "an input is [%zu, %zu, %zu], but the model takes [%zu, %zu, %zu], "
                             "where 0 may be any",
                             shape[0], shape[1], shape[2], wanted[0], wanted[1], wanted[2]);
    return PFMT_OK;
}

static pfmt_status build(pfmt_classifier *self, const pfmt_array *input, pfmt_error *error)
{
    pfmt_reader *reader = self->reader;
    pfmt_program *program = &self->program;
    pfmt_guard_free(self->guard);
    self->guard = NULL;
    pfmt_program_release(program);
    pfmt_job_begin_stage(&reader->job, "loading", reader->manifest.model.payload_size);
    PFMT_TRY(pfmt_payload_report_losses(reader,
                                        pfmt_compile(program, &self->blueprint, input, NULL,
                                                     self->thread_pool, &reader->job, error),
                                        error));
    const pfmt_array *output = &program->outputs[0];
    if (output->rank < 2 || output->shape[0] != input->shape[0] || output->count == 0 ||
        output->count != output->shape[0] * output->shape[1])
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED,
                              "`pfmt unpack` gives the model for another runtime",
                              "its output is not one score for each class");
    if (self->ari.options.mode != PFMT_ARI_OFF)
        PFMT_TRY(pfmt_program_prepare_noise(program, error));
    if (self->wants_guard)
        PFMT_TRY(pfmt_program_guard(&self->guard, program, &reader->job.runtime, error));
    self->class_count = output->shape[1];
    return PFMT_OK;
}

/* If the model has a fixed batch size, only the first item of the batch is used. */
static pfmt_status build_for(pfmt_classifier *self, const size_t shape[3], pfmt_error *error)
{
    const pfmt_array input = {4,
                              {pfmt_max(1, self->declared.shape[0]), shape[0], shape[1], shape[2]}};
    if (self->class_count &&
        memcmp(input.shape, self->program.input.shape, sizeof input.shape) == 0)
        return PFMT_OK;
    PFMT_TRY(check_shape(self, shape, error));
    self->class_count = 0;
    return pfmt_error_locate(error, build(self, &input, error), self->reader->input.path);
}

static size_t count_colours(const pfmt_classifier *self)
{
    const size_t declared = self->declared.shape[self->has_colours_last ? 3 : 1];
    return declared ? declared : 3;
}

static pfmt_status build_for_pictures(pfmt_classifier *self, size_t height, size_t width,
                                      pfmt_error *error)
{
    const size_t colours = count_colours(self);
    return build_for(self,
                     self->has_colours_last ? (size_t[]){height, width, colours}
                                            : (size_t[]){colours, height, width},
                     error);
}

static pfmt_status open_classifier(pfmt_classifier *self, const pfmt_ari_options *options,
                                   pfmt_error *error)
{
    pfmt_reader *reader = self->reader;
    const json_t *manifest = reader->manifest.json, *graph = json_object_get(manifest, "graph");
    const char *caveat = json_string_value(json_object_get(graph, "caveat"));
    PFMT_TRY(pfmt_reader_check_trust(reader, error));
    PFMT_TRY(pfmt_ari_init(&self->ari, options, reader->manifest.model.calibration, error));
    if (!graph || caveat)
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED,
                              "harden an image classifier with its architecture, or use `pfmt "
                              "unpack` and another runtime",
                              "it cannot be run, because %.200s",
                              caveat ? caveat : "it has no graph of an image classifier");
    self->blueprint = (pfmt_compile_input){graph,     describe_tensor, load_tensor, reader,
                                           MAX_COUNT, MAX_COST,        true};
    PFMT_TRY(pfmt_compile_check(&self->declared, &self->blueprint, error));
    if (self->declared.rank != 4)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "its input is not a batch of images");
    PFMT_TRY(
        pfmt_preparation_parse(&self->preparation, json_object_get(manifest, "images"), error));
    PFMT_TRY(pfmt_thread_pool_start(&self->thread_pool, reader->job.runtime.threads, error));
    PFMT_TRY(pfmt_reader_check_redundancy(reader, error));

    const size_t *shape = self->declared.shape;
    pfmt_preparation *preparation = &self->preparation;
    self->has_colours_last = shape[1] != 1 && shape[1] != 3 && (shape[3] == 1 || shape[3] == 3);
    const size_t *sides = shape + (self->has_colours_last ? 1 : 2);
    if (sides[0] && sides[1]) {
        preparation->height = sides[0];
        preparation->width = sides[1];
    }
    return preparation->height
               ? build_for_pictures(self, preparation->height, preparation->width, error)
               : PFMT_OK;
}

pfmt_status pfmt_classifier_open(pfmt_classifier **out, pfmt_reader *reader,
                                 const pfmt_ari_options *options, pfmt_error *error)
{
    pfmt_classifier *self = *out = calloc(1, sizeof *self);
    if (!self)
        return pfmt_fail_memory(error);
    self->reader = reader;
    const pfmt_status status = open_classifier(self, options, error);
    if (status != PFMT_OK) {
        pfmt_classifier_free(self);
        *out = NULL;
    }
    return pfmt_error_locate(error, status, reader->input.path);
}

void pfmt_classifier_free(pfmt_classifier *classifier)
{
    if (!classifier)
        return;
    pfmt_ari_release(&classifier->ari);
    pfmt_guard_free(classifier->guard);
    pfmt_program_release(&classifier->program);
    pfmt_thread_pool_stop(classifier->thread_pool);
    free(classifier);
}

pfmt_status pfmt_classifier_guard(pfmt_classifier *classifier, pfmt_error *error)
{
    if (classifier->class_count && !classifier->guard)
        PFMT_TRY(pfmt_program_guard(&classifier->guard, &classifier->program,
                                    &classifier->reader->job.runtime, error));
    classifier->wants_guard = true;
    return PFMT_OK;
}

const pfmt_ari_options *pfmt_classifier_options(const pfmt_classifier *classifier)
{
    return &classifier->ari.options;
}

const char *pfmt_classifier_label(const pfmt_classifier *classifier, size_t index)
{
    return json_string_value(
        json_array_get(json_object_get(classifier->reader->manifest.json, "labels"), index));
}

/*
 * Fills in the preprocessing that the model does not specify with ImageNet's defaults. If the model
 * specifies no size, a small picture is not resized.
 */
static pfmt_status complete_preparation(pfmt_preparation *preparation, pfmt_classifier *self,
                                        const pfmt_picture *picture, pfmt_error *error)
{
    const size_t colours = count_colours(self);
    *preparation = self->preparation;
    if (colours != 3 && (colours != 1 || !preparation->has_statistics))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "give it floats in a .npy, or harden it with --mean and --std",
                              "the model does not say how to make its %zu channel%s from a picture",
                              colours, colours > 1 ? "s" : "");
    if (!preparation->has_statistics) {
        memcpy(preparation->mean, default_mean, sizeof default_mean);
        memcpy(preparation->deviation, default_deviation, sizeof default_deviation);
        if (!self->has_warned)
            pfmt_job_notice(
                &self->reader->job,
                "the model has no mean and deviation for its images, so ImageNet's are used; "
                "`pfmt harden --mean --std` stores others");
        self->has_warned = true;
    }
    if (preparation->height == 0) {
        const bool is_small =
            pfmt_max(picture->height, picture->width) <= DEFAULT_SIDE && !preparation->shorter_side;
        preparation->height = is_small ? picture->height : DEFAULT_SIDE;
        preparation->width = is_small ? picture->width : DEFAULT_SIDE;
    }
    if (!preparation->shorter_side && !preparation->resized_height &&
        (picture->height != preparation->height || picture->width != preparation->width))
        preparation->shorter_side =
            pfmt_max(preparation->height, preparation->width) * DEFAULT_RESIZED_SIDE / DEFAULT_SIDE;
    return PFMT_OK;
}

static pfmt_status feed(pfmt_classifier *self, const pfmt_sample *sample, pfmt_error *error)
{
    if (sample->values) {
        PFMT_TRY(build_for(self, sample->shape, error));
        memcpy(self->program.input.buffer->data, sample->values,
               sample->shape[0] * sample->shape[1] * sample->shape[2] * sizeof *sample->values);
        return PFMT_OK;
    }
    pfmt_preparation preparation;
    PFMT_TRY(complete_preparation(&preparation, self, &sample->picture, error));
    PFMT_TRY(build_for_pictures(self, preparation.height, preparation.width, error));
    return pfmt_prepare(self->program.input.buffer->data, count_colours(self),
                        self->has_colours_last, &sample->picture, &preparation, error);
}

pfmt_status pfmt_classifier_feed(pfmt_classifier *classifier, const pfmt_samples *samples,
                                 size_t index, pfmt_error *error)
{
    pfmt_sample sample;
    pfmt_status status = pfmt_samples_read(&sample, samples, index, error);
    if (status == PFMT_OK)
        status = feed(classifier, &sample, error);
    free(sample.picture.pixels);
    free(sample.values);
    return pfmt_error_locate(error, status, pfmt_samples_path(samples, index));
}

pfmt_status pfmt_classifier_pass(void *context, const float **logits, float sigma, uint64_t seed,
                                 pfmt_error *error)
{
    pfmt_classifier *self = context;
    pfmt_program_run(&self->program, sigma, seed);
    *logits = self->program.outputs[0].buffer->data;
    for (size_t index = 0; index < self->class_count; index++)
        if (!isfinite((*logits)[index]))
            return pfmt_fail(error, PFMT_ERR_MALFORMED,
                             "the model's scores for this input are not all finite");
    return pfmt_job_advance(&self->reader->job, 0, error);
}
