/* Preprocesses a picture into a model's input, as the training pipeline did (spec, "Images"). */
#ifndef PFMT_MODEL_IMAGE_PREPARE_H
#define PFMT_MODEL_IMAGE_PREPARE_H

#include "core/base/json.h"
#include "model/image/picture.h"

#include <pfmt/harden.h>

#define PFMT_MAX_SIDE 8192

typedef enum {
    PFMT_NEAREST,
    PFMT_BILINEAR,
    PFMT_BICUBIC,
} pfmt_interpolation;

typedef struct {
    size_t height, width; /* the size of the centre crop, or 0 if unknown */
    size_t shorter_side;  /* if not 0, resize the shorter side to this, in proportion */
    size_t resized_height, resized_width; /* otherwise resize to this size, unless it is 0 */
    pfmt_interpolation interpolation;
    float mean[3], deviation[3]; /* for pixel values scaled to 0..1 */
    bool has_statistics;         /* both are known */
} pfmt_preparation;

/* `json` is the manifest's "images", or NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_preparation_parse(pfmt_preparation *preparation,
                                                   const json_t *json, pfmt_error *error);

/* Changes the members of "images" for which `options` has a value, and checks the result. */
PFMT_MUST_CHECK pfmt_status pfmt_preparation_override(json_t *images,
                                                      const pfmt_image_options *options,
                                                      pfmt_error *error);

/*
 * Fills `input` as [colours, height, width], or as [height, width, colours] if `colours_last` is
 * set. A picture smaller than the crop is padded with black.
 */
PFMT_MUST_CHECK pfmt_status pfmt_prepare(float *input, size_t colours, bool colours_last,
                                         const pfmt_picture *picture,
                                         const pfmt_preparation *preparation, pfmt_error *error);

#endif
