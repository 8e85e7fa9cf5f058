#include "model/image/configs.h"

#include "model/image/prepare.h"

#include <math.h>

#define TIMM_CROP_FRACTION 0.875

/* ConvNeXt's image processor stretches, and no longer crops, from this size on. */
#define MIN_STRETCHED_SIDE 384

/* Pillow's resampling filters, by their numbers. */
static const char *const filters[] = {"nearest", "lanczos", "bilinear",
                                      "bicubic", "box",     "hamming"};
enum {
    BILINEAR = 2,
    BICUBIC = 3
};

/* An image processor of transformers, and what it does where its config is silent. */
typedef struct {
    const char *name;       /* the start of the class's name */
    const char *model_type; /* the kind of model that gets this class if the config names none */
    json_int_t filter;
    bool crops;
    bool sizes_shorter_side; /* a `size` of one number is the shorter side, and not a square */
    double crop_fraction;    /* 0 if the class has no `crop_pct` */
} processor_class;

static const processor_class processor_classes[] = {
    {"ViT", "vit", BILINEAR},
    {"DeiT", "deit", BICUBIC, .crops = true},
    {"Beit", "beit", BICUBIC},
    {"Siglip", "siglip", BICUBIC},
    {"Bit", "bit", BICUBIC, .crops = true, .sizes_shorter_side = true},
    {"CLIP", "clip", BICUBIC, .crops = true, .sizes_shorter_side = true},
    {"MobileNetV1", "mobilenet_v1", BILINEAR, .crops = true, .sizes_shorter_side = true},
    {"MobileNetV2", "mobilenet_v2", BILINEAR, .crops = true, .sizes_shorter_side = true},
    {"ConvNext", "resnet", BICUBIC, .sizes_shorter_side = true, .crop_fraction = 0.875},
};

/* Returns NULL for a setting that is absent or null. */
static json_t *setting(const json_t *config, const char *name)
{
    json_t *value = json_object_get(config, name);
    return json_is_null(value) ? NULL : value;
}

static pfmt_status require(bool is_valid, const char *name, const char *kind, pfmt_error *error)
{
    return is_valid ? PFMT_OK
                    : pfmt_fail(error, PFMT_ERR_MALFORMED, "\"%s\" is not %s", name, kind);
}

static pfmt_status fail_unsupported(const char *name, pfmt_error *error)
{
    return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "pfmt cannot follow its \"%s\"", name);
}

/* These three leave their result as it is if the setting is absent. */
static pfmt_status read_flag(bool *flag, const json_t *config, const char *name, pfmt_error *error)
{
    const json_t *value = setting(config, name);
    *flag = value ? json_is_true(value) : *flag;
    return require(!value || json_is_boolean(value), name, "true or false", error);
}

static pfmt_status read_factor(double *factor, const json_t *config, const char *name,
                               pfmt_error *error)
{
    const json_t *value = setting(config, name);
    *factor = value ? json_number_value(value) : *factor;
    return require(!value || *factor > 0, name, "a finite number above 0", error);
}

static pfmt_status read_word(const char **word, const json_t *config, const char *name,
                             pfmt_error *error)
{
    const json_t *value = setting(config, name);
    *word = json_is_string(value) ? json_string_value(value) : *word;
    return require(!value || json_is_string(value), name, "a string", error);
}

static pfmt_status copy_statistic(json_t *images, const char *member, const json_t *config,
                                  const char *name, pfmt_error *error)
{
    json_t *value = setting(config, name);
    if (!value)
        return PFMT_OK;
    bool is_valid = json_is_number(value) || json_array_size(value) > 0;
    for (size_t index = 0; index < json_array_size(value); index++)
        is_valid &= json_is_number(json_array_get(value, index));
    PFMT_TRY(require(is_valid, name, "a finite number for each colour", error));
    if (json_array_size(value) == 2 || json_array_size(value) > 3)
        return fail_unsupported(name, error);
    return pfmt_json_set(
        images, member, json_is_array(value) ? json_incref(value) : json_pack("[O]", value), error);
}

/* A height and a width. If `width` is 0, `height` is the shorter side. Both are 0 if unknown. */
typedef struct {
    json_int_t height, width;
} sides;

static pfmt_status parse_sides(sides *size, const json_t *height, const json_t *width,
                               const char *name, pfmt_error *error)
{
    *size = (sides){json_integer_value(height), json_integer_value(width)};
    return require(size->height > 0 && size->width > 0, name, "a size in whole numbers", error);
}

static pfmt_status set_sides(json_t *images, const char *member, sides size, pfmt_error *error)
{
    if (size.height == 0)
        return PFMT_OK;
    return pfmt_json_set(
        images, member,
        size.width ? json_pack("[II]", size.height, size.width) : json_integer(size.height), error);
}

static json_int_t before_crop(json_int_t side, double crop_fraction)
{
    return (json_int_t)fmax(1, fmin((double)side / crop_fraction, INT32_MAX));
}

/* Both libraries write a size as one number or a pair, and transformers also as an object. */
static pfmt_status read_sides(sides *size, const json_t *config, const char *name,
                              bool is_shorter_side, pfmt_error *error)
{
    const json_t *value = setting(config, name), *shorter = setting(value, "shortest_edge");
    if (!value)
        return PFMT_OK;
    if (setting(value, "longest_edge") || setting(value, "max_height"))
        return fail_unsupported(name, error);
    if (json_array_size(value) == 2)
        return parse_sides(size, json_array_get(value, 0), json_array_get(value, 1), name, error);
    if (json_is_object(value) && !shorter)
        return parse_sides(size, setting(value, "height"), setting(value, "width"), name, error);
    PFMT_TRY(parse_sides(size, shorter ? shorter : value, shorter ? shorter : value, name, error));
    if (shorter || is_shorter_side)
        size->width = 0;
    return PFMT_OK;
}

static pfmt_status read_timm_sizes(json_t *images, const json_t *config, const json_t *arguments,
                                   pfmt_error *error)
{
    const json_t *shape = setting(config, "input_size");
    const char *mode = "center";
    double fraction = TIMM_CROP_FRACTION;
    bool is_fixed = false;
    sides size = {0};
    PFMT_TRY(read_factor(&fraction, config, "crop_pct", error));
    PFMT_TRY(read_word(&mode, config, "crop_mode", error));
    PFMT_TRY(read_flag(&is_fixed, config, "fixed_input_size", error));
    if (shape)
        PFMT_TRY(parse_sides(&size, json_array_get(shape, 1), json_array_get(shape, 2),
                             "input_size", error));
    if (is_fixed)
        PFMT_TRY(read_sides(&size, arguments, "img_size", false, error));
    if (size.height == 0)
        return PFMT_OK;

    const bool stretches = strcmp(mode, "squash") == 0;
    if (!stretches && (strcmp(mode, "center") != 0 || size.height != size.width))
        return fail_unsupported("crop_mode", error);
    PFMT_TRY(set_sides(images, "size", size, error));
    const sides resized = {before_crop(size.height, fraction),
                           stretches ? before_crop(size.width, fraction) : 0};
    return set_sides(images, "resize", resized, error);
}

static pfmt_status read_timm(json_t *images, const json_t *config, const json_t *arguments,
                             pfmt_error *error)
{
    const char *filter = "bicubic";
    PFMT_TRY(copy_statistic(images, "mean", config, "mean", error));
    PFMT_TRY(copy_statistic(images, "std", config, "std", error));
    PFMT_TRY(read_word(&filter, config, "interpolation", error));
    PFMT_TRY(pfmt_json_set(images, "interpolation", json_string(filter), error));
    return read_timm_sizes(images, config, arguments, error);
}

static pfmt_status find_class(const processor_class **class, const json_t *config,
                              const json_t *processor, pfmt_error *error)
{
    const char *name = NULL, *model_type = json_string_value(setting(config, "model_type"));
    PFMT_TRY(read_word(&name, processor, "feature_extractor_type", error));
    PFMT_TRY(read_word(&name, processor, "image_processor_type", error));
    for (*class = processor_classes; *class < processor_classes + PFMT_COUNT_OF(processor_classes);
         ++*class) {
        const size_t length = strlen((*class)->name);
        if (!name && model_type && strcmp(model_type, (*class)->model_type) == 0)
            return PFMT_OK;
        if (name && strncmp(name, (*class)->name, length) == 0 &&
            (pfmt_starts_with(name + length, "ImageProcessor") ||
             strcmp(name + length, "FeatureExtractor") == 0))
            return PFMT_OK;
    }
    return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "pfmt does not know the steps of %.100s",
                     name ? name : "an image processor that has no \"image_processor_type\"");
}

static pfmt_status read_processor_sizes(json_t *images, const json_t *processor,
                                        const processor_class *class, pfmt_error *error)
{
    bool resizes = true, crops = class->crops;
    double fraction = class->crop_fraction;
    sides resized = {0}, size = {0};
    PFMT_TRY(read_flag(&resizes, processor, "do_resize", error));
    PFMT_TRY(read_flag(&crops, processor, "do_center_crop", error));
    PFMT_TRY(read_factor(&fraction, processor, "crop_pct", error));
    if (resizes)
        PFMT_TRY(read_sides(&resized, processor, "size", class->sizes_shorter_side, error));
    if (crops)
        PFMT_TRY(read_sides(&size, processor, "crop_size", false, error));
    if (resizes && resized.height == 0)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "it has no \"size\"");

    if (class->crop_fraction > 0 && resizes) {
        if (crops || resized.width)
            return fail_unsupported(crops ? "do_center_crop" : "size", error);
        size = (sides){resized.height, resized.height};
        resized =
            size.height < MIN_STRETCHED_SIDE ? (sides){before_crop(size.height, fraction)} : size;
    } else if (!crops) {
        size = resized;
    }
    if ((resizes || crops) && size.width == 0)
        return fail_unsupported(crops ? "crop_size" : "size", error);
    PFMT_TRY(set_sides(images, "size", size, error));
    return set_sides(images, "resize", resized, error);
}

static pfmt_status read_processor_values(json_t *images, const json_t *processor, pfmt_error *error)
{
    bool rescales = true, normalizes = true, pads = false;
    double factor = 1.0 / 255;
    PFMT_TRY(read_flag(&rescales, processor, "do_rescale", error));
    PFMT_TRY(read_flag(&normalizes, processor, "do_normalize", error));
    PFMT_TRY(read_flag(&pads, processor, "do_pad", error));
    PFMT_TRY(read_factor(&factor, processor, "rescale_factor", error));
    if (!rescales || fabs(factor * 255 - 1) > 1e-6 || pads)
        return fail_unsupported(pads       ? "do_pad"
                                : rescales ? "rescale_factor"
                                           : "do_rescale",
                                error);
    if (!normalizes) {
        PFMT_TRY(pfmt_json_set(images, "mean", json_pack("[i]", 0), error));
        return pfmt_json_set(images, "std", json_pack("[i]", 1), error);
    }
    PFMT_TRY(copy_statistic(images, "mean", processor, "image_mean", error));
    return copy_statistic(images, "std", processor, "image_std", error);
}

static pfmt_status read_transformers(json_t *images, const json_t *config, const json_t *processor,
                                     pfmt_error *error)
{
    const processor_class *class;
    const json_t *named = setting(processor, "resample");
    PFMT_TRY(find_class(&class, config, processor, error));
    const size_t filter = (size_t)(named ? json_integer_value(named) : class->filter);
    PFMT_TRY(require((!named || json_is_integer(named)) && filter < PFMT_COUNT_OF(filters),
                     "resample", "the number of one of Pillow's filters", error));
    PFMT_TRY(pfmt_json_set(images, "interpolation", json_string(filters[filter]), error));
    PFMT_TRY(read_processor_values(images, processor, error));
    return read_processor_sizes(images, processor, class, error);
}

pfmt_status pfmt_images_from_configs(json_t *images, json_t *config, json_t *processor,
                                     pfmt_error *error)
{
    pfmt_preparation checked;
    json_t *timm = setting(config, "pretrained_cfg");
    /* Older releases of timm wrote these settings at the top level. */
    if (!timm && setting(config, "architecture") && setting(config, "input_size"))
        timm = config;
    if (timm) {
        PFMT_TRY(require(json_is_object(timm), "pretrained_cfg", "an object", error));
        PFMT_TRY(read_timm(images, timm, setting(config, "model_args"), error));
    } else if (processor) {
        PFMT_TRY(read_transformers(images, config, processor, error));
    }
    return pfmt_preparation_parse(&checked, images, error);
}
