#include "model/graph/size.h"

bool pfmt_size_equal(pfmt_size left, pfmt_size right)
{
    return !pfmt_size_is_unknown(left) && left.factor == right.factor &&
           memcmp(left.symbols, right.symbols, sizeof left.symbols) == 0;
}

pfmt_size pfmt_size_add(pfmt_size left, pfmt_size right)
{
    if (pfmt_size_is(left, 0) || pfmt_size_is(right, 0))
        return pfmt_size_is(left, 0) ? right : left;
    pfmt_size sum = {0};
    if (!pfmt_size_is_number(left) || !pfmt_size_is_number(right) ||
        __builtin_add_overflow(left.factor, right.factor, &sum.factor))
        return PFMT_UNKNOWN_SIZE;
    return sum;
}

pfmt_size pfmt_size_multiply(pfmt_size left, pfmt_size right)
{
    pfmt_size product = left;
    if (pfmt_size_is_unknown(left) || pfmt_size_is_unknown(right) ||
        __builtin_mul_overflow(left.factor, right.factor, &product.factor))
        return PFMT_UNKNOWN_SIZE;
    for (size_t index = 0; index < PFMT_MAX_SYMBOLS && right.symbols[index]; index++) {
        size_t at = PFMT_MAX_SYMBOLS - 1;
        if (product.symbols[at])
            return PFMT_UNKNOWN_SIZE;
        for (; at > 0 && product.symbols[at - 1] < right.symbols[index]; at--)
            product.symbols[at] = product.symbols[at - 1];
        product.symbols[at] = right.symbols[index];
    }
    return pfmt_size_is_number(product) || product.factor > 0 ? product : PFMT_UNKNOWN_SIZE;
}

pfmt_size pfmt_size_divide(pfmt_size dividend, pfmt_size divisor)
{
    if (pfmt_size_is_unknown(dividend) || divisor.factor <= 0 ||
        dividend.factor % divisor.factor != 0)
        return PFMT_UNKNOWN_SIZE;
    pfmt_size quotient = {dividend.factor / divisor.factor};
    size_t kept = 0, cancelled = 0;
    for (size_t index = 0; index < PFMT_MAX_SYMBOLS; index++) {
        if (dividend.symbols[index] == divisor.symbols[cancelled])
            cancelled++;
        else
            quotient.symbols[kept++] = dividend.symbols[index];
    }
    const bool is_exact = cancelled == PFMT_MAX_SYMBOLS || divisor.symbols[cancelled] == 0;
    return is_exact ? quotient : PFMT_UNKNOWN_SIZE;
}
