/* Finds a model's parts in a folder, by the conventions of the libraries that load the model. */
#ifndef PFMT_MODEL_SOURCE_PARTS_H
#define PFMT_MODEL_SOURCE_PARTS_H

#include "core/base/path.h"
#include "model/source/model.h"

/*
 * Fills in the parts. If the networks cannot be identified, this sets model->problem and still
 * succeeds.
 */
PFMT_MUST_CHECK pfmt_status pfmt_parts_find(pfmt_model *model, pfmt_error *error);

/*
 * Finds the weights path that a config.json declares, which transformers loads instead of the usual
 * names. The config is in the same folder as the file `beside`. `declared` is empty if the config
 * declares no path.
 */
PFMT_MUST_CHECK pfmt_status pfmt_parts_find_declared(char declared[static PFMT_MAX_PATH_SIZE + 1],
                                                     const pfmt_model *model, const char *beside,
                                                     pfmt_error *error);

/* Whether a file is in a folder such as "checkpoint-500" that does not hold the first part. */
bool pfmt_is_in_other_checkpoint(const pfmt_model *model, const char *name);

#endif
