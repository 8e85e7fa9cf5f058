/* From a picture to a model's input, as its training pipeline did it (spec, "Images"). */
#ifndef PFMT_MODEL_IMAGE_PREPARE_H
#define PFMT_MODEL_IMAGE_PREPARE_H

#include "core/base/json.h"
#include "model/image/picture.h"

#define PFMT_MAX_SIDE 8192

typedef enum {
    PFMT_NEAREST,
    PFMT_BILINEAR,
    PFMT_BICUBIC,
} pfmt_interpolation;

typedef struct {
    size_t height, width; /* of the centre that is cut out; 0 if they are not known */
    size_t shorter_side;  /* to resize to, in proportion; or else 0, and then */
    size_t resized_height, resized_width; /* to stretch to; or else 0 */
    pfmt_interpolation interpolation;
    float mean[3], deviation[3]; /* of values from 0 to 1 */
    bool has_statistics;
} pfmt_preparation;

/* `json` is the manifest's "images", or NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_preparation_parse(pfmt_preparation *preparation,
                                                   const json_t *json, pfmt_error *error);

/* Fills [colours, height, width], or [height, width, colours]. What the picture lacks is black. */
PFMT_MUST_CHECK pfmt_status pfmt_prepare(float *input, size_t colours, bool colours_last,
                                         const pfmt_picture *picture,
                                         const pfmt_preparation *preparation, pfmt_error *error);

#endif
