/* What a PyTorch checkpoint holds beside its weights: settings, counters, an optimizer's state. */
#ifndef PFMT_MODEL_FORMATS_PYTORCH_TORCH_PROPERTIES_H
#define PFMT_MODEL_FORMATS_PYTORCH_TORCH_PROPERTIES_H

#include "model/formats/archive/records.h"
#include "model/formats/base/checkpoint.h"
#include "model/formats/pickle/pickle.h"

/*
 * Call this after pfmt_torch_collect, with its arguments. It adds to checkpoint->properties, if the
 * caller wants those, every value but the tensors that were listed. An object becomes its class,
 * arguments and attributes, and a tensor its shape and digest. A pickle that is too large for that
 * is noted in checkpoint->unlisted.
 */
PFMT_MUST_CHECK pfmt_status pfmt_torch_add_properties(
    pfmt_checkpoint *checkpoint, const pfmt_py *root, const pfmt_pickles *pickles,
    const pfmt_records *storages, const char *folder, pfmt_job *job, pfmt_error *error);

#endif
