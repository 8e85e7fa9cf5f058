/* Element types and the description of a tensor. */
#ifndef PFMT_TENSOR_H
#define PFMT_TENSOR_H

#include <pfmt/status.h>

#include <stddef.h>
#include <stdint.h>

PFMT_BEGIN_DECLS

#define PFMT_MAX_RANK 16

/* The element types of safetensors. All are little-endian. */
typedef enum pfmt_dtype {
    PFMT_BOOL,
    PFMT_U8,
    PFMT_I8,
    PFMT_U16,
    PFMT_I16,
    PFMT_U32,
    PFMT_I32,
    PFMT_U64,
    PFMT_I64,
    PFMT_F16,
    PFMT_BF16,
    PFMT_F32,
    PFMT_F64,
    PFMT_C64,
    PFMT_F8_E5M2,
    PFMT_F8_E4M3,
    PFMT_F8_E8M0,
    PFMT_F8_E5M2FNUZ,
    PFMT_F8_E4M3FNUZ,
    PFMT_F6_E2M3,
    PFMT_F6_E3M2,
    PFMT_F4,
} pfmt_dtype;

typedef struct pfmt_tensor {
    const char *name; /* UTF-8, and may hold control characters */
    pfmt_dtype dtype;
    unsigned rank;
    uint64_t shape[PFMT_MAX_RANK];
    uint64_t count; /* the number of elements */
    uint64_t size;  /* the size in bytes of the values, which are in row-major order */
} pfmt_tensor;

/* Returns the name that safetensors uses, such as "F32", or NULL for an invalid dtype. */
const char *pfmt_dtype_name(pfmt_dtype dtype);

PFMT_END_DECLS

#endif
