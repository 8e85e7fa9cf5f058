/*
 * The files that a hardened model stores beside its tensors: its folder's configs, tokenizer and
 * model card, its adapters and modules, and what remains of an ONNX model's files once the tensors
 * are cut out.
 */
#ifndef PFMT_PUBLISH_HARDEN_AUXILIARY_FILES_H
#define PFMT_PUBLISH_HARDEN_AUXILIARY_FILES_H

#include "publish/harden/networks.h"
#include "publish/writer/manifest_builder.h"

typedef struct {
    const pfmt_tree_entry *entry; /* the source file, or NULL for a generated file */
    char *text;                   /* the content of a generated file */
} pfmt_auxiliary_file;

/* A zeroed struct is an empty list. */
typedef struct {
    pfmt_auxiliary_file *files;
    size_t count;
    size_t *file_of;     /* per ONNX tensor: the index of the file that it is cut out of */
    uint64_t *cut_after; /* per ONNX tensor: the bytes cut from its file, up to the tensor's end */
} pfmt_auxiliary_files;

/*
 * Chooses the files to store, and lists them in the builder. Model parts that are stored unchanged
 * are also listed under "carried".
 */
PFMT_MUST_CHECK pfmt_status pfmt_auxiliary_load(pfmt_auxiliary_files *auxiliary,
                                                pfmt_manifest_builder *builder,
                                                const pfmt_networks *networks, pfmt_job *job,
                                                pfmt_error *error);
void pfmt_auxiliary_release(pfmt_auxiliary_files *auxiliary);

/* Adds a generated shard index, which maps all of a network's tensors to the file `shard`. */
PFMT_MUST_CHECK pfmt_status pfmt_auxiliary_add_index(pfmt_auxiliary_files *auxiliary,
                                                     pfmt_manifest_builder *builder,
                                                     const char *path, const pfmt_network *network,
                                                     const char *shard, pfmt_error *error);

/* For an ONNX tensor, sets the file and the offset at which unpack splices it back in. */
void pfmt_auxiliary_locate_cut(pfmt_stored_tensor *stored, const pfmt_auxiliary_files *auxiliary,
                               const pfmt_network *network, size_t tensor);

/* Sets `is_carried` for each file of the model's tree, and reports the files that are left out. */
PFMT_MUST_CHECK pfmt_status pfmt_select_files(bool *is_carried, const pfmt_networks *networks,
                                              pfmt_job *job, pfmt_error *error);

#endif
