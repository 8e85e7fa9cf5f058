/* Which files of a folder are a model's parts, by the conventions of the libraries that load it. */
#ifndef PFMT_MODEL_SOURCE_PARTS_H
#define PFMT_MODEL_SOURCE_PARTS_H

#include "core/base/path.h"
#include "model/source/model.h"

/* Fills in the parts. If the networks cannot be told, this succeeds, and sets model->problem. */
PFMT_MUST_CHECK pfmt_status pfmt_parts_find(pfmt_model *model, pfmt_error *error);

/*
 * The path that the config.json beside the file `beside` gives for the weights, which transformers
 * then loads in place of the usual names. It is empty if the config gives none.
 */
PFMT_MUST_CHECK pfmt_status pfmt_parts_find_declared(char declared[static PFMT_MAX_PATH_SIZE + 1],
                                                     const pfmt_model *model, const char *beside,
                                                     pfmt_error *error);

/* Whether a file lies in a folder such as "checkpoint-500", and the model's first part does not. */
bool pfmt_lies_in_other_checkpoint(const pfmt_model *model, const char *name);

#endif
