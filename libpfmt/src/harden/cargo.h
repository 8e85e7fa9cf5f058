/*
 * The files that a hardened model stores beside its tensors: the config, the tokenizer and the card
 * of its folder, and what remains of an ONNX model's files when the tensors are cut out.
 */
#ifndef PFMT_HARDEN_CARGO_H
#define PFMT_HARDEN_CARGO_H

#include "checkpoint/source.h"
#include "container/draft.h"

typedef struct {
    const pfmt_tree_entry *entry;
    size_t first_tensor; /* that is cut out of it */
    size_t tensor_count;
} pfmt_cargo_file;

/* A zeroed cargo is empty. */
typedef struct {
    const pfmt_source *source;
    pfmt_cargo_file *files;
    size_t count;
    size_t *file_of;     /* by tensor of an ONNX model */
    uint64_t *cut_after; /* the same: the bytes cut out of its file, up to its own end */
} pfmt_cargo;

/* Chooses the files, and lists them in the draft. `modules` is as for pfmt_folder_is_companion. */
PFMT_MUST_CHECK pfmt_status pfmt_cargo_load(pfmt_cargo *cargo, pfmt_draft *draft,
                                            const pfmt_source *source, const json_t *modules,
                                            pfmt_job *job, pfmt_error *error);
void pfmt_cargo_release(pfmt_cargo *cargo);

/* Adds to a tensor's entry where it goes back in, if it was cut out of a file. */
PFMT_MUST_CHECK pfmt_status pfmt_cargo_describe_cut(const pfmt_cargo *cargo, size_t tensor,
                                                    json_t *entry, pfmt_error *error);

/* Reads a part of a file as it is stored. Any thread may call it. */
PFMT_MUST_CHECK pfmt_status pfmt_cargo_read(const pfmt_cargo *cargo, size_t file, pfmt_extent part,
                                            uint8_t *bytes, pfmt_error *error);

#endif
