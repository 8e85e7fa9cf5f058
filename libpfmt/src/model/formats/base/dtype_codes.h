/* Maps the numbers by which a format names its element types. */
#ifndef PFMT_MODEL_FORMATS_BASE_DTYPE_CODES_H
#define PFMT_MODEL_FORMATS_BASE_DTYPE_CODES_H

#include "core/base/bytes.h"

#include <pfmt/tensor.h>

typedef struct {
    uint64_t code;
    pfmt_dtype dtype;
} pfmt_dtype_code;

static inline bool pfmt_dtype_find_code(pfmt_dtype *dtype, uint64_t code,
                                        const pfmt_dtype_code *table, size_t count)
{
    while (count > 0 && table[count - 1].code != code)
        count--;
    *dtype = count > 0 ? table[count - 1].dtype : PFMT_U8;
    return count > 0;
}

/* Returns whether the array `table` has the code. If not, `dtype` becomes PFMT_U8, for bytes. */
#define PFMT_DTYPE_OF_CODE(dtype, code, table) \
    pfmt_dtype_find_code(dtype, code, table, PFMT_COUNT_OF(table))

#endif
