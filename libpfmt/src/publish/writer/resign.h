/* Writing an open model again, under a changed manifest. */
#ifndef PFMT_PUBLISH_WRITER_RESIGN_H
#define PFMT_PUBLISH_WRITER_RESIGN_H

#include "core/container/reader.h"
#include "publish/writer/writer.h"

/* Fails if `destination` is the open file, or if that is not the key's to sign. */
PFMT_MUST_CHECK pfmt_status pfmt_resign_check(const pfmt_reader *reader, const char *destination,
                                              const pfmt_key *key, pfmt_error *error);

/* Starts a builder that says what the open file says. */
PFMT_MUST_CHECK pfmt_status pfmt_resign_start(pfmt_manifest_builder *builder,
                                              const pfmt_reader *reader, pfmt_error *error);

/* The items come from `source`, or as they are from the open file if that is NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_resign(pfmt_reader *reader, pfmt_manifest_builder *builder,
                                        pfmt_item_source *source, void *context,
                                        const char *destination, const pfmt_key *key,
                                        pfmt_error *error);

#endif
