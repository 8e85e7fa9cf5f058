/*
 * A checkpoint in any supported format, as one list of named tensors. Each tensor's elements are
 * contiguous in some file.
 */
#ifndef PFMT_MODEL_FORMATS_BASE_CHECKPOINT_H
#define PFMT_MODEL_FORMATS_BASE_CHECKPOINT_H

#include "core/base/job.h"
#include "core/base/memory.h"
#include "core/base/name_list.h"
#include "core/tensor/tensor.h"
#include "model/formats/base/spill.h"

typedef struct {
    pfmt_place place;
    size_t owner;          /* index of the first tensor that shares this data; may be this one */
    const char *encoding;  /* how the bytes encode values, such as "Q4_K"; or NULL */
    const char *beside;    /* its top-level key in a PyTorch file; NULL in the chosen state dict */
    const char *data_file; /* if set, `place` lacks its input, which is this unopened companion */
} pfmt_tensor_location;

/* Which tensors of a PyTorch file are listed. */
typedef enum {
    PFMT_TAKE_STATE_DICT,
    PFMT_TAKE_ALL_WEIGHTS, /* also the other state dicts, such as averaged weights */
    PFMT_TAKE_EVERYTHING,  /* also an optimizer's tensors, and storages that have no name */
} pfmt_tensor_selection;

/* A data file that an audit keeps open. */
typedef struct pfmt_held_file {
    pfmt_input input;
    const char *name;
    struct pfmt_held_file *older;
} pfmt_held_file;

/* Zero-initialize a checkpoint, and do not move it afterwards. Format readers add tensors to it. */
typedef struct {
    const pfmt_input *input; /* the file that is being read */
    pfmt_spill spill;
    pfmt_arena names;
    json_t *metadata; /* an object of strings, or NULL */
    pfmt_tensor *tensors;
    pfmt_tensor_location *locations;
    size_t count;

    pfmt_name_list unlisted; /* objects that may hold weights, but cannot be read */

    /* An object that readers add to (see properties.h), or NULL if the caller wants none. */
    json_t *properties;
    bool lacks_properties; /* some could not be added, so `unlisted` objects are not among them */

    /* These fields are for the helpers of auditor.h. */
    pfmt_held_file *held;
    uint64_t held_size;
    uint64_t claimed_size;

    /* These fields are for formats that have a graph, such as ONNX. */
    const char *name; /* the file's path within the model's folder */
    struct pfmt_onnx *onnx;
    /*
     * Opens a companion file, which stays open as long as the checkpoint does. `is_new` is false if
     * the file was already open.
     */
    pfmt_status (*hold_companion)(const pfmt_input **input, bool *is_new, void *context,
                                  const char *name, pfmt_error *error);
    void *context;

    /* These fields are for PyTorch files. */
    pfmt_tensor_selection take;
    const char *state_dict; /* the key to take the weights from; NULL for the usual ones */
    bool found_state_dict;  /* that key was found; a flat state dict is read even without it */
    bool has_unusual_imports;
    bool takes_any_state_dict; /* a second network in the file is no reason to fail */
    bool has_plain_weights;    /* the weights are plain tensors, which harden can extract */
    uint64_t unused_size;      /* storage bytes that no tensor uses */
    uint64_t end;              /* the offset at which a legacy file's last storage ends */

    uint64_t start;     /* the offset of a GGUF's data, before alignment */
    uint64_t alignment; /* the alignment of a GGUF's tensors */
} pfmt_checkpoint;

void pfmt_checkpoint_close(pfmt_checkpoint *checkpoint);

/* Reads a range of elements. The dtype must be a whole number of bytes. Thread-safe. */
PFMT_MUST_CHECK pfmt_status pfmt_checkpoint_read(const pfmt_checkpoint *checkpoint, size_t index,
                                                 pfmt_extent elements, void *values,
                                                 pfmt_error *error);

/* Appends a tensor, and copies its name. */
PFMT_MUST_CHECK pfmt_status pfmt_checkpoint_add(pfmt_checkpoint *checkpoint,
                                                const pfmt_tensor *tensor,
                                                pfmt_tensor_location location, pfmt_error *error);

#endif
