/*
 * A size is an integer that may be known only when the model runs: a factor times some symbols,
 * each of which stands for the length of an axis. A size that does not fit this form is unknown,
 * and is equal to no size.
 */
#ifndef PFMT_MODEL_GRAPH_SIZE_H
#define PFMT_MODEL_GRAPH_SIZE_H

#include "core/base/bytes.h"

#define PFMT_MAX_SYMBOLS 4

typedef struct {
    int64_t factor;                     /* Positive if there are symbols. */
    uint32_t symbols[PFMT_MAX_SYMBOLS]; /* In descending order, padded with zeros. */
} pfmt_size;

#define PFMT_UNKNOWN_SIZE ((pfmt_size){1, {UINT32_MAX}})

static inline pfmt_size pfmt_size_of(int64_t number)
{
    return (pfmt_size){number};
}

static inline bool pfmt_size_is_number(pfmt_size size)
{
    return size.symbols[0] == 0;
}

static inline bool pfmt_size_is(pfmt_size size, int64_t number)
{
    return pfmt_size_is_number(size) && size.factor == number;
}

static inline bool pfmt_size_is_unknown(pfmt_size size)
{
    return size.symbols[0] == UINT32_MAX;
}

/* Returns true if the two sizes are equal for every input of the model. */
bool pfmt_size_equal(pfmt_size left, pfmt_size right);

pfmt_size pfmt_size_add(pfmt_size left, pfmt_size right);
pfmt_size pfmt_size_multiply(pfmt_size left, pfmt_size right);

/* The result is unknown unless the divisor is positive and never leaves a remainder. */
pfmt_size pfmt_size_divide(pfmt_size dividend, pfmt_size divisor);

static inline bool pfmt_size_divides(pfmt_size divisor, pfmt_size dividend)
{
    return !pfmt_size_is_unknown(pfmt_size_divide(dividend, divisor));
}

#endif
