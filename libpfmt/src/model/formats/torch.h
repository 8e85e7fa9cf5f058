/* What torch.save writes: a pickle whose tensors are views of storages that lie beside it. */
#ifndef PFMT_MODEL_FORMATS_TORCH_H
#define PFMT_MODEL_FORMATS_TORCH_H

#include "model/formats/archive.h"
#include "model/formats/checkpoint.h"
#include "model/formats/pickle.h"

/* `head` is the start of a file. */
bool pfmt_is_torch_legacy(pfmt_bytes head);
bool pfmt_is_torch_zip(const pfmt_archive *zip);
bool pfmt_torch_is_storage_member(const pfmt_archive *zip, size_t index);

PFMT_MUST_CHECK pfmt_status pfmt_torch_read_zip(pfmt_checkpoint *checkpoint, pfmt_job *job,
                                                pfmt_error *error);

/* The same, from the members of a zip that was read already. */
PFMT_MUST_CHECK pfmt_status pfmt_torch_read_members(pfmt_checkpoint *checkpoint,
                                                    const pfmt_archive *zip, pfmt_job *job,
                                                    pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_torch_read_legacy(pfmt_checkpoint *checkpoint, pfmt_job *job,
                                                   pfmt_error *error);

#endif
