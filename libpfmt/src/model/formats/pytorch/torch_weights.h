/* Finds a model's weights among everything else that torch.save stored. */
#ifndef PFMT_MODEL_FORMATS_PYTORCH_TORCH_WEIGHTS_H
#define PFMT_MODEL_FORMATS_PYTORCH_TORCH_WEIGHTS_H

#include "model/formats/archive/records.h"
#include "model/formats/base/checkpoint.h"
#include "model/formats/pickle/pickle.h"

/* Adds the weights under `root` to the checkpoint. Their storages are the records in `folder`. */
PFMT_MUST_CHECK pfmt_status pfmt_torch_collect(pfmt_checkpoint *checkpoint, const pfmt_py *root,
                                               const pfmt_pickles *pickles,
                                               const pfmt_records *storages, const char *folder,
                                               pfmt_job *job, pfmt_error *error);

/*
 * The last step of that, in torch_properties.c. It adds to checkpoint->properties, if the
 * caller wants those, every value but the tensors that were listed. An object becomes its class,
 * arguments and attributes, and a tensor its shape and digest. A pickle that is too large for that
 * is noted in checkpoint->unlisted.
 */
PFMT_MUST_CHECK pfmt_status pfmt_torch_add_properties(
    pfmt_checkpoint *checkpoint, const pfmt_py *root, const pfmt_pickles *pickles,
    const pfmt_records *storages, const char *folder, pfmt_job *job, pfmt_error *error);

#endif
