/* Writes a .pdm file. Payload chunks are produced, hashed and LDPC-encoded in parallel. */
#ifndef PFMT_PUBLISH_WRITER_WRITER_H
#define PFMT_PUBLISH_WRITER_WRITER_H

#include "core/base/output.h"
#include "core/container/contents.h"
#include "publish/writer/manifest_builder.h"

/* Fills `bytes` with a range of an item. The writer calls this from any thread, in any order. */
typedef pfmt_status pfmt_item_source(void *context, const pfmt_item *item, pfmt_extent part,
                                     uint8_t *bytes, pfmt_error *error);

/* Completes the manifest, and writes and signs the file. The caller commits the output. */
PFMT_MUST_CHECK pfmt_status pfmt_container_write(const pfmt_output *output,
                                                 pfmt_manifest_builder *builder,
                                                 const pfmt_key *key, pfmt_item_source *source,
                                                 void *context, pfmt_job *job, pfmt_error *error);

#endif
