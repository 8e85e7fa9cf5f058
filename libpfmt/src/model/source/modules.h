/* Parts of a model that no convention names, such as a head in a file of its own. */
#ifndef PFMT_MODEL_SOURCE_MODULES_H
#define PFMT_MODEL_SOURCE_MODULES_H

#include "model/source/model.h"

/*
 * Reads the model's other weights, and makes a part of each that is no copy of one of its networks.
 * Its networks must be known.
 */
PFMT_MUST_CHECK pfmt_status pfmt_modules_find(pfmt_model *model, const pfmt_job *job,
                                              pfmt_error *error);

#endif
