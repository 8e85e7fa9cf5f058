/* What the formats of boosted trees share. The values of all leaves are checked as one tensor. */
#ifndef PFMT_MODEL_FORMATS_TREES_TREES_H
#define PFMT_MODEL_FORMATS_TREES_TREES_H

#include "model/formats/auditor.h"

/* Loads the whole file, which may have up to 2 GiB. */
PFMT_MUST_CHECK pfmt_status pfmt_trees_load(uint8_t **out, const pfmt_auditor *auditor);

/* Fails unless `children` is an array of `count` integers from `low` to below `count`. */
PFMT_MUST_CHECK pfmt_status pfmt_trees_check_children(const pfmt_auditor *auditor,
                                                      const json_t *children, size_t count,
                                                      json_int_t low);

/*
 * Appends values to the checkpoint's spill. With `children`, it takes only those whose child is -1.
 * A value that is no number counts as NaN.
 */
PFMT_MUST_CHECK pfmt_status pfmt_trees_add_leaves(const pfmt_auditor *auditor,
                                                  pfmt_checkpoint *checkpoint, const json_t *values,
                                                  const json_t *children);

/* Adds the tensor of all leaves. */
PFMT_MUST_CHECK pfmt_status pfmt_trees_finish(const pfmt_auditor *auditor,
                                              pfmt_checkpoint *checkpoint);

#endif
