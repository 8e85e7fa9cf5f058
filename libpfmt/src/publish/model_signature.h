/* Writes a model.sig (OpenSSF Model Signing) for the files that are being unpacked. */
#ifndef PFMT_PUBLISH_MODEL_SIGNATURE_H
#define PFMT_PUBLISH_MODEL_SIGNATURE_H

#include "core/base/job.h"
#include "core/base/staging.h"
#include "keys/dsse.h"

/* Signs the files in the staging folder, and writes model.sig into that folder. */
PFMT_MUST_CHECK pfmt_status pfmt_model_signature_write(const pfmt_staging *staging,
                                                       const char *model_name, pfmt_ecdsa_key *key,
                                                       pfmt_job *job, pfmt_error *error);

#endif
