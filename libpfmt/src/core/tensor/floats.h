/* Arithmetic on the types that pfmt_dtype_is_weight accepts. */
#ifndef PFMT_CORE_TENSOR_FLOATS_H
#define PFMT_CORE_TENSOR_FLOATS_H

#include "core/tensor/kernels.h"
#include "core/tensor/tensor.h"

/* Elements are scaled by at most 2^PFMT_MAX_SCALING, up or down. */
#define PFMT_MAX_SCALING 16

/* Returns the elements as F32: `elements` itself if the dtype is F32, or else `buffer`, filled. */
const float *pfmt_floats_widen(float *buffer, const void *elements, pfmt_dtype dtype, size_t count,
                               const pfmt_tensor_kernels *kernels);

/* Returns the range of at least one element. `buffer` is as for pfmt_floats_widen. */
pfmt_range pfmt_floats_range(float *buffer, const void *elements, pfmt_dtype dtype, size_t count,
                             const pfmt_tensor_kernels *kernels);

/* True for the weight types (F16, BF16, F32, F64), the integer types and BOOL. */
bool pfmt_dtype_is_number(pfmt_dtype dtype);

/*
 * Converts any type that pfmt_dtype_is_number accepts to F32. `elements` must be aligned and must
 * not overlap `values`.
 */
void pfmt_floats_convert(float *values, const void *elements, pfmt_dtype dtype, size_t count);

/* True for the weight types and the 8-bit floats. */
bool pfmt_dtype_is_float(pfmt_dtype dtype);

/*
 * Decodes one element from the low bits of `bits`. The dtype must pass pfmt_dtype_is_number or
 * pfmt_dtype_is_float.
 */
double pfmt_element_value(pfmt_dtype dtype, uint64_t bits);

/* Rounds to the nearest, ties to even. `elements` needs no alignment. */
void pfmt_floats_narrow(void *elements, const float *values, pfmt_dtype dtype, size_t count,
                        const pfmt_tensor_kernels *kernels);

/* Whether every scaling within PFMT_MAX_SCALING is exact for these elements. */
bool pfmt_floats_have_headroom(const void *elements, pfmt_dtype dtype, size_t count);

/* Multiplies by 2^exponent. Returns false if that cannot be done exactly. */
bool pfmt_floats_scale(void *elements, pfmt_dtype dtype, size_t count, int exponent);

#endif
