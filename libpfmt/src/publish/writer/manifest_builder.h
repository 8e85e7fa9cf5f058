/*
 * Builds a manifest. The caller lists the contents, and the writer adds the payload size and the
 * parameters of the error-correcting code.
 */
#ifndef PFMT_PUBLISH_WRITER_MANIFEST_BUILDER_H
#define PFMT_PUBLISH_WRITER_MANIFEST_BUILDER_H

#include "core/container/manifest.h"
#include "model/formats/arrays.h"
#include "publish/gate/gate.h"

#include <pfmt/key.h>
#include <pfmt/writer.h>

typedef struct {
    json_t *json;
    pfmt_code code;
    size_t row_size; /* 0 lets the writer choose */
    bool compresses;
    pfmt_array_list arrays;        /* those in the stored files */
    const pfmt_manifest *original; /* if not NULL, its chunks and its files' digests are kept */
    pfmt_write_options options;
    pfmt_gate *gate; /* NULL only if `original` is set, since that has passed a gate */
} pfmt_manifest_builder;

/* Validates the options, and sets up the gate. The default name comes from the path `source`. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_start(pfmt_manifest_builder *builder,
                                                        const char *source,
                                                        const pfmt_write_options *options,
                                                        pfmt_job *job, pfmt_error *error);
void pfmt_manifest_builder_release(pfmt_manifest_builder *builder);

/*
 * Records the key's id and newest version. Fails if the key is locked, or if the key or that
 * version is revoked.
 */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_set_key(pfmt_manifest_builder *builder,
                                                          const pfmt_key *key, pfmt_error *error);

/* Sets a member to text from the user, which must be 1 to 255 bytes of UTF-8. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_set_label(pfmt_manifest_builder *builder,
                                                            const char *member, const char *text,
                                                            pfmt_error *error);

/* Appends to one of the manifest's arrays. Takes ownership of `value`, like pfmt_json_append. */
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

/* Adds a tensor, and sets `*entry` to a borrowed pointer to its manifest entry. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_add_tensor(pfmt_manifest_builder *builder,
                                                             json_t **entry,
                                                             const pfmt_tensor *tensor,
                                                             const pfmt_quantization *quantization,
                                                             pfmt_error *error);

#endif
