/* Verifies the signature that a source comes with, and records its signer in the manifest. */
#ifndef PFMT_PUBLISH_WRITER_SOURCE_SIGNER_H
#define PFMT_PUBLISH_WRITER_SOURCE_SIGNER_H

#include "model/source/tree.h"
#include "publish/writer/manifest_builder.h"

/*
 * `tree` holds the files that are read from `source`. Each must be as it was signed, and the caller
 * must notice if one changes from now on. Does nothing unless the options name a signer or a policy
 * with publishers.
 */
PFMT_MUST_CHECK pfmt_status pfmt_source_signer_record(pfmt_manifest_builder *builder,
                                                      const char *source, const pfmt_tree *tree,
                                                      pfmt_job *job, pfmt_error *error);

#endif
