/* Arithmetic on the types that pfmt_dtype_is_weight accepts. */
#ifndef PFMT_CORE_TENSOR_FLOATS_H
#define PFMT_CORE_TENSOR_FLOATS_H

#include "core/tensor/kernels.h"
#include "core/tensor/tensor.h"

/* No element is scaled by a larger power of two than this, up or down. */
#define PFMT_MAX_SCALING 16

/* The elements as F32: converted into `buffer`, or where they are if they are F32 already. */
const float *pfmt_floats_widen(float *buffer, const void *elements, pfmt_dtype dtype, size_t count,
                               const pfmt_tensor_kernels *kernels);

/* Those types, the integers and BOOL. */
bool pfmt_dtype_is_number(pfmt_dtype dtype);

/* Converts elements of any of these. They must be aligned, and apart from `values`. */
void pfmt_floats_convert(float *values, const void *elements, pfmt_dtype dtype, size_t count);

/* Those types, and the floats of 8 bits. */
bool pfmt_dtype_is_float(pfmt_dtype dtype);

/* The value of one element of a number or a float, given as the low bits of `bits`. */
double pfmt_element_value(pfmt_dtype dtype, uint64_t bits);

/* Rounds to the nearest, ties to even. `elements` needs no alignment. */
void pfmt_floats_narrow(void *elements, const float *values, pfmt_dtype dtype, size_t count,
                        const pfmt_tensor_kernels *kernels);

/* Whether every scaling within PFMT_MAX_SCALING is exact for these elements. */
bool pfmt_floats_have_headroom(const void *elements, pfmt_dtype dtype, size_t count);

/* Multiplies by 2^exponent. Returns false if that cannot be done exactly. */
bool pfmt_floats_scale(void *elements, pfmt_dtype dtype, size_t count, int exponent);

#endif
