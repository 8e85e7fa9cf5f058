/* Finds parts of a model that no naming convention covers, such as a head in its own file. */
#ifndef PFMT_MODEL_SOURCE_MODULES_H
#define PFMT_MODEL_SOURCE_MODULES_H

#include "model/source/model.h"

/*
 * Reads the model's other weight files, and adds each as a part unless it is a copy of one of the
 * networks. The networks must already be known.
 */
PFMT_MUST_CHECK pfmt_status pfmt_modules_find(pfmt_model *model, const pfmt_job *job,
                                              pfmt_error *error);

#endif
