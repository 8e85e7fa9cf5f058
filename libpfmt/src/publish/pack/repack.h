/* A .pdm as the source of `pack`. Its content is written again, and the file is not nested. */
#ifndef PFMT_PUBLISH_PACK_REPACK_H
#define PFMT_PUBLISH_PACK_REPACK_H

#include "publish/writer/writer.h"
#include "review/common/payload_view.h"

/* A zeroed struct is closed. It must not be moved while it is open. */
typedef struct {
    pfmt_reader *reader; /* NULL if the source is no .pdm */
    pfmt_payload_view view;
    pfmt_tree files; /* those of a packed .pdm that are not excluded */
} pfmt_repack;

/*
 * Opens and verifies the source, if it is one .pdm, and starts the new manifest from the old. The
 * builder's policy must trust the file, or if there is none, `key` must have signed it.
 */
PFMT_MUST_CHECK pfmt_status pfmt_repack_open(pfmt_repack *repack, const pfmt_tree *source,
                                             pfmt_manifest_builder *builder, const pfmt_key *key,
                                             pfmt_job *job, pfmt_error *error);
void pfmt_repack_close(pfmt_repack *repack);

#endif
