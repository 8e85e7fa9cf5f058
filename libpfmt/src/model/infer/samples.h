/* Reads the samples that a classifier runs on, and their classes. */
#ifndef PFMT_MODEL_INFER_SAMPLES_H
#define PFMT_MODEL_INFER_SAMPLES_H

#include "core/base/json.h"
#include "model/image/picture.h"
#include "model/source/tree.h"

#include <pfmt/infer.h>

/* Either a picture, or floats in the shape of one input. Free `picture.pixels` and `values`. */
typedef struct {
    pfmt_picture picture;
    float *values;
    size_t shape[3];
} pfmt_sample;

PFMT_MUST_CHECK pfmt_status pfmt_samples_read(pfmt_sample *sample, const pfmt_samples *samples,
                                              size_t index, pfmt_error *error);

/* Returns the path of the file that holds a sample. */
const char *pfmt_samples_path(const pfmt_samples *samples, size_t index);

/* Fails if writing `path` would replace one of the samples' files. */
PFMT_MUST_CHECK pfmt_status pfmt_samples_check_not_input(const pfmt_samples *samples,
                                                         const char *path, pfmt_error *error);

/*
 * Finds the class of each sample. An array file supplies the classes in its array "labels". For
 * pictures, see pfmt_classes_of_folders.
 */
PFMT_MUST_CHECK pfmt_status pfmt_samples_classes(size_t *classes, const pfmt_samples *samples,
                                                 const json_t *labels, size_t class_count,
                                                 pfmt_error *error);

/*
 * Fills one class for each of the `pictures`, which are sorted by name. All folders must be named
 * in one way: by the model's `labels`, which may be NULL; by class numbers; or, with one folder for
 * each class, by WordNet ids, whose sorted order is that of ImageNet's classes.
 */
PFMT_MUST_CHECK pfmt_status pfmt_classes_of_folders(size_t *classes,
                                                    const pfmt_tree_entry *const *pictures,
                                                    size_t count, const json_t *labels,
                                                    size_t class_count, pfmt_error *error);

#endif
