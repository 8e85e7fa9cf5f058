/* Writes a model.sig (OpenSSF Model Signing) for the files that are being unpacked. */
#ifndef PFMT_UNPACK_MODEL_SIGNATURE_H
#define PFMT_UNPACK_MODEL_SIGNATURE_H

#include "core/base/job.h"
#include "core/base/staging.h"
#include "keys/dsse.h"
#include "unpack/folder_plan.h"

/*
 * Signs the planned files, and writes model.sig into the staging folder. File i lies in the
 * destination if is_there[i] is set, and otherwise in the staging folder.
 */
PFMT_MUST_CHECK pfmt_status pfmt_model_signature_write(pfmt_staging *staging,
                                                       const pfmt_folder_plan *plan,
                                                       const bool *is_there, const char *model_name,
                                                       pfmt_ecdsa_key *key, pfmt_job *job,
                                                       pfmt_error *error);

#endif
