#include "model/infer/samples.h"

#include "core/base/name_list.h"
#include "core/base/placeholder.h"
#include "core/tensor/floats.h"
#include "model/formats/file_names.h"
#include "model/formats/table.h"
#include "model/source/tree.h"

#include <math.h>
#include <stdio.h>

#define MAX_FILE_SIZE PFMT_GIB

struct pfmt_samples {
    pfmt_tree tree;
    const pfmt_tree_entry **pictures; /* NULL if the samples come from an array */
    size_t picture_count;
    pfmt_name_list unread_pictures; /* files that are named like pictures, but were skipped */
    pfmt_checkpoint arrays;
    size_t images, labels; /* indices into `arrays` */
    size_t shape[3];       /* the shape of one image */
    size_t first, count;
    char *path;
    char *name;
};

static pfmt_status is_picture(bool *result, const pfmt_tree_entry *file, pfmt_error *error)
{
    uint8_t start[8];
    const pfmt_bytes head = {start, pfmt_min(sizeof start, (uint64_t)file->state.st_size)};
    PFMT_TRY(pfmt_tree_read_part(file, (pfmt_extent){0, head.size}, start, error));
    *result = pfmt_is_png(head) || pfmt_is_jpeg(head);
    return PFMT_OK;
}

static bool is_named_like_picture(const char *name)
{
    return PFMT_NAME_IS(name, "*.png", "*.jpg", "*.jpeg", "*.webp", "*.bmp", "*.gif", "*.tif",
                        "*.tiff", "*.ppm", "*.pgm", "*.heic", "*.avif", "*.jxl");
}

static pfmt_status find_pictures(pfmt_samples *self, pfmt_job *job, pfmt_error *error)
{
    pfmt_name_list others = {0};
    for (size_t index = 0; index < self->tree.file_count; index++) {
        bool is_wanted;
        PFMT_TRY(is_picture(&is_wanted, &self->tree.files[index], error));
        if (!is_wanted && is_named_like_picture(self->tree.files[index].name))
            pfmt_name_list_add(&self->unread_pictures, pfmt_bytes_of(self->tree.files[index].name));
        if (!is_wanted)
            pfmt_name_list_add(&others, pfmt_bytes_of(self->tree.files[index].name));
        else if (pfmt_array_append(&self->pictures, &self->picture_count,
                                   sizeof(pfmt_tree_entry *)))
            self->pictures[self->count++] = &self->tree.files[index];
        else
            return pfmt_fail_memory(error);
    }
    if (!self->tree.single_file_folder)
        pfmt_name_list_report(job, "skipped, because it is neither PNG nor JPEG", &others);
    return PFMT_OK;
}

static size_t find_array(const pfmt_checkpoint *arrays, const char *name)
{
    for (size_t index = 0; index < arrays->count; index++)
        if (strcmp(arrays->tensors[index].name, name) == 0)
            return index;
    return SIZE_MAX;
}

static bool is_channel_count(uint64_t length)
{
    return length == 1 || length == 3 || length == 4;
}

static pfmt_status read_image_shape(pfmt_samples *self, pfmt_error *error)
{
    const pfmt_tensor *tensor = &self->arrays.tensors[self->images];
    const bool has_bytes = tensor->dtype == PFMT_U8;
    const bool lacks_channel_axis =
        has_bytes &&
        (tensor->rank == 2 || (tensor->rank == 3 && !is_channel_count(tensor->shape[2])));
    const unsigned rank = tensor->rank + lacks_channel_axis;
    self->count = rank == 4 ? tensor->shape[0] : 1;
    self->shape[2] = 1;
    if (rank == 3 || rank == 4)
        memcpy(self->shape, tensor->shape + rank - 3,
               (3U - lacks_channel_axis) * sizeof *self->shape);
    if (self->shape[0] * self->shape[1] * self->shape[2] == 0 ||
        (has_bytes ? !is_channel_count(self->shape[2]) : !pfmt_dtype_is_weight(tensor->dtype)))
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "the images must be uint8 as [N, H, W, C], or floats as [N, C, H, W]");
    if (self->shape[0] * self->shape[1] * self->shape[2] > PFMT_MAX_PIXELS)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "an image has more than 268 million values");
    return PFMT_OK;
}

static pfmt_status open_arrays(pfmt_samples *self, pfmt_job *job, pfmt_error *error)
{
    pfmt_checkpoint *arrays = &self->arrays;
    const pfmt_format *format;
    PFMT_TRY(pfmt_tree_hold(&arrays->input, &self->tree, self->tree.files[0].name, error));
    PFMT_TRY(pfmt_format_find(&format, arrays->input, job, error));
    if (format != &pfmt_format_npy && format != &pfmt_format_npz) {
        PFMT_TRY(pfmt_refuse_placeholder(arrays->input, error));
        return pfmt_fail_hint(error, PFMT_ERR_UNKNOWN_FORMAT, "convert it to one of those",
                              "this is neither PNG, JPEG, .npy nor .npz");
    }
    arrays->spill.source_size = arrays->input->size;
    PFMT_TRY(format->list_tensors(arrays, job, error));
    self->images = arrays->count == 1 ? 0 : find_array(arrays, "images");
    self->labels = find_array(arrays, "labels");
    if (self->images == SIZE_MAX)
        return pfmt_fail(error, PFMT_ERR_USAGE, "it has no array \"images\"");
    return read_image_shape(self, error);
}

static pfmt_status open_samples(pfmt_samples *self, const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_job job;
    PFMT_TRY(pfmt_job_init(&job, runtime, error));
    PFMT_TRY(pfmt_tree_read(&self->tree, self->path, (pfmt_tree_filter){PFMT_TREE_VISIBLE}, &job,
                            error));
    PFMT_TRY(find_pictures(self, &job, error));
    if (self->tree.single_file_folder && !self->pictures)
        PFMT_TRY(open_arrays(self, &job, error));
    return self->count ? PFMT_OK : pfmt_fail(error, PFMT_ERR_USAGE, "it holds no images");
}

pfmt_status pfmt_samples_open(pfmt_samples **out, const char *path, const pfmt_runtime *runtime,
                              pfmt_error *error)
{
    pfmt_samples *self = *out = calloc(1, sizeof *self);
    if (self)
        self->path = strdup(path);
    const pfmt_status status =
        self && self->path ? open_samples(self, runtime, error) : pfmt_fail_memory(error);
    if (status != PFMT_OK) {
        pfmt_samples_free(self);
        *out = NULL;
    }
    return pfmt_error_locate(error, status, path);
}

void pfmt_samples_free(pfmt_samples *samples)
{
    if (!samples)
        return;
    pfmt_checkpoint_close(&samples->arrays);
    pfmt_tree_release(&samples->tree);
    free(samples->pictures);
    free(samples->name);
    free(samples->path);
    free(samples);
}

void pfmt_samples_narrow(pfmt_samples *samples, size_t first, size_t count)
{
    first = pfmt_min(first, samples->count);
    samples->first += first;
    samples->count = pfmt_min(count, samples->count - first);
}

size_t pfmt_samples_count(const pfmt_samples *samples)
{
    return samples->count;
}

const char *pfmt_samples_path(const pfmt_samples *samples, size_t index)
{
    return samples->pictures && index < samples->count
               ? samples->pictures[samples->first + index]->path
               : samples->path;
}

const char *pfmt_samples_name(pfmt_samples *samples, size_t index)
{
    free(samples->name);
    if (samples->pictures ||
        asprintf(&samples->name, "%s[%zu]", samples->path, samples->first + index) < 0)
        samples->name = NULL;
    return samples->name ? samples->name : pfmt_samples_path(samples, index);
}

pfmt_status pfmt_samples_check_not_input(const pfmt_samples *samples, const char *path,
                                         pfmt_error *error)
{
    for (size_t index = 0; index < samples->picture_count; index++)
        PFMT_TRY(pfmt_output_check_not_input(path, &samples->pictures[index]->state, error));
    return samples->pictures
               ? PFMT_OK
               : pfmt_output_check_not_input(path, &samples->tree.files[0].state, error);
}

static pfmt_status read_picture(pfmt_picture *picture, const pfmt_tree_entry *file,
                                pfmt_error *error)
{
    const size_t size = (size_t)file->state.st_size;
    if (size > MAX_FILE_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the image is larger than 1 GiB");
    uint8_t *bytes = malloc(size);
    pfmt_status status = bytes ? pfmt_tree_read_part(file, (pfmt_extent){0, size}, bytes, error)
                               : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        status = pfmt_picture_decode(picture, (pfmt_bytes){bytes, size}, error);
    free(bytes);
    return status;
}

/* The caller frees `*out`, even on failure. */
static pfmt_status read_floats(float **out, const pfmt_checkpoint *arrays, size_t array,
                               pfmt_extent elements, pfmt_error *error)
{
    void *raw = pfmt_allocate(elements.size, sizeof(uint64_t));
    *out = pfmt_allocate(elements.size, sizeof **out);
    const pfmt_status status = raw && *out
                                   ? pfmt_checkpoint_read(arrays, array, elements, raw, error)
                                   : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        pfmt_floats_convert(*out, raw, arrays->tensors[array].dtype, elements.size);
    free(raw);
    return status;
}

pfmt_status pfmt_samples_read(pfmt_sample *sample, const pfmt_samples *samples, size_t index,
                              pfmt_error *error)
{
    const size_t *shape = samples->shape, count = shape[0] * shape[1] * shape[2];
    const pfmt_extent elements = {(samples->first + index) * count, count};
    *sample = (pfmt_sample){.shape = {shape[0], shape[1], shape[2]}};
    if (index >= samples->count)
        return pfmt_fail(error, PFMT_ERR_USAGE, "there is no sample %zu", index);
    if (samples->pictures)
        return read_picture(&sample->picture, samples->pictures[samples->first + index], error);
    if (samples->arrays.tensors[samples->images].dtype != PFMT_U8)
        return read_floats(&sample->values, &samples->arrays, samples->images, elements, error);

    pfmt_picture *picture = &sample->picture;
    *picture = (pfmt_picture){NULL, shape[0], shape[1], shape[2]};
    PFMT_TRY(pfmt_picture_allocate(picture, error));
    PFMT_TRY(
        pfmt_checkpoint_read(&samples->arrays, samples->images, elements, picture->pixels, error));
    picture->colours = pfmt_min(3, shape[2]);
    for (size_t pixel = 0; shape[2] == 4 && pixel < count / 4; pixel++)
        memmove(picture->pixels + 3 * pixel, picture->pixels + 4 * pixel, 3);
    return PFMT_OK;
}

static pfmt_status classes_of_array(size_t *classes, const pfmt_samples *samples,
                                    size_t class_count, pfmt_error *error)
{
    const pfmt_tensor *images = &samples->arrays.tensors[samples->images];
    const pfmt_tensor *labels =
        samples->labels == SIZE_MAX ? NULL : &samples->arrays.tensors[samples->labels];
    if (!labels || !pfmt_dtype_is_number(labels->dtype) ||
        labels->count !=
            images->count / (samples->shape[0] * samples->shape[1] * samples->shape[2]))
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "it needs an array \"labels\", with a number for each image");
    float *numbers;
    pfmt_status status = read_floats(&numbers, &samples->arrays, samples->labels,
                                     (pfmt_extent){samples->first, samples->count}, error);
    for (size_t index = 0; status == PFMT_OK && index < samples->count; index++) {
        if (numbers[index] >= 0 && numbers[index] < (float)class_count &&
            numbers[index] == truncf(numbers[index]))
            classes[index] = (size_t)numbers[index];
        else
            status = pfmt_fail(error, PFMT_ERR_USAGE,
                               "the label %g is not one of the model's %zu classes", numbers[index],
                               class_count);
    }
    free(numbers);
    return status;
}

/* An accuracy must not leave out a part of the data set. */
static pfmt_status classes_of_pictures(size_t *classes, const pfmt_samples *samples,
                                       const json_t *labels, size_t class_count, pfmt_error *error)
{
    if (samples->unread_pictures.count > 0)
        return pfmt_fail_hint(
            error, PFMT_ERR_UNSUPPORTED, "convert them to PNG, or remove them",
            "these pictures would not count, as they are neither PNG nor JPEG: %s",
            samples->unread_pictures.text);
    size_t *all = pfmt_allocate(samples->picture_count, sizeof *all);
    const pfmt_status status =
        all ? pfmt_classes_of_folders(all, samples->pictures, samples->picture_count, labels,
                                      class_count, error)
            : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        memcpy(classes, all + samples->first, samples->count * sizeof *all);
    free(all);
    return status;
}

pfmt_status pfmt_samples_classes(size_t *classes, const pfmt_samples *samples, const json_t *labels,
                                 size_t class_count, pfmt_error *error)
{
    const pfmt_status status =
        samples->pictures ? classes_of_pictures(classes, samples, labels, class_count, error)
                          : classes_of_array(classes, samples, class_count, error);
    return pfmt_error_locate(error, status, samples->path);
}
