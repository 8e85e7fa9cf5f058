/* Tells the class of each picture from the name of its folder. */
#ifndef PFMT_MODEL_INFER_CLASS_FOLDERS_H
#define PFMT_MODEL_INFER_CLASS_FOLDERS_H

#include "core/base/json.h"
#include "model/source/tree.h"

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
