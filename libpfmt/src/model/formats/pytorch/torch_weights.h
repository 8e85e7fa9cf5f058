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

#endif
