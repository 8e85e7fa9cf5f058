/*
 * What the writer is given: a manifest, and a byte source for each of its items. The caller fills
 * in the manifest, directly or with these functions. The writer adds the layout.
 */
#ifndef PFMT_PUBLISH_WRITER_MANIFEST_BUILDER_H
#define PFMT_PUBLISH_WRITER_MANIFEST_BUILDER_H

#include "core/base/memory.h"
#include "core/container/manifest.h"
#include "model/formats/base/arrays.h"
#include "publish/gate/gate.h"

#include <pfmt/key.h>
#include <pfmt/writer.h>

/* A zeroed builder is empty. It points into itself, so it must not be moved. */
typedef struct {
    pfmt_manifest manifest;
    /*
     * One for each item, in the order of the payload. The writer reads them on any thread, in any
     * order: each byte of a tensor once, and those of a file up to twice.
     */
    pfmt_input *inputs;
    size_t input_count;
    pfmt_arena arena; /* for what the manifest and the inputs borrow */
    pfmt_code code;
    bool compresses;
    pfmt_array_list arrays;        /* those in the stored files */
    const pfmt_manifest *original; /* if not NULL, its contents stand in for the manifest's */
    bool resigns;                  /* the original's chunks and digests of files are kept too */
    pfmt_write_options options;
    const char *allowed[PFMT_RULE_COUNT + 1];
    pfmt_gate *gate; /* NULL only for a re-signing, since the original has passed a gate */
} pfmt_manifest_builder;

static inline const pfmt_contents *
pfmt_manifest_builder_contents(const pfmt_manifest_builder *builder)
{
    return builder->original ? &builder->original->contents : &builder->manifest.contents;
}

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

/* Sets `*label` to text from the user, which must be 1 to 255 bytes of UTF-8. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_set_label(const char **label, const char *what,
                                                    const char *text, pfmt_error *error);

/* Adds a file, and borrows its path and its input. Files come before tensors that have inputs. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_add_file(pfmt_manifest_builder *builder,
                                                           const char *path, bool executable,
                                                           pfmt_input input, pfmt_error *error);

/* Adds a tree's file, which is opened anew for each read. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_add_entry(pfmt_manifest_builder *builder,
                                                            const pfmt_tree_entry *file,
                                                            pfmt_error *error);

/* Copies the tensor's strings. `input` is NULL for a tensor that is tied or listed. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_add_tensor(pfmt_manifest_builder *builder,
                                                             pfmt_stored_tensor tensor,
                                                             const pfmt_input *input,
                                                             pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_add_source(pfmt_manifest_builder *builder,
                                                             const char *path, uint64_t size,
                                                             const pfmt_digest *digest,
                                                             pfmt_error *error);

/* Keeps the members in the word list `members` as they are, with what a later version has added. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_keep(pfmt_manifest_builder *builder,
                                                       const pfmt_manifest *old,
                                                       const char *members, pfmt_error *error);

/* Keeps every member but those in `dropped`, known or not, and takes each item from `payload`. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_builder_copy(pfmt_manifest_builder *builder,
                                                       const pfmt_manifest *old,
                                                       const char *dropped,
                                                       const pfmt_input *payload,
                                                       pfmt_error *error);

#endif
