/* The parity checks as linear equations over GF(2), and their elimination. */
#ifndef PFMT_CORE_LDPC_EQUATIONS_H
#define PFMT_CORE_LDPC_EQUATIONS_H

#include "core/ldpc/code.h"

#define PFMT_EQUATION_WORDS ((PFMT_CODE_MAX_CHECKS + 63) / 64)

/* A sum of columns that equals a sum of checks. Both are bit sets. */
typedef struct {
    uint64_t columns[PFMT_EQUATION_WORDS];
    uint64_t checks[PFMT_EQUATION_WORDS];
} pfmt_equation;

/* One equation for each check. The first `rank` have a pivot: a column that no other one has. */
typedef struct {
    size_t count;
    size_t rank;
    size_t words; /* that are in use in each bit set */
    pfmt_equation rows[PFMT_CODE_MAX_CHECKS];
} pfmt_equations;

/* Starts each check's equation with no column set. */
void pfmt_equations_start(pfmt_equations *equations, const pfmt_code *code, size_t column_count);

/*
 * One step of Gauss-Jordan elimination, which makes `column` the pivot of the equation `rank`.
 * Returns false if the column is a sum of the earlier pivots.
 */
bool pfmt_equations_eliminate(pfmt_equations *equations, size_t column);

static inline bool pfmt_bits_have(const uint64_t *set, size_t bit)
{
    return set[bit / 64] >> bit % 64 & 1;
}

static inline void pfmt_bits_add(uint64_t *set, size_t bit)
{
    set[bit / 64] |= (uint64_t)1 << bit % 64;
}

/* Counts the members that are less than `end`. */
size_t pfmt_bits_count(const uint64_t *set, size_t end);

#endif
