/* A manifest in the making. The caller lists the contents; the writer adds the code. */
#ifndef PFMT_PUBLISH_WRITER_MANIFEST_BUILDER_H
#define PFMT_PUBLISH_WRITER_MANIFEST_BUILDER_H

#include "core/base/sha256.h"
#include "core/ldpc/code.h"
#include "core/tensor/quantize.h"

#include <pfmt/key.h>
#include <pfmt/writer.h>

typedef struct {
    json_t *json;
    pfmt_code code;
    size_t row_size; /* 0 leaves it to the writer */
} pfmt_manifest_builder;

/* Checks the options. `source` is the path that the model is named after by default. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_start(pfmt_manifest_builder *builder,
                                                        const char *source,
                                                        const pfmt_write_options *options,
                                                        pfmt_error *error);
void pfmt_manifest_builder_release(pfmt_manifest_builder *builder);

/* Names the key's newest version. Fails if the key itself would refuse the result. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_set_key(pfmt_manifest_builder *builder,
                                                          const pfmt_key *key, pfmt_error *error);

/* Sets a member to text that a person typed. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_set_label(pfmt_manifest_builder *builder,
                                                            const char *member, const char *text,
                                                            pfmt_error *error);

/* Appends to one of the manifest's arrays. It takes over `value`, as pfmt_json_append does. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_append(pfmt_manifest_builder *builder,
                                                         const char *list, json_t *value,
                                                         pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_add_file(pfmt_manifest_builder *builder,
                                                           const char *path, uint64_t size,
                                                           bool executable, pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_add_source(pfmt_manifest_builder *builder,
                                                             const char *path, uint64_t size,
                                                             const pfmt_digest *digest,
                                                             pfmt_error *error);

/* Returns the new entry, which is borrowed, in `entry`. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_add_tensor(pfmt_manifest_builder *builder,
                                                             json_t **entry,
                                                             const pfmt_tensor *tensor,
                                                             const pfmt_quantization *quantization,
                                                             pfmt_error *error);

#endif
