#include "core/ldpc/syndrome.h"

void pfmt_syndrome_clear(const pfmt_syndrome *syndrome)
{
    memset(syndrome->rows, 0, pfmt_syndrome_size(syndrome->code, syndrome->row_size));
}

void pfmt_syndrome_add(const pfmt_syndrome *syndrome, unsigned position, const uint8_t *row)
{
    uint16_t checks[PFMT_CODE_WEIGHT];
    uint8_t *sums[PFMT_CODE_WEIGHT];
    if (syndrome->code->check_count == 0)
        return;
    pfmt_code_checks(syndrome->code, position, checks);
    for (unsigned index = 0; index < PFMT_CODE_WEIGHT; index++)
        sums[index] = pfmt_syndrome_row(syndrome, checks[index]);
    syndrome->kernels->xor_scatter(sums, row, syndrome->row_size);
}

bool pfmt_syndrome_is_zero(const pfmt_syndrome *syndrome)
{
    for (unsigned check = 0; check < syndrome->code->check_count; check++) {
        const uint8_t *row = pfmt_syndrome_row(syndrome, check);
        if (row[0] != 0 || !pfmt_is_uniform(row, syndrome->row_size))
            return false;
    }
    return true;
}

size_t pfmt_syndrome_list_broken(const pfmt_syndrome *syndrome, uint16_t *codewords)
{
    size_t count = 0;
    for (size_t at = 0; at < syndrome->row_size; at += 8) {
        uint64_t broken = 0;
        for (unsigned check = 0; check < syndrome->code->check_count; check++)
            broken |= pfmt_load_le(pfmt_syndrome_row(syndrome, check) + at, 8);
        for (; broken; broken &= broken - 1)
            codewords[count++] = (uint16_t)(8 * at + (size_t)__builtin_ctzll(broken));
    }
    return count;
}
