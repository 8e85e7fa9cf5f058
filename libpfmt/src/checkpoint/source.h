/* Whatever a person names as a model: a file, an index of shards, a folder or an archive. */
#ifndef PFMT_CHECKPOINT_SOURCE_H
#define PFMT_CHECKPOINT_SOURCE_H

#include "checkpoint/onnx.h"

/* A zeroed source is closed. It must not move while it is open. */
typedef struct {
    pfmt_checkpoint checkpoint;
    pfmt_tree tree;      /* the files that it holds open are those that the tensors come from */
    const char *weights; /* the name, in the tree, of the file that led to them */
    pfmt_onnx onnx;
    pfmt_input archive; /* that the tree lies in, or closed */
    bool is_folder;     /* or an archive of one */
    bool takes_gguf;
} pfmt_source;

/* `weights` chooses a file of a folder, and may be NULL. Nothing in the source is executed. */
PFMT_MUST_CHECK pfmt_status pfmt_source_open(pfmt_source *source, const char *path,
                                             const char *weights, pfmt_job *job, pfmt_error *error);

/* The same, for a zeroed source that the caller may have given `takes_gguf`, or a tree to read. */
PFMT_MUST_CHECK pfmt_status pfmt_source_fill(pfmt_source *source, const char *path,
                                             const char *weights, pfmt_job *job, pfmt_error *error);
void pfmt_source_close(pfmt_source *source);

/* Fails if writing `path` would replace one of its files. */
PFMT_MUST_CHECK pfmt_status pfmt_source_check_apart(const pfmt_source *source, const char *path,
                                                    pfmt_error *error);

/* Fails if a file that the tensors come from was written to since it was opened. */
PFMT_MUST_CHECK pfmt_status pfmt_source_check_unchanged(const pfmt_source *source,
                                                        pfmt_error *error);

#endif
