/*
 * The files that a hardened model stores beside its tensors: the configs, the tokenizer and the
 * card of its folder, its adapters and modules, and what remains of an ONNX model's files when the
 * tensors are cut out.
 */
#ifndef PFMT_PUBLISH_HARDEN_AUXILIARY_FILES_H
#define PFMT_PUBLISH_HARDEN_AUXILIARY_FILES_H

#include "publish/harden/networks.h"
#include "publish/writer/manifest_builder.h"

typedef struct {
    const pfmt_tree_entry *entry; /* NULL for a file that is made here, */
    char *text;                   /* which has this content */
    const pfmt_network *network;  /* whose tensors are cut out of it, or NULL */
    size_t first_tensor;          /* of those, within the network */
    size_t tensor_count;
} pfmt_auxiliary_file;

/* A zeroed auxiliary is empty. */
typedef struct {
    pfmt_auxiliary_file *files;
    size_t count;
    size_t *file_of;     /* by tensor, for those of ONNX models */
    uint64_t *cut_after; /* the same: the bytes cut out of its file, up to its own end */
} pfmt_auxiliary_files;

/* Chooses the files, and lists them in the builder, with the parts that are carried. */
PFMT_MUST_CHECK pfmt_status pfmt_auxiliary_load(pfmt_auxiliary_files *auxiliary,
                                                pfmt_manifest_builder *builder,
                                                const pfmt_networks *networks, pfmt_job *job,
                                                pfmt_error *error);
void pfmt_auxiliary_release(pfmt_auxiliary_files *auxiliary);

/* Adds an index of shards, which says that all of a network's tensors lie in the file `shard`. */
PFMT_MUST_CHECK pfmt_status pfmt_auxiliary_add_index(pfmt_auxiliary_files *auxiliary,
                                                     pfmt_manifest_builder *builder,
                                                     const char *path, const pfmt_network *network,
                                                     const char *shard, pfmt_error *error);

/* Adds to a tensor's entry where it goes back in, if it was cut out of a file. */
PFMT_MUST_CHECK pfmt_status pfmt_auxiliary_describe_cut(const pfmt_auxiliary_files *auxiliary,
                                                        const pfmt_network *network, size_t tensor,
                                                        json_t *entry, pfmt_error *error);

/* Reads a part of a file as it is stored. Any thread may call it. */
PFMT_MUST_CHECK pfmt_status pfmt_auxiliary_read(const pfmt_auxiliary_files *auxiliary, size_t file,
                                                pfmt_extent part, uint8_t *bytes,
                                                pfmt_error *error);

#endif
