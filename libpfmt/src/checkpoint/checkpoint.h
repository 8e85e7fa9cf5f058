/* A foreign checkpoint as one list of named tensors, each of which lies in order in some file. */
#ifndef PFMT_CHECKPOINT_CHECKPOINT_H
#define PFMT_CHECKPOINT_CHECKPOINT_H

#include "base/job.h"
#include "base/memory.h"
#include "checkpoint/spill.h"
#include "tensor/tensor.h"

typedef struct {
    pfmt_place place;
    size_t owner;         /* the first tensor with the very same elements, which may be this one */
    const char *encoding; /* of a tensor of bytes that stand for other values, or NULL */
} pfmt_tensor_home;

/* It starts zeroed, and must not move after that. Each format's reader adds to it. */
typedef struct {
    const pfmt_input *input; /* the file that is being read */
    pfmt_spill spill;
    pfmt_arena names;
    json_t *metadata; /* an object of strings, or NULL */
    pfmt_tensor *tensors;
    pfmt_tensor_home *homes;
    size_t count;

    /* A PyTorch file then gives all that it stores, and not only a model's weights. */
    bool takes_all;
    uint64_t unused_size; /* of its storages: the bytes that no tensor shows */
    uint64_t end;         /* of the last storage in a legacy file */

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
                                                const pfmt_tensor *tensor, pfmt_tensor_home home,
                                                pfmt_error *error);

#endif
