/* Turns a manifest into its JSON (spec, "The manifest"). */
#ifndef PFMT_PUBLISH_WRITER_MANIFEST_ENCODER_H
#define PFMT_PUBLISH_WRITER_MANIFEST_ENCODER_H

#include "publish/writer/manifest_builder.h"

/* Encodes all but "code", which depends on the compressed size. Fails for what a reader refuses. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_encode(char **out, const pfmt_manifest_builder *builder,
                                                 pfmt_error *error);

/* Copies such a text with "code" as its last member. Fails if that is too large for a reader. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_add_code(char **out, const char *text,
                                                   const pfmt_interleaver *interleaver,
                                                   pfmt_error *error);

#endif
