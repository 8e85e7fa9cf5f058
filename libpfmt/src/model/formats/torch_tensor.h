/* How a pickle from torch.save describes one tensor. */
#ifndef PFMT_MODEL_FORMATS_TORCH_TENSOR_H
#define PFMT_MODEL_FORMATS_TORCH_TENSOR_H

#include "core/tensor/tensor.h"
#include "model/formats/pickle.h"

typedef struct {
    pfmt_bytes key;
    size_t width;        /* of an element */
    uint64_t view_start; /* in elements; only very old files have views of storages */
    pfmt_dtype dtype;
    bool has_dtype; /* false for a type that safetensors lacks */
} pfmt_torch_storage;

typedef struct {
    pfmt_tensor tensor;
    pfmt_bytes storage_key;
    pfmt_extent span; /* the bytes of the storage from the first element to the last */
    uint64_t strides[PFMT_MAX_RANK];
    bool contiguous;
    bool has_pairs; /* `tensor` is then one of bytes, with two 4-bit floats in each */
} pfmt_torch_view;

/* Whether the value is a persistent id that names a storage. */
bool pfmt_torch_is_storage(const pfmt_py *value);
PFMT_MUST_CHECK pfmt_status pfmt_torch_parse_storage(pfmt_torch_storage *storage,
                                                     const pfmt_py *value, pfmt_error *error);

/* Whether PyTorch would make any kind of tensor of the value. */
bool pfmt_torch_is_tensor(const pfmt_py *value);
PFMT_MUST_CHECK pfmt_status pfmt_torch_parse_view(pfmt_torch_view *view, const pfmt_py *value,
                                                  pfmt_error *error);

/* The tensor as safetensors describes it, which counts 4-bit floats one by one. */
pfmt_tensor pfmt_torch_view_tensor(const pfmt_torch_view *view);

/* Whether the import is a name that plain tensors and dictionaries need. */
bool pfmt_torch_is_plain_import(pfmt_bytes name);

#endif
