/* Element types, shapes, and the matrix view that quantization and KCR share. */
#ifndef PFMT_CORE_TENSOR_TENSOR_H
#define PFMT_CORE_TENSOR_TENSOR_H

#include "core/base/json.h"

#include <pfmt/tensor.h>

#define PFMT_MAX_TENSORS 500000
#define PFMT_MAX_PAYLOAD_SIZE (4 * PFMT_TIB)

unsigned pfmt_dtype_bits(pfmt_dtype dtype);

/* F16, BF16, F32 and F64: the types that are quantized and reparameterized. */
bool pfmt_dtype_is_weight(pfmt_dtype dtype);

/* Sets `count` and `size` from the dtype and the shape. */
PFMT_MUST_CHECK pfmt_status pfmt_tensor_measure(pfmt_tensor *tensor, pfmt_error *error);

/* Reads the members "dtype" and "shape", which safetensors and the manifest spell alike. */
PFMT_MUST_CHECK pfmt_status pfmt_tensor_parse(pfmt_tensor *tensor, const json_t *entry,
                                              pfmt_error *error);

/* Adds the members "dtype" and "shape" to a JSON object. */
PFMT_MUST_CHECK pfmt_status pfmt_tensor_describe(json_t *entry, const pfmt_tensor *tensor,
                                                 pfmt_error *error);

/*
 * A tensor seen as [rows, columns, taps]. The first two axes longer than 1 are the rows and the
 * columns, and the rest are the taps. If only one axis is longer than 1, it is the columns. A
 * convolution's view is [outputs, inputs, height * width].
 */
typedef struct {
    uint64_t rows;
    uint64_t columns;
    uint64_t taps;
    unsigned row_axis; /* PFMT_MAX_RANK where the tensor has no such axis */
    unsigned column_axis;
} pfmt_view;

pfmt_view pfmt_tensor_view(const pfmt_tensor *tensor);

static inline uint64_t pfmt_view_row_length(const pfmt_view *view)
{
    return view->columns * view->taps;
}

/* Returns the leading part of `elements` that lies within one row. */
static inline pfmt_extent pfmt_view_run(const pfmt_view *view, pfmt_extent elements)
{
    const uint64_t length = pfmt_view_row_length(view);
    return (pfmt_extent){elements.offset,
                         pfmt_min(elements.size, length - elements.offset % length)};
}

#endif
