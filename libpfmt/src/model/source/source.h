/* The tensors of one part of a model, from all the files that it spans. */
#ifndef PFMT_MODEL_SOURCE_SOURCE_H
#define PFMT_MODEL_SOURCE_SOURCE_H

#include "model/formats/onnx/onnx.h"
#include "model/source/model.h"

/* Receives each range of a source's files once, as they are hashed, on any thread. */
typedef struct {
    void (*see)(void *context, const char *name, pfmt_extent range, const uint8_t *bytes);
    void *context;
} pfmt_source_observer;

/* A zeroed source is closed. An open source must not be moved, or outlive its model. */
typedef struct {
    const pfmt_model *model;
    const char *weights; /* the name of the part's main file: its weights or its index */
    pfmt_tree tree;      /* the files that hold the tensors, all kept open */
    pfmt_checkpoint checkpoint;
    pfmt_onnx onnx;
    json_t *remainder; /* digests of what other_formats.h did not list, by name; otherwise NULL */
    bool is_gguf;
    pfmt_source_observer observer; /* zeroed if there is none */
} pfmt_source;

/* Lists a part's tensors without executing anything. Close the source even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_source_open(pfmt_source *source, pfmt_model *model,
                                             const char *weights, pfmt_tensor_selection take,
                                             pfmt_job *job, pfmt_error *error);
void pfmt_source_close(pfmt_source *source);

/* Fails if writing `path` would replace one of the source's files. */
PFMT_MUST_CHECK pfmt_status pfmt_source_check_not_input(const pfmt_source *source, const char *path,
                                                        pfmt_error *error);

/* Fails if one of the source's files was modified after it was opened. */
PFMT_MUST_CHECK pfmt_status pfmt_source_check_unchanged(const pfmt_source *source,
                                                        pfmt_error *error);

#endif
