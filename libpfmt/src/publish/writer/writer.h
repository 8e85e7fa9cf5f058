/* Writes a .pdm file in two passes: first the data, and then the parity of what was written. */
#ifndef PFMT_PUBLISH_WRITER_WRITER_H
#define PFMT_PUBLISH_WRITER_WRITER_H

#include "core/base/output.h"
#include "publish/writer/manifest_builder.h"

/* Completes the manifest, and writes and signs the file. The caller commits the output. */
PFMT_MUST_CHECK pfmt_status pfmt_container_write(const pfmt_output *output,
                                                 pfmt_manifest_builder *builder,
                                                 const pfmt_key *key, pfmt_job *job,
                                                 pfmt_error *error);

#endif
