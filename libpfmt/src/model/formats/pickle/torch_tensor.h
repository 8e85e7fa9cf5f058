/* How a pickle from torch.save describes one tensor. */
#ifndef PFMT_MODEL_FORMATS_PICKLE_TORCH_TENSOR_H
#define PFMT_MODEL_FORMATS_PICKLE_TORCH_TENSOR_H

#include "core/tensor/tensor.h"
#include "model/formats/pickle/pickle.h"

typedef struct {
    pfmt_bytes key;
    size_t width;        /* the size of an element, in bytes */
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
    bool is_packed_f4; /* if true, `tensor` describes bytes that each hold two 4-bit floats */
} pfmt_torch_view;

/* Finds the type of a class's elements, as in "torch.FloatStorage". */
bool pfmt_torch_storage_dtype(pfmt_dtype *dtype, pfmt_bytes class);

/* Whether the value is a persistent id that names a storage. */
bool pfmt_torch_is_storage(const pfmt_py *value);
PFMT_MUST_CHECK pfmt_status pfmt_torch_parse_storage(pfmt_torch_storage *storage,
                                                     const pfmt_py *value, pfmt_error *error);

/* Whether PyTorch would load the value as a tensor of any kind. */
bool pfmt_torch_is_tensor(const pfmt_py *value);
PFMT_MUST_CHECK pfmt_status pfmt_torch_parse_view(pfmt_torch_view *view, const pfmt_py *value,
                                                  pfmt_error *error);

/* Returns the tensor as safetensors describes it, with each 4-bit float as one element. */
pfmt_tensor pfmt_torch_view_tensor(const pfmt_torch_view *view);

/* Whether the import is a name that plain tensors and dictionaries need. */
bool pfmt_torch_is_plain_import(pfmt_bytes name);

#endif
