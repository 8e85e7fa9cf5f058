#include "core/ldpc/code.h"

/*
 * Each circulant size p is a prime that brings the true rate, k / (k + 4p - 3), close to the
 * nominal rate.
 */
static const struct {
    unsigned data_count;
    unsigned circulant;
    double rate;
} codes[] = {
    {512, 43, 0.75},
    {512, 19, 0.875},
    {512, 17, 0.9}, /* 0.752, 0.875, 0.887 */
    {1024, 83, 0.75},
    {1024, 37, 0.875},
    {1024, 29, 0.9}, /* 0.757, 0.876, 0.901 */
    {2048, 173, 0.75},
    {2048, 73, 0.875},
    {2048, 59, 0.9}, /* 0.748, 0.876, 0.898 */
    {16384, 131, PFMT_CODE_LIGHT_RATE},
    {1024, 0, PFMT_CODE_NO_PARITY_RATE},
};

static pfmt_code code_at(size_t index)
{
    const unsigned circulant = codes[index].circulant;
    const unsigned parity_count = circulant ? PFMT_CODE_WEIGHT * (circulant - 1) + 1 : 0;
    return (pfmt_code){
        .circulant = circulant,
        .data_count = codes[index].data_count,
        .parity_count = parity_count,
        .length = codes[index].data_count + parity_count,
        .check_count = PFMT_CODE_WEIGHT * circulant,
    };
}

bool pfmt_code_choose(pfmt_code *code, size_t block, double rate)
{
    if (block == 0)
        block = rate == PFMT_CODE_LIGHT_RATE ? PFMT_CODE_MAX_DATA / 8 : PFMT_CODE_DEFAULT_BLOCK;
    for (size_t index = 0; index < PFMT_COUNT_OF(codes); index++) {
        if (codes[index].data_count / 8 == block && codes[index].rate == rate) {
            *code = code_at(index);
            return true;
        }
    }
    return false;
}

bool pfmt_code_find(pfmt_code *code, uint64_t data_count, uint64_t circulant)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(codes); index++) {
        if (codes[index].data_count == data_count && codes[index].circulant == circulant) {
            *code = code_at(index);
            return true;
        }
    }
    return false;
}

const char *pfmt_code_feature(const pfmt_code *code)
{
    return code->circulant == 0                     ? PFMT_FEATURE_NO_PARITY
           : code->data_count == PFMT_CODE_MAX_DATA ? PFMT_FEATURE_LIGHT_PARITY
                                                    : NULL;
}

/*
 * The first four blocks of columns hold the parity. The columns of any one block sum to all ones,
 * so the last column of blocks 1 to 3 depends on the others and is left out.
 */
static unsigned column_of(const pfmt_code *code, unsigned position)
{
    if (position < code->data_count)
        return code->check_count + position;
    const unsigned parity = position - code->data_count;
    if (parity < code->circulant)
        return parity;
    return parity + (parity - code->circulant) / (code->circulant - 1);
}

void pfmt_code_checks(const pfmt_code *code, unsigned position, uint16_t checks[PFMT_CODE_WEIGHT])
{
    /* The three digits of the column, in base p, are the coefficients of a polynomial in i. */
    const unsigned p = code->circulant;
    const unsigned column = column_of(code, position);
    const unsigned t = column % p;
    const unsigned a = column / p % p;
    const unsigned b = column / p / p;
    for (unsigned i = 0; i < PFMT_CODE_WEIGHT; i++)
        checks[i] = (uint16_t)(i * p + (t + a * i + b * i * i) % p);
}
