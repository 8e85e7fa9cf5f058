#include "model/infer/classifier.h"

#include "core/tensor/floats.h"
#include "model/infer/labels.h"
#include "model/infer/samples.h"

#include <math.h>

#define MAX_COUNT ((size_t)1 << 28)
#define MAX_COST 1e13

/* No usual classifier takes larger pictures than this as they are. */
#define MAX_UNPREPARED_SIDE 224

#define GIVE_OPTIONS(options) \
    "give " options           \
    " as in its training, here or to `pfmt harden`; or give it prepared floats in a .npy"

static const pfmt_tensor *describe_tensor(void *context, size_t index)
{
    const pfmt_tensor_info *info = pfmt_reader_tensor(context, index);
    return info ? &info->tensor : NULL;
}

static pfmt_status load_tensor(void *context, size_t index, float *values, pfmt_error *error)
{
    pfmt_reader *reader = context;
    const pfmt_stored_tensor *stored = &pfmt_reader_contents(reader)->tensors[index];
    const pfmt_tensor *tensor = &stored->info.tensor;
    if (tensor->dtype == PFMT_F32)
        return pfmt_payload_read_tensor(pfmt_trusted(reader), stored, false, values, error);
    void *raw = pfmt_allocate_aligned(tensor->size);
    const pfmt_status status =
        raw ? pfmt_payload_read_tensor(pfmt_trusted(reader), stored, false, raw, error)
            : pfmt_fail_memory(error);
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

/* With a label too many or too few, there is no telling which names are on their classes. */
static void drop_shifted_labels(pfmt_classifier *self)
{
    if (!self->labels || json_array_size(self->labels) == self->class_count)
        return;
    pfmt_job_notice(pfmt_reader_job(self->reader),
                    "the labels are not used, because there are %zu for %zu classes; --labels "
                    "gives others",
                    json_array_size(self->labels), self->class_count);
    json_decref(self->labels);
    self->labels = NULL;
}

static pfmt_status build(pfmt_classifier *self, const pfmt_array *input, pfmt_error *error)
{
    pfmt_reader *reader = self->reader;
    pfmt_program *program = &self->program;
    pfmt_guard_free(self->guard);
    self->guard = NULL;
    pfmt_program_release(program);
    pfmt_job_begin_stage(pfmt_reader_job(reader), "loading",
                         pfmt_reader_model(reader)->payload_size);
    PFMT_TRY(
        pfmt_payload_report_losses(pfmt_trusted(reader),
                                   pfmt_compile(program, &self->blueprint, input, NULL,
                                                self->thread_pool, pfmt_reader_job(reader), error),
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
        PFMT_TRY(
            pfmt_program_guard(&self->guard, program, &pfmt_reader_job(reader)->runtime, error));
    self->class_count = output->shape[1];
    drop_shifted_labels(self);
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
    return pfmt_error_locate(error, build(self, &input, error), pfmt_reader_path(self->reader));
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

/* Returns the height and the width that the graph takes, with 0 for a free length. */
static const size_t *declared_sides(const pfmt_classifier *self)
{
    return self->declared.shape + (self->has_colours_last ? 1 : 2);
}

static pfmt_status open_classifier(pfmt_classifier *self, const pfmt_ari_options *options,
                                   pfmt_error *error)
{
    pfmt_reader *reader = self->reader;
    const pfmt_manifest *manifest = pfmt_reader_manifest(reader);
    const json_t *graph = manifest->graph;
    const char *caveat = pfmt_json_text(graph, "caveat");
    PFMT_TRY(pfmt_reader_check_trust(reader, error));
    PFMT_TRY(pfmt_ari_init(&self->ari, options, pfmt_reader_model(reader)->calibration, error));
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
    self->images = json_incref(manifest->images);
    self->labels = json_incref(manifest->labels);
    PFMT_TRY(pfmt_preparation_parse(&self->preparation, self->images, error));
    PFMT_TRY(pfmt_thread_pool_start(&self->thread_pool, pfmt_reader_job(reader)->runtime.threads,
                                    error));
    PFMT_TRY(pfmt_payload_check_redundancy(pfmt_trusted(reader), error));

    const size_t *shape = self->declared.shape;
    const pfmt_preparation *preparation = &self->preparation;
    self->has_colours_last = shape[1] != 1 && shape[1] != 3 && (shape[3] == 1 || shape[3] == 3);
    const size_t *sides = declared_sides(self);
    if (sides[0] && sides[1])
        return build_for_pictures(self, sides[0], sides[1], error);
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
    return pfmt_error_locate(error, status, pfmt_reader_path(reader));
}

void pfmt_classifier_free(pfmt_classifier *classifier)
{
    if (!classifier)
        return;
    pfmt_ari_release(&classifier->ari);
    pfmt_guard_free(classifier->guard);
    pfmt_program_release(&classifier->program);
    pfmt_thread_pool_stop(classifier->thread_pool);
    json_decref(classifier->images);
    json_decref(classifier->labels);
    free(classifier);
}

static pfmt_status set_images(pfmt_classifier *self, json_t *images,
                              const pfmt_image_options *options, pfmt_error *error)
{
    json_t *labels;
    PFMT_TRY(pfmt_preparation_override(images, options, error));
    if (options->labels) {
        PFMT_TRY(pfmt_labels_read(&labels, options->labels, self->class_count, error));
        json_decref(self->labels);
        self->labels = labels;
    }
    json_decref(self->images);
    self->images = json_incref(images);
    return pfmt_preparation_parse(&self->preparation, images, error);
}

pfmt_status pfmt_classifier_set_images(pfmt_classifier *classifier,
                                       const pfmt_image_options *options, pfmt_error *error)
{
    pfmt_image_options chosen;
    if (!options)
        return PFMT_OK;
    PFMT_TRY(pfmt_options_copy(&chosen, sizeof chosen, options, error));
    json_t *images = json_object();
    const pfmt_status status =
        images && (!classifier->images || json_object_update(images, classifier->images) == 0)
            ? set_images(classifier, images, &chosen, error)
            : pfmt_fail_memory(error);
    json_decref(images);
    return status;
}

pfmt_status pfmt_classifier_guard(pfmt_classifier *classifier, pfmt_error *error)
{
    if (classifier->class_count && !classifier->guard)
        PFMT_TRY(pfmt_program_guard(&classifier->guard, &classifier->program,
                                    &pfmt_reader_job(classifier->reader)->runtime, error));
    classifier->wants_guard = true;
    return PFMT_OK;
}

const pfmt_ari_options *pfmt_classifier_options(const pfmt_classifier *classifier)
{
    return &classifier->ari.options;
}

const char *pfmt_classifier_label(const pfmt_classifier *classifier, size_t index)
{
    return json_string_value(json_array_get(classifier->labels, index));
}

static bool is_grey(const float statistic[3])
{
    return statistic[0] == statistic[1] && statistic[1] == statistic[2];
}

static pfmt_status check_statistics(const pfmt_classifier *self, pfmt_error *error)
{
    const pfmt_preparation *preparation = &self->preparation;
    const size_t colours = count_colours(self);
    if (colours != 1 && colours != 3)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "give it floats in a .npy",
                              "the model does not say how to make its %zu channels from a picture",
                              colours);
    if (!preparation->has_statistics)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, GIVE_OPTIONS("--mean and --std"),
                              "the model does not say how to normalize a picture");
    if (colours == 1 && !(is_grey(preparation->mean) && is_grey(preparation->deviation)))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, GIVE_OPTIONS("one --mean and one --std"),
                              "the model has one channel, but its normalization is for three");
    return PFMT_OK;
}

/* A picture is resized or cropped only as the model or the caller says. */
static pfmt_status complete_preparation(pfmt_preparation *preparation, const pfmt_classifier *self,
                                        const pfmt_picture *picture, pfmt_error *error)
{
    const size_t *sides = declared_sides(self);
    PFMT_TRY(check_statistics(self, error));
    *preparation = self->preparation;
    const bool resizes = preparation->shorter_side || preparation->resized_height;
    if (preparation->height == 0 && sides[0] && sides[1]) {
        preparation->height = sides[0];
        preparation->width = sides[1];
    } else if (preparation->height == 0 && !resizes &&
               pfmt_max(picture->height, picture->width) <= MAX_UNPREPARED_SIDE) {
        preparation->height = picture->height;
        preparation->width = picture->width;
    }
    if (sides[0] && sides[1] && (preparation->height != sides[0] || preparation->width != sides[1]))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, GIVE_OPTIONS("--size"),
                              "the model takes pictures of %zu by %zu, but its settings make them "
                              "%zu by %zu",
                              sides[1], sides[0], preparation->width, preparation->height);
    const bool fits =
        picture->height == preparation->height && picture->width == preparation->width;
    if (preparation->height == 0 || (!resizes && !fits))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              GIVE_OPTIONS("--size, with --resize if the centre is cut out,"),
                              "the model does not say how to resize a picture of %zu by %zu",
                              picture->width, picture->height);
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
    return pfmt_job_advance(pfmt_reader_job(self->reader), 0, error);
}
