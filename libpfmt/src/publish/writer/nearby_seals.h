/* The seals that a writer meets: on its source, and on the folders around its output. */
#ifndef PFMT_PUBLISH_WRITER_NEARBY_SEALS_H
#define PFMT_PUBLISH_WRITER_NEARBY_SEALS_H

#include "core/base/job.h"
#include "keys/key.h"
#include "model/source/model.h"

#include <pfmt/writer.h>

/* Fails if the model's files differ from a seal among them, or if the policy refuses that seal. */
PFMT_MUST_CHECK pfmt_status pfmt_check_source_seals(const pfmt_model *model,
                                                    const pfmt_write_options *options,
                                                    const pfmt_key *key, pfmt_job *job,
                                                    pfmt_error *error);

/* Fails if writing the file `destination` would break the seal of a folder that holds it. */
PFMT_MUST_CHECK pfmt_status pfmt_check_breaks_no_seal(const char *destination, pfmt_error *error);

#endif
