/*
 * As in Pillow, resizing averages over all input pixels that an output pixel covers, and rounds to
 * bytes after each axis.
 */
#include "model/image/prepare.h"

#include "core/base/memory.h"

#include <math.h>

static const char *const interpolations[] = {"nearest", "bilinear", "bicubic"};

static pfmt_status parse_size(size_t *height, size_t *width, const json_t *sides, pfmt_error *error)
{
    if (!sides)
        return PFMT_OK;
    PFMT_TRY(pfmt_json_unsigned(height, json_array_get(sides, 0), PFMT_MAX_SIDE,
                                "an image's height", error));
    PFMT_TRY(pfmt_json_unsigned(width, json_array_get(sides, 1), PFMT_MAX_SIDE, "an image's width",
                                error));
    return *height && *width ? PFMT_OK
                             : pfmt_fail(error, PFMT_ERR_MALFORMED, "an image's side is 0");
}

static pfmt_status parse_statistic(float numbers[3], const json_t *list, float lower_bound,
                                   pfmt_error *error)
{
    bool is_valid = !list || json_array_size(list) == 1 || json_array_size(list) == 3;
    for (size_t colour = 0; list && is_valid && colour < 3; colour++) {
        numbers[colour] = pfmt_json_float(json_array_get(list, colour % json_array_size(list)));
        is_valid = isfinite(numbers[colour]) && numbers[colour] > lower_bound;
    }
    return is_valid
               ? PFMT_OK
               : pfmt_fail(error, PFMT_ERR_MALFORMED,
                           "a mean and a deviation are 1 or 3 numbers, and a deviation is above 0");
}

pfmt_status pfmt_preparation_parse(pfmt_preparation *preparation, const json_t *json,
                                   pfmt_error *error)
{
    const json_t *resize = json_object_get(json, "resize"), *mean = json_object_get(json, "mean");
    const json_t *deviation = json_object_get(json, "std");
    const char *filter = pfmt_json_text(json, "interpolation");
    *preparation = (pfmt_preparation){.deviation = {1, 1, 1}, .has_statistics = mean && deviation};
    PFMT_TRY(parse_size(&preparation->height, &preparation->width, json_object_get(json, "size"),
                        error));
    PFMT_TRY(json_is_integer(resize) ? pfmt_json_unsigned(&preparation->shorter_side, resize,
                                                          PFMT_MAX_SIDE, "an image's side", error)
                                     : parse_size(&preparation->resized_height,
                                                  &preparation->resized_width, resize, error));
    PFMT_TRY(parse_statistic(preparation->mean, mean, -INFINITY, error));
    PFMT_TRY(parse_statistic(preparation->deviation, deviation, 0, error));
    for (; preparation->interpolation <= PFMT_BICUBIC; preparation->interpolation++)
        if (strcmp(filter ? filter : "bilinear", interpolations[preparation->interpolation]) == 0)
            return PFMT_OK;
    return pfmt_fail(error, PFMT_ERR_UNSUPPORTED,
                     "the interpolation \"%.50s\" is not nearest, bilinear or bicubic",
                     filter ? filter : "");
}

pfmt_status pfmt_preparation_override(json_t *images, const pfmt_image_options *options,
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

/*
 * The resize and crop of one axis: `inputs` pixels are resized to `resized` pixels, of which
 * `outputs` are kept, starting at `first`.
 */
typedef struct {
    size_t inputs, resized, outputs;
    int64_t first;
} axis_resize;

static axis_resize scale_and_centre(size_t inputs, size_t resized, size_t outputs)
{
    const double margin = ((double)resized - (double)outputs) / 2;
    return (axis_resize){inputs, resized, outputs, margin < 0 ? (int64_t)margin : lrint(margin)};
}

/* The bicubic filter is Keys's cubic, with a = -1/2. */
static double filter_weight(pfmt_interpolation interpolation, double distance)
{
    const double x = fabs(distance);
    if (interpolation == PFMT_BICUBIC)
        return x < 1 ? (1.5 * x - 2.5) * x * x + 1 : x < 2 ? ((-0.5 * x + 2.5) * x - 4) * x + 2 : 0;
    return interpolation == PFMT_BILINEAR ? fmax(0, 1 - x) : 1;
}

/*
 * Fills `weights` for one output pixel, and returns the range of input pixels that they apply to.
 */
static pfmt_extent find_weights(double *weights, axis_resize axis, pfmt_interpolation interpolation,
                                size_t output)
{
    const int64_t position = axis.first + (int64_t)output;
    if (position < 0 || position >= (int64_t)axis.resized)
        return (pfmt_extent){0};
    const double scale = (double)axis.inputs / (double)axis.resized,
                 centre = ((double)position + 0.5) * scale;
    const double filter_scale = fmax(1, scale),
                 support = (interpolation == PFMT_BICUBIC ? 2 : 1) * filter_scale;
    const bool is_nearest = interpolation == PFMT_NEAREST;
    const size_t first = (size_t)(is_nearest ? centre : fmax(0, centre - support + 0.5));
    const size_t count =
        pfmt_min(axis.inputs, is_nearest ? first + 1 : (size_t)(centre + support + 0.5)) - first;
    double sum = 0;
    for (size_t at = 0; at < count; at++)
        sum += weights[at] =
            filter_weight(interpolation, ((double)(first + at) + 0.5 - centre) / filter_scale);
    for (size_t at = 0; at < count; at++)
        weights[at] /= sum;
    return (pfmt_extent){first, count};
}

/* Resizes the middle axis of [lines, pixels, depth]. */
static void resample(uint8_t *out, const uint8_t *in, size_t lines, size_t depth, axis_resize axis,
                     pfmt_interpolation interpolation, double *weights)
{
    for (size_t output = 0; output < axis.outputs; output++) {
        const pfmt_extent window = find_weights(weights, axis, interpolation, output);
        for (size_t line = 0; line < lines; line++) {
            const uint8_t *from = in + (line * axis.inputs + window.offset) * depth;
            for (size_t part = 0; part < depth; part++) {
                double sum = 0.5;
                for (size_t at = 0; at < window.size; at++)
                    sum += weights[at] * from[at * depth + part];
                out[(line * axis.outputs + output) * depth + part] = sum < 0     ? 0
                                                                     : sum > 255 ? 255
                                                                                 : (uint8_t)sum;
            }
        }
    }
}

static void normalize(float *input, size_t colours, bool colours_last, const uint8_t *pixel,
                      size_t image_colours, const pfmt_preparation *preparation)
{
    const size_t count = preparation->height * preparation->width;
    for (size_t at = 0; at < count; at++, pixel += image_colours) {
        for (size_t colour = 0; colour < colours; colour++) {
            const int level = image_colours > colours
                                  ? (299 * pixel[0] + 587 * pixel[1] + 114 * pixel[2] + 500) / 1000
                                  : pixel[colour % image_colours];
            input[colours_last ? at * colours + colour : colour * count + at] =
                ((float)level / 255 - preparation->mean[colour]) / preparation->deviation[colour];
        }
    }
}

pfmt_status pfmt_prepare(float *input, size_t colours, bool colours_last,
                         const pfmt_picture *picture, const pfmt_preparation *preparation,
                         pfmt_error *error)
{
    const size_t shorter = pfmt_min(picture->height, picture->width),
                 side = preparation->shorter_side;
    const size_t height = side ? side * picture->height / shorter : preparation->resized_height;
    const size_t width = side ? side * picture->width / shorter : preparation->resized_width;
    const axis_resize vertical =
        scale_and_centre(picture->height, height ? height : picture->height, preparation->height);
    const axis_resize horizontal =
        scale_and_centre(picture->width, width ? width : picture->width, preparation->width);
    const size_t row_size = horizontal.outputs * picture->colours;
    if (picture->height * horizontal.outputs > PFMT_MAX_PIXELS)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the image is too tall");
    uint8_t *intermediate = pfmt_allocate(picture->height, row_size),
            *resized_pixels = pfmt_allocate(vertical.outputs, row_size);
    double *weights = pfmt_allocate(pfmt_max(picture->height, picture->width), sizeof *weights);
    const pfmt_status status =
        intermediate && resized_pixels && weights ? PFMT_OK : pfmt_fail_memory(error);
    if (status == PFMT_OK) {
        resample(intermediate, picture->pixels, picture->height, picture->colours, horizontal,
                 preparation->interpolation, weights);
        resample(resized_pixels, intermediate, 1, row_size, vertical, preparation->interpolation,
                 weights);
        normalize(input, colours, colours_last, resized_pixels, picture->colours, preparation);
    }
    free(weights);
    free(resized_pixels);
    free(intermediate);
    return status;
}
