/* A foreign checkpoint as one list of named tensors, each of which lies in order in some file. */
#ifndef PFMT_MODEL_FORMATS_CHECKPOINT_H
#define PFMT_MODEL_FORMATS_CHECKPOINT_H

#include "core/base/job.h"
#include "core/base/memory.h"
#include "core/base/name_list.h"
#include "core/tensor/tensor.h"
#include "model/formats/spill.h"

typedef struct {
    pfmt_place place;
    size_t owner;         /* the first tensor with the very same elements, which may be this one */
    const char *encoding; /* of a tensor of bytes that stand for other values, or NULL */
    const char *beside;   /* the member of a PyTorch file, unless that is the chosen state dict */
} pfmt_tensor_location;

/* Which tensors of a PyTorch file are listed. */
typedef enum {
    PFMT_TAKE_STATE_DICT,
    PFMT_TAKE_ALL_WEIGHTS, /* also the other state dicts, such as averaged weights */
    PFMT_TAKE_EVERYTHING,  /* also an optimizer's tensors, and storages that have no name */
} pfmt_tensor_selection;

/* It starts zeroed, and must not move after that. Each format's reader adds to it. */
typedef struct {
    const pfmt_input *input; /* the file that is being read */
    pfmt_spill spill;
    pfmt_arena names;
    json_t *metadata; /* an object of strings, or NULL */
    pfmt_tensor *tensors;
    pfmt_tensor_location *locations;
    size_t count;

    pfmt_name_list unlisted; /* what may hold weights too, in a form that is not read */

    /* A format that has a graph needs these. */
    const char *name; /* of the file, among its companions */
    struct pfmt_onnx *onnx;
    /* Opens a companion for as long as the checkpoint lasts. `is_new` is false the second time. */
    pfmt_status (*hold_companion)(const pfmt_input **input, bool *is_new, void *context,
                                  const char *name, pfmt_job *job, pfmt_error *error);
    void *context;

    /* These are about PyTorch's files. */
    pfmt_tensor_selection take;
    const char *state_dict; /* the key to take the weights from; NULL for the usual ones */
    bool found_state_dict;  /* a file that is one flat state dict is read even without that key */
    bool has_unusual_imports;
    bool has_plain_weights; /* so that harden can take them out */
    uint64_t unused_size;   /* of its storages: the bytes that no tensor shows */
    uint64_t end;           /* of the last storage in a legacy file */

    uint64_t start;     /* of a GGUF's data, before it is aligned */
    uint64_t alignment; /* of its tensors */
} pfmt_checkpoint;

void pfmt_checkpoint_close(pfmt_checkpoint *checkpoint);

/* Reads some elements of a tensor whose dtype has whole bytes. Any thread may call it. */
PFMT_MUST_CHECK pfmt_status pfmt_checkpoint_read(const pfmt_checkpoint *checkpoint, size_t index,
                                                 pfmt_extent elements, void *values,
                                                 pfmt_error *error);

/* The name is copied. */
PFMT_MUST_CHECK pfmt_status pfmt_checkpoint_add(pfmt_checkpoint *checkpoint,
                                                const pfmt_tensor *tensor,
                                                pfmt_tensor_location location, pfmt_error *error);

#endif
