/* Writes a copy of an open model with a changed manifest and a new signature. */
#ifndef PFMT_PUBLISH_WRITER_RESIGN_H
#define PFMT_PUBLISH_WRITER_RESIGN_H

#include "core/container/reader.h"
#include "publish/writer/writer.h"

/*
 * Fails if `destination` is the open file, if `key` is locked or did not sign that file, or if the
 * payload holds data from a later version that would be lost.
 */
PFMT_MUST_CHECK pfmt_status pfmt_resign_check(const pfmt_reader *reader, const char *destination,
                                              const pfmt_key *key, pfmt_error *error);

/* Starts a builder with a copy of the open file's manifest. */
PFMT_MUST_CHECK pfmt_status pfmt_resign_start(pfmt_manifest_builder *builder,
                                              const pfmt_reader *reader, pfmt_error *error);

/* Writes the new file. Items come from `source`, or from the open file if `source` is NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_resign(pfmt_reader *reader, pfmt_manifest_builder *builder,
                                        pfmt_item_source *source, void *context,
                                        const char *destination, const pfmt_key *key,
                                        pfmt_error *error);

#endif
