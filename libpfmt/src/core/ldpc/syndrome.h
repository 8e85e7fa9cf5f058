/*
 * The syndromes of all codewords of a stripe: for each parity check, the XOR of the rows it covers.
 */
#ifndef PFMT_CORE_LDPC_SYNDROME_H
#define PFMT_CORE_LDPC_SYNDROME_H

#include "core/ldpc/kernels.h"

typedef struct {
    const pfmt_code *code;
    const pfmt_ldpc_kernels *kernels;
    size_t row_size;
    size_t stride; /* the distance between rows, in bytes */
    uint8_t *rows;
} pfmt_syndrome;

/*
 * The stride is never a multiple of the page size, because the rows would then compete for the same
 * cache sets.
 */
static inline size_t pfmt_syndrome_stride(size_t row_size)
{
    return pfmt_round_up(row_size, 512) + 256;
}

static inline size_t pfmt_syndrome_size(const pfmt_code *code, size_t row_size)
{
    return code->check_count * pfmt_syndrome_stride(row_size);
}

/* `memory` has pfmt_syndrome_size bytes. */
static inline pfmt_syndrome pfmt_syndrome_in(void *memory, const pfmt_code *code,
                                             const pfmt_ldpc_kernels *kernels, size_t row_size)
{
    return (pfmt_syndrome){code, kernels, row_size, pfmt_syndrome_stride(row_size), memory};
}

static inline uint8_t *pfmt_syndrome_row(const pfmt_syndrome *syndrome, size_t check)
{
    return syndrome->rows + check * syndrome->stride;
}

void pfmt_syndrome_clear(const pfmt_syndrome *syndrome);

/* XORs a row, or a change to a row, into the checks that cover this codeword position. */
void pfmt_syndrome_add(const pfmt_syndrome *syndrome, unsigned position, const uint8_t *row);

bool pfmt_syndrome_is_zero(const pfmt_syndrome *syndrome);

/* Lists the bit offsets, within a row, of the codewords that break a check. Returns their number.
 */
size_t pfmt_syndrome_list_broken(const pfmt_syndrome *syndrome, uint16_t *codewords);

#endif
