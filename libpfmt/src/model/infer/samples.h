/* What a classifier needs of its samples. */
#ifndef PFMT_MODEL_INFER_SAMPLES_H
#define PFMT_MODEL_INFER_SAMPLES_H

#include "core/base/json.h"
#include "model/image/picture.h"

#include <pfmt/infer.h>

/* A picture, or else floats in the shape of one input. Free both pointers. */
typedef struct {
    pfmt_picture picture;
    float *values;
    size_t shape[3];
} pfmt_sample;

PFMT_MUST_CHECK pfmt_status pfmt_samples_read(pfmt_sample *sample, const pfmt_samples *samples,
                                              size_t index, pfmt_error *error);

/* The file that holds a sample. */
const char *pfmt_samples_path(const pfmt_samples *samples, size_t index);

/* Fails if writing `path` would replace one of the samples' files. */
PFMT_MUST_CHECK pfmt_status pfmt_samples_check_apart(const pfmt_samples *samples, const char *path,
                                                     pfmt_error *error);

/*
 * The class of each sample. The names of the subfolders are the model's `labels`, or else numbers,
 * or else there is one for each class, in the order of their names.
 */
PFMT_MUST_CHECK pfmt_status pfmt_samples_classes(size_t *classes, const pfmt_samples *samples,
                                                 const json_t *labels, size_t class_count,
                                                 pfmt_error *error);

#endif
